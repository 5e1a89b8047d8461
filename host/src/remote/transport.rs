//! What lies between OpenDAL and the HTTP client. It keeps a service's own words for a refusal, and keeps a page for
//! logging in from passing for the store's own answer.

use super::refusal::Refusal;
use crate::net::Client;
use bstr::ByteSlice;
use futures::TryStreamExt;
use http::{Request, Response, StatusCode};
use opendal::{Buffer, ErrorKind, HttpBody, HttpTransport};

tokio::task_local! {
    /// Set while the answer to a download is awaited.
    static DOWNLOAD: ();
}

/// The cause of an error: the server said "200 OK", and sent a web page.
#[derive(Debug)]
pub struct WebPage;

impl std::fmt::Display for WebPage {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("it answered with a web page")
    }
}

impl std::error::Error for WebPage {}

/// Sends a request as it is.
pub struct Direct(pub Client);

impl HttpTransport for Direct {
    async fn fetch(&self, request: Request<Buffer>) -> opendal::Result<Response<HttpBody>> {
        if DOWNLOAD.try_with(|()| ()).is_ok() { self.0.download(request).await } else { self.0.send(request).await }
    }
}

/// Checks the answers that another transport brings.
pub struct Checked<T>(pub T);

impl<T: HttpTransport> HttpTransport for Checked<T> {
    async fn fetch(&self, request: Request<Buffer>) -> opendal::Result<Response<HttpBody>> {
        let is_for_folder = request.method() == "MKCOL";
        let mut response = self.0.fetch(request).await?;
        // The others say that an object is missing or empty, or that a folder is there already.
        let status = response.status().as_u16();
        if status >= 300 && !matches!(status, 404 | 416) && !(status == 405 && is_for_folder) {
            return Err(Refusal::read(&mut response).await.into_error());
        }
        // A WebDAV server may send a page with "201 Created", and any server may send one with an error.
        let mut is_suspect = response.status() == StatusCode::OK;
        let check = move |piece: Buffer| {
            std::future::ready(match std::mem::take(&mut is_suspect) && is_web_page(&piece.current()) {
                true => Err(opendal::Error::new(ErrorKind::Unexpected, "not the store's answer").set_source(WebPage)),
                false => Ok(piece),
            })
        };
        Ok(response.map(|body| body.map_inner(|pieces| Box::new(pieces.and_then(check)))))
    }
}

/// Whether these first bytes of an answer are those of a web page. No object and no listing starts so.
fn is_web_page(start: &[u8]) -> bool {
    let start = start[..start.len().min(1024)].trim_start().to_ascii_lowercase();
    start.starts_with(b"<") && (start.contains_str("<html") || start.contains_str("<!doctype html"))
}

/// Lets the requests of `download` follow redirects, since the bytes that they bring are checked. Any other request
/// has only its status to go by, which must not be that of the page that it was sent on to.
pub async fn following_redirects<T>(download: impl Future<Output = T>) -> T {
    DOWNLOAD.scope((), download).await
}
