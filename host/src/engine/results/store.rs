//! A local cache with the remote behind it. Every record that the engine uses has passed the trust rules here.

use crate::action::{Caching, Job};
use crate::key::{Content, Digest, Value, names};
use crate::remote::{Remote, Trust, Upload};
use crate::store::{Cache, Node, Output, Read, Record, blob_behind};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::sync::Arc;

pub struct ResultStore {
    /// The folder of the part of the workflow that uses it, from the workspace's root.
    pub base: BString,
    pub cache: Arc<Cache>,
    pub remote: Option<Arc<Remote>>,
    pub trust: Trust,
    /// The checkout modes that the user chose for its files, if any.
    pub checkout: Option<Vec<String>>,
    pub max_size: Option<u64>,
}

impl ResultStore {
    /// The record for a key of `job`. One that comes from the remote is added to the cache, without its blobs.
    pub fn find(&self, job: Job, key: &Digest, may_download: impl FnOnce() -> bool) -> Option<Record> {
        let found = self.look_up(key, |file| job.outputs().any(|output| output == file), may_download);
        found.filter(|record| record.outputs.len() == job.node.outputs.len())
    }

    /// The same for any key. `is_declared` says whether a path is an output of the one who asks.
    pub fn look_up(
        &self,
        key: &Digest,
        is_declared: impl Fn(&[u8]) -> bool,
        may_download: impl FnOnce() -> bool,
    ) -> Option<Record> {
        let is_usable = |record: &Record| !is_bound(record) && !has_link_to_blob(record);
        let local = self.cache.record(key).filter(|record| self.trust.accepts(&record.scope) && is_usable(record));
        // A local record that has lost its blobs is of no use, but the remote may have another run's.
        let is_spent = |record: &Record| {
            !Trust::is_downloaded(&record.scope) && record.blobs().any(|(digest, _)| !self.cache.has_blob(&digest))
        };
        let remote = self.remote.as_ref().filter(|_| local.as_ref().is_none_or(is_spent) && may_download());
        let remote = remote.and_then(|remote| remote.record(key, is_declared));
        remote.filter(is_usable).inspect(|record| self.cache.add(key, record, key, &[])).or(local)
    }

    /// Among the results that runs with the key of `present` have given, the one with these outputs. It has a key of its
    /// own, unless it is `present`.
    pub fn variant(&self, present: Record, outputs: &[Content]) -> Option<Record> {
        let parts = present.superseded_parts(outputs.iter().copied());
        let (key, fits) = (parts.key(), |record: &Record| record.as_superseded().key() == parts.key());
        if fits(&present) {
            return Some(present);
        }
        let is_declared = |file: &[u8]| present.outputs.iter().any(|output| output.path == file);
        self.look_up(&key, is_declared, || true).or_else(|| {
            let theirs = self.remote.as_ref()?.record(&present.parts.key(), is_declared);
            let theirs = theirs.filter(|record| fits(record) && !has_link_to_blob(record))?;
            Some(Record { parts: parts.clone(), ..theirs }).inspect(|record| self.cache.add(&key, record, &key, &[]))
        })
    }

    /// The sets of files that jobs with the key `declared` were found to read. Another machine's set may name what
    /// cannot be read here, so it has to pass `is_readable`.
    pub fn read_sets(&self, declared: &Digest, is_readable: impl Fn(&[Read]) -> bool) -> Vec<Vec<Read>> {
        let mut sets = self.cache.read_sets(declared);
        let mut others = self.remote.as_ref().map(|remote| remote.read_sets(declared)).unwrap_or_default();
        others.retain(|set| !sets.contains(set) && is_readable(set));
        sets.extend(others);
        sets
    }

    /// Whether a blob of this record is at hand, or may be fetched.
    pub fn may_have_blob(&self, record: &Record, digest: &Digest) -> bool {
        (Trust::is_downloaded(&record.scope) && self.remote.is_some()) || self.cache.has_blob(digest)
    }

    /// Brings these blobs of a record, each with its size, into the cache. Says whether all are there now.
    pub fn fetch(&self, record: &Record, blobs: impl Iterator<Item = (Digest, u64)>) -> bool {
        let (cache, mut seen) = (&self.cache, HashSet::default());
        let lacking: Vec<_> = blobs.filter(|(digest, _)| seen.insert(*digest) && !cache.has_blob(digest)).collect();
        lacking.is_empty() || self.remote.as_ref().is_some_and(|remote| remote.fetch(record, &lacking, cache))
    }

    /// Adds a record, and queues its upload. `reads` is what it has beyond the parts that give the key `declared`.
    pub fn add(
        &self,
        (key, record): (&Digest, &Record),
        (declared, reads): (&Digest, &[Read]),
        mut blobs: impl Iterator<Item = (Digest, u64)>,
    ) {
        self.cache.add(key, record, declared, reads);
        // A cache that is full has not taken the blobs, and others would count on them in vain.
        if let Some(remote) = self.remote.as_ref().filter(|_| blobs.all(|(digest, _)| self.cache.has_blob(&digest))) {
            remote.upload(Upload { cache: self.cache.clone(), key: *key, record: record.clone(), reads: reads.into() });
        }
    }
}

/// Whether the result holds only in the workspace that made it.
fn is_bound(record: &Record) -> bool {
    let name = names::BOUND.with("");
    record.parts.iter().any(|part| part.name == name && matches!(part.value, Value::Digest(_)))
}

/// Whether the job copied a link into some cache, and the link was stored as a link.
fn has_link_to_blob(record: &Record) -> bool {
    let leads_to_blob = |text: &[u8]| blob_behind(text).is_some() && text.contains_str("cache/");
    let mut entries = record.all_outputs().flat_map(|output| &output.entries);
    entries.any(|entry| matches!(&entry.node, Node::Link(text) if leads_to_blob(text)))
}

/// The blobs of a record that belong in a cache. `is_passed` tells the outputs that only pass from job to job.
pub fn kept_blobs(job: Job, record: &Record, is_passed: impl Fn(usize) -> bool) -> impl Iterator<Item = (Digest, u64)> {
    let declared = record.outputs.iter().take(job.node.outputs.len()).enumerate();
    let outputs = declared.filter(move |(index, _)| !is_passed(*index)).map(|(_, output)| output);
    let blobs = outputs.chain(record.written.iter().map(|written| &written.output)).flat_map(Output::blobs);
    blobs.chain(record.replay).filter(move |_| job.def.policy.caching == Caching::Full)
}
