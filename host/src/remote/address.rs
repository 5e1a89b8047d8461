//! Where a remote is. Its text never shows a password.

use crate::error::{Error, Result};
use bstr::BString;
use std::fmt;
use url::Url;

const SCHEMES: [&str; 8] = ["s3", "gs", "ssh", "http", "https", "redis", "rediss", "file"];

#[derive(Clone, PartialEq)]
pub enum Address {
    /// A folder, by its path from the workspace's root.
    Folder(BString),
    Service(Url),
}

impl Address {
    /// Reads a URL or a path. `resolve` makes a path relative to the workspace's root.
    pub fn parse(text: &str, resolve: impl FnOnce(&str) -> Result<BString>) -> Result<Self> {
        let Some((scheme, rest)) = text.split_once("://") else { return resolve(text).map(Self::Folder) };
        if !SCHEMES.contains(&scheme) {
            return Err(Error::unknown("kind of remote", scheme, SCHEMES));
        }
        if scheme == "file" {
            return resolve(rest).map(Self::Folder);
        }
        let bad = |what: &dyn fmt::Display| {
            Error::invalid(format!("the address of the remote is not valid: {what}"))
                .hint(format!("write it as `{scheme}://HOST/PREFIX`"))
        };
        match Url::parse(text).map_err(|error| bad(&error))? {
            url if url.host_str().is_none_or(str::is_empty) => Err(bad(&"it names no host or bucket")),
            url if url.query().is_some() || url.fragment().is_some() => Err(bad(&"it cannot have `?` or `#`")),
            url if scheme == "ssh" && url.password().is_some() => Err(bad(&"`ssh` takes no password from it")),
            url if scheme == "ssh" && url.path().len() < 2 => Err(bad(&"it names no folder on the server")),
            // The rest of a password with a slash in it would be shown as the prefix.
            url if url.path().contains('@') => Err(bad(&"a `/` in a password must be written `%2F`")),
            url => Ok(Self::Service(url)),
        }
    }

    /// Whether this text, valid or not, seems to hold a password.
    pub fn has_password(text: &str) -> bool {
        let user = text.split_once("://").and_then(|(_, rest)| rest.rsplit_once('@'));
        user.is_some_and(|(user, _)| user.contains(':'))
    }
}

/// Undoes the `%20` of one part of a URL.
pub(super) fn unescape(part: &str) -> String {
    let part = part.replace('+', "%2B").replace('&', "%26").replace('=', "%3D");
    url::form_urlencoded::parse(part.as_bytes()).map(|(text, _)| text).collect()
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Folder(folder) => folder.fmt(f),
            Self::Service(url) => write!(f, "{}://{}", url.scheme(), &url[url::Position::BeforeHost..]),
        }
    }
}
