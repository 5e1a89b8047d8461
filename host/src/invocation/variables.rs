//! The environment variables that an invocation was given.

use crate::workspace::path;
use bstr::ByteSlice;
use serde::{Deserialize, Serialize};
use std::ffi::{CString, OsStr};
use std::path::Path;

/// The signing key is for no job and no plugin, so only `signing_key` gives it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Variables {
    /// Each is `NAME=value`, with the length of the name. They are sorted.
    entries: Vec<(CString, usize)>,
    #[serde(skip)]
    signing_key: Option<String>,
}

impl Variables {
    pub const SIGNING_KEY: &str = "OX_SIGNING_KEY";

    pub fn new(pairs: impl IntoIterator<Item = (impl AsRef<OsStr>, impl AsRef<OsStr>)>) -> Self {
        let mut this = Self::default();
        for (name, value) in pairs {
            let (name, value) = (path::bytes(&name), path::bytes(&value));
            if name == Self::SIGNING_KEY.as_bytes() {
                this.signing_key = value.to_str().ok().filter(|key| !key.is_empty()).map(Into::into);
            } else {
                this.entries.extend(CString::new([name, b"=", value].concat()).map(|whole| (whole, name.len())));
            }
        }
        this.entries.sort();
        this
    }

    /// Each variable's name, its value, and `NAME=value`.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8], &CString)> {
        self.entries.iter().map(|(whole, end)| (&whole.as_bytes()[..*end], &whole.as_bytes()[end + 1..], whole))
    }

    pub fn get(&self, name: impl AsRef<[u8]>) -> Option<&[u8]> {
        self.iter().find(|(known, ..)| *known == name.as_ref()).map(|(_, value, _)| value)
    }

    /// The value of a setting. One that is empty or is not Unicode counts as unset.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.path(name)?.to_str()
    }

    /// The value of a variable that names a file. An empty one counts as unset.
    pub fn path(&self, name: &str) -> Option<&Path> {
        self.get(name).filter(|value| !value.is_empty()).map(path::os)
    }

    pub fn signing_key(&self) -> Option<&str> {
        self.signing_key.as_deref()
    }

    /// Replaces a leading `~` by the home folder.
    pub fn expand_home(&self, path: &str) -> String {
        let rest = path.strip_prefix('~').filter(|rest| rest.is_empty() || rest.starts_with('/'));
        rest.and_then(|rest| Some(self.get("HOME")?.to_str().ok()?.to_owned() + rest))
            .unwrap_or_else(|| path.to_owned())
    }
}
