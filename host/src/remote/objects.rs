//! S3, Google Cloud Storage and HTTP, through OpenDAL.

use super::address::unescape;
use super::backend::{Answer, Backend, Listed, PATIENCE, SMALL, Trouble, runtime};
use super::transport::{self, WebPage, following_redirects};
use crate::invocation::Variables;
use futures::TryStreamExt;
use opendal::services::{Gcs, S3, Webdav};
use opendal::{Buffer, ErrorKind, Operator};
use std::time::Duration;
use url::{Position, Url};

/// A page of a listing may take a store long to put together.
const LISTING_PATIENCE: Duration = Duration::from_secs(60);

pub struct Objects {
    operator: Operator,
    runtime: &'static tokio::runtime::Runtime,
    is_webdav: bool,
}

/// Classifies an error of OpenDAL, which gives the HTTP status only as text. Only the message and the innermost cause
/// are kept: the rest holds requests and their headers.
fn trouble(error: opendal::Error) -> Trouble {
    let cause = std::iter::successors(std::error::Error::source(&error), |cause| cause.source()).last();
    let said = cause.map_or_else(|| error.message().to_owned(), ToString::to_string);
    let text = error.to_string();
    let status =
        text.split_once("status: ").and_then(|(_, rest)| rest.get(..3)).filter(|code| code.parse::<u16>().is_ok());
    let what =
        status.map_or_else(|| said.chars().take(200).collect(), |status| format!("it answered with status {status}"));
    let is_refused = cause.and_then(|cause| cause.downcast_ref::<std::io::Error>());
    let is_refused = is_refused.is_some_and(|cause| cause.kind() == std::io::ErrorKind::ConnectionRefused);
    match error.kind() {
        ErrorKind::PermissionDenied => Trouble::Forbidden,
        _ if status == Some("401") => Trouble::Forbidden,
        _ if cause.is_some_and(|cause| cause.is::<WebPage>()) => Trouble::Redirect(what),
        _ if status.is_some_and(|status| status.starts_with('3')) => Trouble::Redirect(what),
        ErrorKind::ConfigInvalid if status == Some("404") => Trouble::Lasting("there is no such bucket".into()),
        _ if is_refused => Trouble::Lasting(what),
        _ if error.is_temporary() || matches!(status, Some("408" | "429")) => Trouble::Passing(what),
        _ => Trouble::Lasting(what),
    }
}

/// A machine's metadata service is asked for credentials only if the user says so.
fn wants_metadata(variables: &Variables, switch: &str) -> bool {
    variables.text(switch).is_some_and(|value| value.eq_ignore_ascii_case("false"))
}

fn operator(variables: &Variables, url: &Url) -> opendal::Result<Operator> {
    let (host, root) = (url.host_str().unwrap_or_default(), unescape(url.path()));
    match url.scheme() {
        "s3" => {
            let region = variables.text("AWS_REGION").or_else(|| variables.text("AWS_DEFAULT_REGION"));
            let mut s3 = S3::default().bucket(host).root(&root).region(region.unwrap_or("us-east-1"));
            if let Some(endpoint) = variables.text("AWS_ENDPOINT_URL_S3") {
                s3 = s3.endpoint(endpoint);
            }
            let may_ask = wants_metadata(variables, "AWS_EC2_METADATA_DISABLED");
            Operator::new(if may_ask { s3 } else { s3.disable_ec2_metadata() })
        }
        "gs" => {
            let mut gcs = Gcs::default().bucket(host).root(&root);
            if let Some(emulator) = variables.text("STORAGE_EMULATOR_HOST") {
                gcs = gcs
                    .endpoint(&if emulator.contains("://") { emulator.into() } else { format!("http://{emulator}") })
                    .skip_signature();
            }
            Operator::new(if wants_metadata(variables, "NO_GCE_CHECK") { gcs } else { gcs.disable_vm_metadata() })
        }
        scheme => {
            let server = format!("{scheme}://{}", &url[Position::BeforeHost..Position::AfterPort]);
            let dav = Webdav::default().endpoint(&server).root(&root).disable_create_dir(true);
            let dav = dav.username(&unescape(url.username())).password(&unescape(url.password().unwrap_or_default()));
            Operator::new(dav.token(variables.text("OX_CACHE_TOKEN").unwrap_or_default()))
        }
    }
}

/// Turns the error for a missing object into `None`.
fn found<T>(answer: opendal::Result<T>) -> Answer<Option<T>> {
    match answer {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        answer => answer.map(Some).map_err(trouble),
    }
}

async fn within<T>(limit: Duration, request: impl Future<Output = opendal::Result<T>>) -> Answer<Option<T>> {
    found(tokio::time::timeout(limit, request).await.map_err(|_| Trouble::Silent)?)
}

impl Objects {
    pub fn new(variables: &Variables, url: &Url) -> Answer<Self> {
        transport::install().map_err(|error| Trouble::Lasting(error.to_string()))?;
        let operator = operator(variables, url).map_err(trouble)?;
        Ok(Self { operator, runtime: runtime()?, is_webdav: url.scheme().starts_with("http") })
    }
}

impl Backend for Objects {
    fn get(&self, name: &str, limit: usize) -> Answer<Option<Vec<u8>>> {
        self.runtime.block_on(following_redirects(async {
            let opening = async { self.operator.reader(name).await?.into_stream(..).await };
            let Some(mut pieces) = within(PATIENCE, opening).await? else { return Ok(None) };
            // A chunk is often as large as it may be, and growing to that would take twice the memory.
            let mut bytes = Vec::with_capacity(if limit > SMALL { limit } else { 0 });
            loop {
                match within(PATIENCE, pieces.try_next()).await? {
                    None => return Ok(None),
                    Some(None) => return Ok(Some(bytes)),
                    Some(Some(piece)) if bytes.len() + piece.len() > limit => return Err(Trouble::TooLarge),
                    Some(Some(piece)) => piece.for_each(|part| bytes.extend_from_slice(&part)),
                }
            }
        }))
    }

    fn has(&self, name: &str) -> Answer<bool> {
        if !self.is_webdav {
            return Ok(self.runtime.block_on(within(PATIENCE, self.operator.stat(name)))?.is_some());
        }
        // Every server knows GET, which cannot be said of WebDAV's way to ask.
        match self.get(name, 0) {
            Err(Trouble::TooLarge) => Ok(true),
            other => other.map(|_| false),
        }
    }

    fn put(&self, name: &str, bytes: &Buffer) -> Answer<()> {
        let write = || async {
            let written = found(self.operator.write_with(name, bytes.clone()).content_type("application/zstd").await)?;
            written.map(drop).ok_or_else(|| Trouble::Lasting("there is no such bucket or folder".into()))
        };
        self.runtime.block_on(async {
            match (write().await, name.rfind('/')) {
                // Some servers make the folders above a file, and others must be told to.
                (Err(first @ (Trouble::Passing(_) | Trouble::Lasting(_))), Some(slash)) if self.is_webdav => {
                    within(PATIENCE, self.operator.create_dir(&name[..=slash])).await.map_err(|_| first)?;
                    write().await
                }
                (written, _) => written,
            }
        })
    }

    fn delete(&self, name: &str) -> Answer<()> {
        self.runtime.block_on(within(PATIENCE, self.operator.delete(name))).map(drop)
    }

    fn list(&self, folder: &str) -> Answer<Vec<Listed>> {
        self.runtime.block_on(async {
            let opening = self.operator.lister_with(folder).recursive(true).into_future();
            let mut listed = Vec::new();
            // A listing that breaks off must not pass for a whole one: `gc` would delete what its records name.
            let gone = |listed: Vec<_>| match self.is_webdav && listed.is_empty() {
                true => Ok(listed),
                false => Err(Trouble::Lasting("there is no such bucket, or a listing broke off".into())),
            };
            let Some(mut entries) = within(LISTING_PATIENCE, opening).await? else { return gone(listed) };
            loop {
                let entry = match within(LISTING_PATIENCE, entries.try_next()).await? {
                    Some(Some(entry)) => entry,
                    Some(None) => return Ok(listed),
                    None => return gone(listed),
                };
                let (name, about) = (entry.path().to_owned(), entry.metadata());
                listed.extend(about.is_file().then(|| Listed {
                    name,
                    size: about.content_length(),
                    modified: about.last_modified().map(Into::into),
                }));
            }
        })
    }
}
