//! Reaching an S3 bucket as the AWS command line would. OpenDAL makes each request, and this gives it its address and
//! its signature.

mod credentials;
mod endpoint;
mod profile;
mod sts;

use super::backend::{Answer, Trouble};
use super::transport::Direct;
use crate::invocation::Invocation;
use crate::net::Client;
use crate::sync::lock;
use credentials::Sources;
use endpoint::Endpoint;
use http::{Request, Response};
use opendal::services::S3;
use opendal::{Buffer, ErrorKind, HttpBody, HttpTransport};
use profile::Settings;
use reqsign_aws_v4::{Credential, RequestSigner};
use reqsign_core::{ProvideCredentialChain, Signer};
use std::sync::{Arc, Mutex};

pub const CREDENTIALS_HINT: &str = "see that `aws s3 ls` works in this shell; for a cloud machine's own identity, set \
                                    AWS_EC2_METADATA_DISABLED=false";

/// OpenDAL is given this endpoint, since it would rewrite a real one. No request leaves with it.
const STAND_IN: &str = "http://ox.invalid";
const STAND_IN_BUCKET: &str = "bucket";

pub struct Transport {
    direct: Direct,
    endpoint: Endpoint,
    /// The bucket's, once the service has told it.
    region: Mutex<String>,
    /// None if there are no credentials.
    signer: Option<Signer<Credential>>,
}

pub async fn connect(invocation: &Arc<Invocation>, bucket: &str) -> Answer<(S3, Transport)> {
    let unusable = |why: String| Trouble::NoCredentials(why, CREDENTIALS_HINT);
    let settings = Settings::read(invocation).map_err(unusable)?;
    let authorities = settings.get(&["AWS_CA_BUNDLE"], "ca_bundle").map(|file| invocation.variables.expand_home(file));
    let client = Client::new(&invocation.variables, authorities.as_ref().map(AsRef::as_ref));
    let (client, region) = (client.map_err(|error| Trouble::Lasting(error.to_string()))?, settings.region().to_owned());
    let endpoint = Endpoint::new(&settings, bucket).map_err(Trouble::Lasting)?;
    let sources = Sources::find(settings, client.clone())
        .await
        .map_err(|why| unusable(format!("cannot get credentials: {why}")))?;

    let mut service = S3::default().disable_config_load().disable_ec2_metadata().region(&region);
    let signer = sources.as_ref().map(|it| Signer::new(it.context(), it.clone(), RequestSigner::new("s3", &region)));
    service = match sources.filter(|_| endpoint.is_express()) {
        // A directory bucket has sessions and addresses of its own, which OpenDAL knows.
        Some(sources) => service.bucket(bucket).credential_provider_chain(ProvideCredentialChain::new().push(sources)),
        None => service.bucket(STAND_IN_BUCKET).endpoint(STAND_IN).skip_signature(),
    };
    Ok((service, Transport { direct: Direct(client), endpoint, region: region.into(), signer }))
}

impl Transport {
    pub fn is_anonymous(&self) -> bool {
        self.signer.is_none()
    }

    /// `rest` is what follows the bucket in the request's address.
    async fn send(&self, request: Request<Buffer>, rest: &str, region: &str) -> opendal::Result<Response<HttpBody>> {
        let fault = |cause: &dyn std::fmt::Display| opendal::Error::new(ErrorKind::Unexpected, cause.to_string());
        let (mut head, body) = request.into_parts();
        head.uri = self.endpoint.address(region, rest).parse().map_err(|error| fault(&error))?;
        if let Some(signer) = self.signer.clone() {
            let signer = signer.with_request_signer(RequestSigner::new("s3", region));
            signer.sign(&mut head, None).await.map_err(|error| fault(&error))?;
            // The client names the host itself, in the way that its version of HTTP wants.
            head.headers.remove(http::header::HOST);
        }
        self.direct.fetch(Request::from_parts(head, body)).await
    }
}

impl HttpTransport for Transport {
    async fn fetch(&self, request: Request<Buffer>) -> opendal::Result<Response<HttpBody>> {
        let (address, region) = (request.uri().to_string(), lock(&self.region).clone());
        let Some(rest) = address.strip_prefix(&format!("{STAND_IN}/{STAND_IN_BUCKET}")) else {
            return self.direct.fetch(request).await;
        };
        let response = self.send(request.clone(), rest, &region).await?;
        let told = response.headers().get("x-amz-bucket-region").and_then(|text| text.to_str().ok());
        // A region becomes part of a host's name.
        let is_other = |told: &&str| *told != region && endpoint::is_label(told) && !response.status().is_success();
        let Some(told) = told.filter(is_other).map(String::from) else { return Ok(response) };
        lock(&self.region).clone_from(&told);
        self.send(request, rest, &told).await
    }
}
