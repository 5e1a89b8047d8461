//! What a cache knows of function calls beside their records: which came last, and which failed.

use super::Record;
use super::cache::{Cache, EVICTED, FAILED, LATEST};
use super::catalog::Gone;
use crate::error::{Context, Result};
use crate::key::{Digest, Parts, Tag};
use crate::sync::lock;
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

/// So many failures are kept.
const MOST_FAILURES: usize = 200;

#[derive(Serialize, Deserialize)]
pub struct FailedCall {
    pub name: String,
    pub parts: Parts,
    pub parent: Option<Digest>,
    /// When it ended, in microseconds since 1970.
    pub time: u64,
    pub duration_ms: u64,
    pub source: String,
    pub error: String,
}

pub struct Calls<'a>(pub &'a Cache);

fn pointer(name: &str, arguments: Option<&Parts>) -> Digest {
    let own = |parts: &Parts| Parts::new(parts.iter().filter(|part| part.tag == Tag::Param).cloned().collect()).key();
    Digest::of(&[&arguments.map(own).unwrap_or_default().0[..], name.as_bytes()].concat())
}

impl Calls<'_> {
    fn follow(&self, pointer: Digest) -> Option<Digest> {
        self.0.read(|rows| rows.get(LATEST, &pointer.0))
    }

    /// The key of the function's result that was last made or used.
    pub fn latest(&self, name: &str) -> Option<Digest> {
        self.follow(pointer(name, None))
    }

    /// The result that a call with these parts replaces: the last with equal arguments, or else the last of all.
    pub fn predecessor(&self, name: &str, parts: &Parts) -> Option<Digest> {
        self.follow(pointer(name, Some(parts))).or_else(|| self.latest(name))
    }

    /// Makes a result the latest. This is written with the times of use, by `Cache::save_uses`.
    pub fn note_latest(&self, key: &Digest, record: &Record) {
        let mut uses = lock(&self.0.uses);
        [None, Some(&record.parts)].into_iter().for_each(|parts| uses.put(LATEST, &pointer(&record.job, parts).0, key));
    }

    pub fn was_evicted(&self, key: &Digest) -> bool {
        self.0.read(|rows| rows.get::<Gone>(EVICTED, &key.0)).is_some()
    }

    pub fn add_failure(&self, failure: &FailedCall) {
        self.0.write(|rows, batch| {
            let mut older = Vec::new();
            rows.scan(FAILED, b"", |key, _| older.push(key.to_vec()))?;
            older.iter().rev().skip(MOST_FAILURES - 1).for_each(|key| batch.delete(FAILED, key));
            let key = [&failure.time.to_be_bytes()[..], &std::process::id().to_be_bytes()].concat();
            batch.put(FAILED, &key, failure);
            Ok(())
        });
    }

    pub fn failures(&self) -> Vec<FailedCall> {
        self.0.read(|rows| rows.pick(FAILED, |_, failure| Some(failure)))
    }

    /// The file in which callers lock the calls that they compute, at bytes from 256 on. All users of the cache can
    /// open it. It may not exist yet.
    pub fn lock_path(&self) -> PathBuf {
        self.0.index.dir.join("journal")
    }

    /// Makes that file, and gives the folder in which a caller may write a large value. `gc` clears up there.
    pub fn prepare(&self) -> Result<PathBuf> {
        self.0.index.lock_file()?;
        self.0.blobs.make_temporaries().context(|| format!("cannot add to the cache `{}`", self.0.name()))
    }
}
