//! The formats of a remote. Each has a top folder of its own, so the releases of a team can share one store.
//!
//! A release that wants the earlier ones to stay away says so in the object `ox-format`. That is one name which every
//! store can be asked for, whereas not every store can list its top folders.

use super::backend::{Answer, Backend, Trouble};
use crate::key::Digest;
use bstr::ByteSlice;

/// The name of the object that states the format. This release never writes it.
const STATEMENT: &str = "ox-format";
const LARGEST_STATEMENT: usize = 4096;

pub const NAME: &str = "ox-remote";
pub const VERSION: u32 = 1;

/// The folder that holds all objects of a scope.
pub fn folder(scope: &str) -> String {
    format!("v{VERSION}/{scope}")
}

/// The name of an object. `kind` is `records`, `reads` or `blobs`.
pub fn object(scope: &str, kind: &str, digest: &Digest) -> String {
    let name = digest.to_string();
    format!("{}/{kind}/{}/{name}", folder(scope), &name[..2])
}

/// Fails if the store states a later format.
pub fn check(backend: &dyn Backend) -> Answer<()> {
    let stated = match backend.get(STATEMENT, LARGEST_STATEMENT) {
        // A store's rules may let a user see nothing but the scopes.
        Err(Trouble::Forbidden(_) | Trouble::NoCredentials(..) | Trouble::Redirect(_) | Trouble::TooLarge) => None,
        answer => answer?,
    };
    let version = |text: Vec<u8>| text.lines().next()?.to_str().ok()?.strip_prefix(NAME)?.trim().parse().ok();
    stated.and_then(version).filter(|found| *found > VERSION).map_or(Ok(()), |found| Err(Trouble::Newer(found)))
}
