//! What trimming a scope and trimming tracked data share: telling the objects of `ox` from others, and their age.

use super::backend::Listed;
use super::folder::PART;
use super::format::object_in;
use crate::error::Result;
use crate::key::Digest;
use crate::sync::{in_parallel, lock};
use std::sync::Mutex;
use std::time::Duration;

const AT_ONCE: usize = 32;

pub fn is_younger(object: &Listed, than: Duration) -> bool {
    object.modified.and_then(|time| time.elapsed().ok()).is_none_or(|age| age < than)
}

/// The digest in the name of an object of this kind, and whether that is still being written. None if `ox` gives no
/// such name: `DIGEST`, then `.NUMBER` for a chunk of a blob in the first format, then perhaps `.TOKEN.part`.
pub fn parse_name(folder: &str, kind: &str, name: &str) -> Option<(Digest, bool)> {
    let is_made_of = |text: &str, is_digit: fn(&u8) -> bool| !text.is_empty() && text.as_bytes().iter().all(is_digit);
    let whole = match name.strip_suffix(PART) {
        Some(rest) => rest.rsplit_once('.').filter(|(_, token)| is_made_of(token, u8::is_ascii_hexdigit))?.0,
        None => name,
    };
    let stem = match kind {
        "blobs" => whole.rsplit_once('.').filter(|(_, number)| is_made_of(number, u8::is_ascii_digit))?.0,
        _ => whole,
    };
    let digest = Digest::from_hex(stem.rsplit('/').next()?)?;
    (object_in(folder, kind, &digest) == stem).then_some((digest, whole != name))
}

/// Does something for each item, side by side, and stops at the first error.
pub fn each<'a, T: Sync, R: Send>(items: &'a [T], act: impl Fn(&'a T) -> Result<R> + Sync) -> Result<Vec<R>> {
    let results = Mutex::new(Vec::new());
    in_parallel(&Vec::from_iter(items), AT_ONCE, |item| {
        let result = act(item);
        let is_ok = result.is_ok();
        lock(&results).push(result);
        is_ok
    });
    std::mem::take(&mut *lock(&results)).into_iter().collect()
}
