//! Downloads of plugins. Each is kept under its digest, so a pinned one is fetched once and then works offline.

use super::load::{keep, user_cache};
use crate::error::{Error, Result};
use crate::invocation::Variables;
use crate::key::Digest;
use crate::{limits, net};
use std::time::Duration;
use tokio::time::timeout;

/// How long a server may take to begin its answer, and to end it.
const PATIENCE: [Duration; 2] = [Duration::from_secs(45), Duration::from_secs(600)];

/// Where the download with this digest is kept.
pub fn kept(variables: &Variables, digest: Digest) -> Option<std::path::PathBuf> {
    user_cache(variables, "plugins").map(|folder| folder.join(format!("{digest}.wasm")))
}

/// The caller checks the bytes against the pin; only those that match it are kept.
pub fn fetch(variables: &Variables, url: &str, pin: Option<Digest>) -> Result<Vec<u8>> {
    if let Some(bytes) = pin.and_then(|pin| kept(variables, pin)).and_then(|file| std::fs::read(file).ok())
        && Some(Digest::of(&bytes)) == pin
    {
        return Ok(bytes);
    }
    let bytes = download(variables, url).map_err(|error| error.within(format!("cannot download `{url}`")))?;
    let digest = Digest::of(&bytes);
    if let Some(file) = kept(variables, digest).filter(|_| pin.is_none_or(|pin| pin == digest)) {
        keep(&file, &bytes);
    }
    Ok(bytes)
}

fn download(variables: &Variables, url: &str) -> Result<Vec<u8>> {
    let failure = |cause: &dyn std::fmt::Display| {
        Error::new(cause.to_string())
            .hint("check the address and try again, or download the file yourself and give its `path`")
    };
    let broken = |error: opendal::Error| {
        net::root_cause(&error).map_or_else(|| failure(&error.message()), |cause| failure(&cause))
    };
    let late = |_| failure(&"the server does not answer in time");
    let (client, request) = (net::Client::new(variables, None)?, http::Request::get(url).body(opendal::Buffer::new()));
    net::runtime()?.block_on(async {
        let answer = timeout(PATIENCE[0], client.download(request.map_err(|error| failure(&error))?));
        let mut response = answer.await.map_err(late)?.map_err(broken)?;
        if !response.status().is_success() {
            return Err(failure(&format_args!("http status: {}", response.status().as_u16())));
        }
        let stated =
            response.headers().get(http::header::CONTENT_LENGTH).and_then(|text| text.to_str().ok()?.parse().ok());
        limits::PLUGIN.check(stated.unwrap_or(0))?;
        let bytes = timeout(PATIENCE[1], net::read_up_to(response.body_mut(), limits::PLUGIN.most));
        let bytes = bytes.await.map_err(late)?.map_err(broken)?;
        limits::PLUGIN.check(bytes.len()).map(|()| bytes)
    })
}
