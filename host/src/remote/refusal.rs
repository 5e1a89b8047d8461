//! What a service says when it refuses a request: its status, and its own code and message.

use super::backend::Trouble;
use crate::net;
use http::Response;
use opendal::{ErrorKind, HttpBody};
use serde_json::Value;

const LARGEST: usize = 64 << 10;

/// S3's codes for faults that pass, whatever status they come with.
const PASSING: [&str; 4] = ["RequestTimeout", "SlowDown", "InternalError", "OperationAborted"];

#[derive(Debug)]
pub struct Refusal {
    pub status: u16,
    /// Both are empty unless the answer has the form of Amazon's or Google's. Another page may repeat the request.
    pub code: String,
    message: String,
}

/// The text of the first element with this name.
pub fn element(xml: &str, name: &str) -> Option<String> {
    let (text, _) = xml.split_once(&format!("<{name}>"))?.1.split_once(&format!("</{name}>"))?;
    quick_xml::escape::unescape(text.trim()).ok().map(Into::into)
}

impl Refusal {
    pub fn of(status: u16, body: &[u8]) -> Self {
        let (text, json) = (String::from_utf8_lossy(body), serde_json::from_slice::<Value>(body).unwrap_or_default());
        let first = |values: [&Value; 3]| values.into_iter().find_map(Value::as_str).map(String::from);
        let error = &json["error"];
        let code = element(&text, "Code").or_else(|| first([&error["errors"][0]["reason"], &error["status"], error]));
        let message = element(&text, "Message")
            .or_else(|| first([&error["message"], &json["error_description"], &json["message"]]));
        let [code, message] = [code, message].map(|text| text.unwrap_or_default().chars().take(200).collect());
        Self { status, code, message }
    }

    pub async fn read(response: &mut Response<HttpBody>) -> Self {
        let status = response.status().as_u16();
        Self::of(status, &net::read_up_to(response.body_mut(), LARGEST).await.unwrap_or_default())
    }

    pub fn into_error(self) -> opendal::Error {
        opendal::Error::new(ErrorKind::Unexpected, "refused").set_source(self)
    }

    /// Its code and its message, in brackets after a space.
    pub fn said(&self) -> String {
        match (&*self.code, self.message.trim_end_matches('.')) {
            ("", "") => String::new(),
            (only, "") | ("", only) => format!(" ({only})"),
            (code, message) => format!(" ({code}: {message})"),
        }
    }

    pub fn trouble(&self) -> Trouble {
        match self.status {
            401 | 403 => Trouble::Forbidden(self.said()),
            _ if self.code.contains("Token") || self.code == "invalid_grant" => Trouble::Forbidden(self.said()),
            300..=399 => Trouble::Redirect(self.to_string()),
            408 | 429 | 499 | 500 | 502..=504 => Trouble::Passing(self.to_string()),
            _ if PASSING.contains(&&*self.code) => Trouble::Passing(self.to_string()),
            _ => Trouble::Lasting(self.to_string()),
        }
    }
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "it answered with status {}{}", self.status, self.said())
    }
}

impl std::error::Error for Refusal {}
