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
/// The latest format that this release reads. It writes the first one too.
pub const VERSION: u32 = 2;

pub const AREA_OF_DATA: &str = "v2/data";

/// The folder that holds all objects of a scope, in the first format.
pub fn folder(scope: &str) -> String {
    format!("v1/{scope}")
}

pub fn area_of_results(scope: &str) -> String {
    format!("v2/scopes/{scope}")
}

/// The name of an object in the first format. `kind` is `records`, `reads` or `blobs`.
pub fn object(scope: &str, kind: &str, digest: &Digest) -> String {
    object_in(&folder(scope), kind, digest)
}

pub fn object_in(folder: &str, kind: &str, digest: &Digest) -> String {
    let name = digest.to_string();
    format!("{folder}/{kind}/{}/{name}", &name[..2])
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
