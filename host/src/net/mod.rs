//! The one HTTP client: its certificates, its proxies, and how it follows redirects.

use crate::error::{Error, Result};
use crate::invocation::Variables;
use http::header::{ACCEPT, LOCATION, RANGE};
use http::{Request, Response};
use opendal::{Buffer, ErrorKind, HttpBody, HttpTransport};
use opendal_http_transport_reqwest::ReqwestTransport;
use reqwest::Certificate;
use std::path::Path;
use std::sync::LazyLock;
use tokio::runtime::{Builder, Runtime};
use url::Url;

const MOST_REDIRECTS: usize = 10;

/// The runtime is never dropped, so the process can end while a request hangs.
pub fn runtime() -> Result<&'static Runtime> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
        // It fails only if that has been done already.
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        Builder::new_multi_thread().worker_threads(2).enable_all().build()
    });
    RUNTIME.as_ref().map_err(|error| Error::new(error.to_string()))
}

/// The innermost cause of an error. The rest may hold requests and their headers.
pub fn root_cause(error: &opendal::Error) -> Option<&(dyn std::error::Error + 'static)> {
    std::iter::successors(std::error::Error::source(error), |cause| cause.source()).last()
}

/// It takes its proxies from the variables that curl reads.
#[derive(Clone)]
pub struct Client(ReqwestTransport);

impl Client {
    /// It trusts the certificate authorities in the file `authorities`, or else those of the system.
    pub fn new(variables: &Variables, authorities: Option<&Path>) -> Result<Self> {
        runtime()?;
        let builder = || reqwest::Client::builder().redirect(reqwest::redirect::Policy::none());
        let client = match authorities {
            Some(file) => {
                let read = std::fs::read(file).ok().and_then(|text| Certificate::from_pem_bundle(&text).ok());
                let unusable = || Error::new(format!("cannot read any certificate in `{}`", file.display()));
                builder().tls_certs_only(read.filter(|all| !all.is_empty()).ok_or_else(unusable)?).build()
            }
            // A system that has none gets Mozilla's, unless the user has chosen others.
            None => builder().build().or_else(|_| {
                let is_chosen = ["SSL_CERT_FILE", "SSL_CERT_DIR"].iter().any(|name| variables.get(name).is_some());
                let known = webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter().filter(|_| !is_chosen);
                builder().tls_certs_only(known.filter_map(|der| Certificate::from_der(der).ok())).build()
            }),
        };
        Ok(Self(ReqwestTransport::new(client.map_err(|error| Error::new(error.to_string()))?)))
    }

    /// Sends one request. A redirect is an answer like any other.
    pub async fn send(&self, request: Request<Buffer>) -> opendal::Result<Response<HttpBody>> {
        self.0.fetch(request).await
    }

    /// Sends a request and follows its redirects. Once it has left its server, it has no header that may be a credential.
    pub async fn download(&self, mut request: Request<Buffer>) -> opendal::Result<Response<HttpBody>> {
        for _ in 0..=MOST_REDIRECTS {
            let response = self.send(request.clone()).await?;
            let location = response.headers().get(LOCATION).filter(|_| response.status().is_redirection());
            let here = Url::parse(&request.uri().to_string()).ok();
            let there =
                here.as_ref().zip(location).and_then(|(here, location)| here.join(location.to_str().ok()?).ok());
            let Some((there, uri)) = there.and_then(|there| Some((there.origin(), there.as_str().parse().ok()?)))
            else {
                return Ok(response);
            };
            if here.is_none_or(|here| here.origin() != there) {
                let harmless = [RANGE, ACCEPT].map(|name| Some((name.clone(), request.headers().get(name)?.clone())));
                *request.headers_mut() = harmless.into_iter().flatten().collect();
            }
            *request.uri_mut() = uri;
        }
        Err(opendal::Error::new(ErrorKind::Unexpected, "too many redirects"))
    }
}

/// Reads a body until it ends, or has more than `limit` bytes.
pub async fn read_up_to(body: &mut HttpBody, limit: usize) -> opendal::Result<Vec<u8>> {
    use opendal::raw::oio::ReadStream;
    let mut bytes = Vec::new();
    while bytes.len() <= limit {
        let piece = body.read().await?;
        if piece.is_empty() {
            break;
        }
        piece.for_each(|part| bytes.extend_from_slice(&part));
    }
    Ok(bytes)
}
