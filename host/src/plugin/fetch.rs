//! Downloads of plugins. Each is kept under its digest, so a pinned one is fetched once and then works offline.

use super::load::{keep, user_cache};
use crate::error::{Error, Result};
use crate::invocation::Variables;
use crate::key::Digest;
use crate::limits;
use std::time::Duration;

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
    let config = ureq::config::Config::builder()
        .timeout_connect(Some(Duration::from_secs(15)))
        .timeout_recv_response(Some(Duration::from_secs(30)))
        .timeout_global(Some(Duration::from_secs(600)));
    let most = limits::PLUGIN.most as u64;
    let bytes =
        config.build().new_agent().get(url).call().and_then(|mut response| match response.body().content_length() {
            Some(stated) if stated > most => Err(ureq::Error::BodyExceedsLimit(most)),
            _ => response.body_mut().with_config().limit(most + 1).read_to_vec(),
        });
    let bytes = bytes.map_err(|error| {
        if matches!(error, ureq::Error::BodyExceedsLimit(_)) {
            return limits::PLUGIN.error().within(format!("cannot download `{url}`"));
        }
        Error::new(format!("cannot download `{url}`: {error}"))
            .hint("check the address and try again, or download the file yourself and give its `path`")
    })?;
    let digest = Digest::of(&bytes);
    if let Some(file) = kept(variables, digest).filter(|_| pin.is_none_or(|pin| pin == digest)) {
        keep(&file, &bytes);
    }
    Ok(bytes)
}
