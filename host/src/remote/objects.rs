//! S3, Google Cloud Storage and HTTP, through OpenDAL.

use super::address::unescape;
use super::backend::{Answer, Backend, Listed, PATIENCE, SMALL, Trouble, runtime};
use super::refusal::Refusal;
use super::s3;
use super::transport::{Checked, Direct, WebPage, following_redirects};
use crate::invocation::{Invocation, Variables};
use crate::net::{self, Client};
use crate::sync::lock;
use futures::TryStreamExt;
use opendal::services::{Gcs, Webdav};
use opendal::{Buffer, Builder, ErrorKind, HttpTransport, HttpTransporter, OperationContext, Operator};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use url::{Position, Url};

/// A page of a listing may take a store long to put together.
const LISTING_PATIENCE: Duration = Duration::from_secs(60);

/// How often a folder is asked for. Apache refuses the second of two clients that make the same one at once.
const TRIES_AT_FOLDER: usize = 6;

/// So many bytes are asked for, to learn whether an object is there.
const PEEK: u64 = 1;

const GOOGLE_HINT: &str = "run `gcloud auth application-default login`, or set GOOGLE_APPLICATION_CREDENTIALS; \
                           for a cloud machine's own identity, set NO_GCE_CHECK=false";

pub struct Objects {
    operator: Operator,
    runtime: &'static tokio::runtime::Runtime,
    is_webdav: bool,
    /// How to get credentials, if its requests go without any.
    anonymous: Option<&'static str>,
    /// Held while a folder is made.
    making_folder: Mutex<()>,
}

/// Classifies an error of OpenDAL. Only the message and the innermost cause are kept.
fn trouble(error: opendal::Error) -> Trouble {
    let cause = net::root_cause(&error);
    let what = cause.map_or_else(|| error.message().to_owned(), ToString::to_string).chars().take(300).collect();
    let is_refused = cause.and_then(|cause| cause.downcast_ref::<std::io::Error>());
    let is_refused = is_refused.is_some_and(|cause| cause.kind() == std::io::ErrorKind::ConnectionRefused);
    match cause.and_then(|cause| cause.downcast_ref::<Refusal>()) {
        Some(refusal) => refusal.trouble(),
        _ if cause.is_some_and(|cause| cause.is::<WebPage>()) => Trouble::Redirect(what),
        _ if error.message().contains("NoSuchBucket") => {
            Trouble::Lasting("there is no such bucket (NoSuchBucket)".into())
        }
        _ if error.is_temporary() && !is_refused => Trouble::Passing(what),
        _ => Trouble::Lasting(what),
    }
}

fn operator(service: impl Builder, transport: impl HttpTransport) -> Answer<Operator> {
    let context = OperationContext::new().with_http_transport(HttpTransporter::new(Checked(transport)));
    Ok(Operator::new(service).map_err(trouble)?.with_context(context))
}

/// The service, and whether it has no credentials.
fn google(variables: &Variables, service: Gcs) -> (Gcs, bool) {
    if let Some(emulator) = variables.text("STORAGE_EMULATOR_HOST") {
        let endpoint = if emulator.contains("://") { emulator.into() } else { format!("http://{emulator}") };
        return (service.endpoint(&endpoint).skip_signature().disable_vm_metadata(), false);
    }
    let below = |name, folder| variables.path(name).map(|path| path.join(folder));
    let folders = [below("CLOUDSDK_CONFIG", ""), below("XDG_CONFIG_HOME", "gcloud"), below("HOME", ".config/gcloud")];
    let of_gcloud =
        folders.into_iter().flatten().map(|it| it.join("application_default_credentials.json")).find(|it| it.exists());
    let file = variables.path("GOOGLE_APPLICATION_CREDENTIALS").map(PathBuf::from).or(of_gcloud);
    // A machine's metadata service is asked for credentials only if the user says so.
    let may_ask = variables.text("NO_GCE_CHECK").is_some_and(|value| value.eq_ignore_ascii_case("false"));
    let service = if may_ask { service } else { service.disable_vm_metadata() };
    match file {
        Some(file) => (service.credential_path(&file.to_string_lossy()), false),
        None if may_ask => (service, false),
        None => (service.skip_signature(), true),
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
    pub fn new(invocation: &Arc<Invocation>, url: &Url) -> Answer<Self> {
        let (variables, runtime) = (&invocation.variables, runtime()?);
        let (host, root) = (url.host_str().unwrap_or_default(), unescape(url.path()));
        let direct = || Client::new(variables, None).map(Direct).map_err(|error| Trouble::Lasting(error.to_string()));
        let (operator, anonymous) = match url.scheme() {
            "s3" => {
                let (service, transport) = runtime.block_on(s3::connect(invocation, host))?;
                let hint = transport.is_anonymous().then_some(s3::CREDENTIALS_HINT);
                (operator(service.root(&root), transport)?, hint)
            }
            "gs" => {
                let (service, is_anonymous) = google(variables, Gcs::default().bucket(host).root(&root));
                (operator(service, direct()?)?, is_anonymous.then_some(GOOGLE_HINT))
            }
            scheme => {
                let server = format!("{scheme}://{}", &url[Position::BeforeHost..Position::AfterPort]);
                let dav = Webdav::default().endpoint(&server).root(&root).disable_create_dir(true);
                let dav =
                    dav.username(&unescape(url.username())).password(&unescape(url.password().unwrap_or_default()));
                (operator(dav.token(variables.text("OX_CACHE_TOKEN").unwrap_or_default()), direct()?)?, None)
            }
        };
        Ok(Self {
            operator,
            runtime,
            is_webdav: url.scheme().starts_with("http"),
            anonymous,
            making_folder: Mutex::default(),
        })
    }

    /// Waits for a request. If it is refused for want of credentials, the trouble says so.
    fn finish<T>(&self, request: impl Future<Output = Answer<T>>) -> Answer<T> {
        self.runtime.block_on(request).map_err(|trouble| match (trouble, self.anonymous) {
            (Trouble::Forbidden(said), Some(hint)) => Trouble::NoCredentials(
                format!("no credentials were found, and access without them is denied{said}"),
                hint,
            ),
            (trouble, _) => trouble,
        })
    }

    fn make_folder(&self, folder: &str, tries: usize) -> Answer<()> {
        let _turn = lock(&self.making_folder);
        match self.finish(within(PATIENCE, self.operator.create_dir(folder))) {
            Err(Trouble::Forbidden(_)) if tries > 1 => {
                drop(_turn);
                self.make_folder(folder, tries - 1)
            }
            made => made.map(drop),
        }
    }
}

impl Backend for Objects {
    fn get(&self, name: &str, limit: usize) -> Answer<Option<Vec<u8>>> {
        self.finish(following_redirects(async {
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
            match self.finish(within(PATIENCE, self.operator.stat(name))) {
                Err(Trouble::Forbidden(_) | Trouble::Lasting(_)) => {}
                found => return found.map(|found| found.is_some()),
            }
        }
        // Every server knows GET, which cannot be said of WebDAV's way to ask. Only its refusal comes with a reason.
        // The range spares the line, but a server may send all the same.
        self.finish(following_redirects(async {
            let opening = async { self.operator.reader(name).await?.into_stream(0..PEEK).await };
            let Some(mut pieces) = within(PATIENCE, opening).await? else { return Ok(false) };
            match tokio::time::timeout(PATIENCE, pieces.try_next()).await.map_err(|_| Trouble::Silent)? {
                Err(error) if error.kind() == ErrorKind::RangeNotSatisfied => Ok(false),
                piece => Ok(found(piece)?.flatten().is_some()),
            }
        }))
    }

    fn put(&self, name: &str, bytes: &Buffer) -> Answer<()> {
        let write = || async {
            let written = found(self.operator.write_with(name, bytes.clone()).content_type("application/zstd").await)?;
            written.map(drop).ok_or_else(|| Trouble::Lasting("there is no such bucket or folder".into()))
        };
        let (first, folder) = match (self.finish(write()), name.rfind('/').filter(|_| self.is_webdav)) {
            (Err(first @ (Trouble::Passing(_) | Trouble::Lasting(_) | Trouble::Forbidden(_))), Some(slash)) => {
                (first, &name[..=slash])
            }
            (written, _) => return written,
        };
        // Some servers make the folders above a file, and others must be told to. Older ones say that with a 403.
        let tries = if matches!(first, Trouble::Forbidden(_)) { 2 } else { TRIES_AT_FOLDER };
        self.make_folder(folder, tries).map_err(|_| first)?;
        self.finish(write())
    }

    fn delete(&self, name: &str) -> Answer<()> {
        self.finish(within(PATIENCE, self.operator.delete(name))).map(drop)
    }

    fn list(&self, folder: &str) -> Answer<Vec<Listed>> {
        self.finish(async {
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
