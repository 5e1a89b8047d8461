//! Getting the credentials of a role from the Security Token Service.

use super::endpoint::domain;
use super::profile::Settings;
use crate::net::{self, Client};
use crate::remote::refusal::{Refusal, element};
use reqsign_aws_v4::{Credential, RequestSigner};
use reqsign_core::{Context, SignRequest};

const LARGEST_ANSWER: usize = 1 << 20;

/// `fields` begin with the action. A request with a web identity needs no `caller`.
pub async fn ask(
    settings: &Settings,
    client: &Client,
    fields: &[(&str, &str)],
    caller: Option<&Credential>,
) -> Result<Credential, String> {
    let region = settings.region();
    let address =
        settings.endpoint("sts").map_or_else(|| format!("https://sts.{region}.{}/", domain(region)), String::from);
    let form = url::form_urlencoded::Serializer::new(String::new())
        .extend_pairs(fields)
        .append_pair("Version", "2011-06-15")
        .finish();
    let request = http::Request::post(address)
        .header(http::header::CONTENT_TYPE, "application/x-www-form-urlencoded")
        .header("x-amz-content-sha256", reqsign_core::hash::hex_sha256(form.as_bytes()));
    let (mut head, body) = request.body(form.into()).map_err(|error| error.to_string())?.into_parts();
    if caller.is_some() {
        let (signer, context) = (RequestSigner::new("sts", region), Context::new());
        signer.sign_request(&context, &mut head, caller, None).await.map_err(|error| error.to_string())?;
        head.headers.remove(http::header::HOST);
    }
    let broken = |error: opendal::Error| {
        format!("STS: {}", net::root_cause(&error).map_or(error.message().into(), ToString::to_string))
    };
    let mut response = client.send(http::Request::from_parts(head, body)).await.map_err(broken)?;
    if !response.status().is_success() {
        return Err(format!("STS: {}", Refusal::read(&mut response).await));
    }
    let answer = net::read_up_to(response.body_mut(), LARGEST_ANSWER).await.map_err(broken)?;
    let field = |name| element(&String::from_utf8_lossy(&answer), name).ok_or_else(|| format!("STS gave no `{name}`"));
    Ok(Credential {
        access_key_id: field("AccessKeyId")?,
        secret_access_key: field("SecretAccessKey")?,
        session_token: Some(field("SessionToken")?),
        expires_in: field("Expiration")?.parse().ok(),
    })
}
