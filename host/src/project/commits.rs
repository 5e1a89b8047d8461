//! What a commit of git says of results: its lock file, and the records and files behind that.

use super::open::Project;
use crate::data::git::Commit;
use crate::engine::{Locked, LockedJob};
use crate::error::{Result, Source};
use crate::key::Digest;
use crate::limits;
use crate::remote::Blob;
use crate::store::Record;
use crate::workspace::decode::decode;

pub const LOCK_FILE: &str = "ox.lock";

pub fn lock_at(commit: &Commit) -> Result<Option<Locked>> {
    let name = commit.shown(LOCK_FILE.as_bytes());
    let parse = |bytes: Vec<u8>| Locked::parse(Source::new(&name, decode(name.as_bytes(), &bytes, None)?.text));
    commit.read(LOCK_FILE.as_bytes(), limits::LOCK_FILE)?.map(parse).transpose()
}

/// The record of a key, from a cache or else from a remote, with those of its blobs in a cache that `wanted` picks. They
/// may still be missing: a result can outlast its files.
pub fn fetch_result(project: &Project, key: &Digest, wanted: impl Fn(&Record) -> Vec<Blob>) -> Option<Record> {
    let is_here = |(digest, _): &Blob| project.stores.caches.iter().any(|cache| cache.has_blob(digest));
    let local = project.stored(*key).map(|stored| stored.record);
    if local.as_ref().is_some_and(|record| wanted(record).iter().all(is_here)) {
        return local;
    }
    let found = project.stores.all.iter().find_map(|store| {
        let record = store.look_up(key, |_| true, || true)?;
        store.fetch(&record, wanted(&record).into_iter()).then_some(record)
    });
    found.or(local)
}

/// The key under which a pinned result is kept. That is not its own, once a forced run has given other outputs.
pub fn pinned_key(project: &Project, job: &LockedJob) -> Option<Digest> {
    let key = Digest::from_hex(job.key.as_ref()?)?;
    let Some(record) = fetch_result(project, &key, |_| Vec::new()) else { return Some(key) };
    let outputs = job.contents();
    let found = project.stores.all.iter().find_map(|store| store.variant(record.clone(), &outputs));
    Some(found.map_or(key, |record| record.parts.key()))
}
