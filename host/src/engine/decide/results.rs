//! Where results come from and go to: the local cache, and behind it the remote. Every way to a result leads past
//! the trust rules here.

use super::evidence::is_bound;
use crate::engine::Reason;
use crate::engine::files::{Look, Rigor};
use crate::engine::round::Round;
use crate::graph::Facts;
use crate::key::Digest;
use crate::remote::{Remote, Trust, Upload};
use crate::store::{JobRow, Node, Output, Read, Record, blob_behind};
use crate::sync::in_parallel;
use crate::workflow::{Caching, Materialize};
use bstr::ByteSlice;
use foldhash::HashSet;
use std::sync::Arc;

/// How many files of one result are downloaded side by side.
const AT_ONCE: usize = 16;

impl Round<'_> {
    pub fn remote(&self, job: Facts) -> Option<&Arc<Remote>> {
        self.run.project.sharing.remote(job.rule.module)
    }

    /// The scope of the results that this run makes.
    pub fn scope(&self, job: Facts) -> String {
        self.run.project.sharing.trust(job.rule.module).scope.clone()
    }

    /// Whether a job's last result may be relied on.
    pub fn trusts(&self, job: Facts, row: &JobRow) -> bool {
        let trust = self.run.project.sharing.trust(job.rule.module);
        row.key.is_some() && trust.accepts(&row.scope) && self.accepts_increment(row)
    }

    /// The reason to run a job whose last result is sound, but for where it came from.
    pub fn distrust(&self, job: Facts) -> Option<Reason> {
        let row = self.last(job).map(|last| last.row).filter(|row| row.key.is_some() && !self.trusts(job, row))?;
        if !self.accepts_increment(&row) {
            return Some(Reason::Incremental);
        }
        let (scope, trust) = (Trust::scope_of(&row.scope), self.run.project.sharing.trust(job.rule.module));
        Some(Reason::Untrusted { scope: scope.into(), lacks_signature: trust.accepts(scope) })
    }

    pub fn find_record(&self, job: Facts, key: &Digest) -> Option<Record> {
        let (cache, trust) = (self.run.project.cache(job.rule), self.run.project.sharing.trust(job.rule.module));
        let is_usable = |record: &Record| !is_bound(&record.parts) && !has_link_to_blob(record);
        let local = cache.record(key).filter(|record| trust.accepts(&record.scope) && is_usable(record));
        // The remote may have the bytes of another run of this job, but hardly those of one that was made here.
        let is_spent = |record: &Record| {
            !Trust::is_downloaded(&record.scope) && record.blobs().any(|(digest, _)| !cache.has_blob(&digest))
        };
        let remote = self.remote(job).filter(|_| local.as_ref().is_none_or(is_spent) && !self.is_forgotten(job));
        let Some(remote) = remote else { return local };
        let is_declared = |file: &[u8]| job.job.outputs.iter().any(|&output| job.path(output) == file);
        remote.record(key, is_declared).filter(is_usable).inspect(|record| cache.add(key, record, key, &[])).or(local)
    }

    pub fn read_sets(&self, job: Facts, declared: &Digest) -> Vec<Vec<Read>> {
        let mut sets = self.run.project.cache(job.rule).read_sets(declared);
        let others = self.remote(job).map(|remote| remote.read_sets(declared)).unwrap_or_default();
        // Another machine's set may name what cannot be read here.
        let is_news =
            |set: &Vec<Read>| !sets.contains(set) && self.found(job, set, &mut Look::new(Rigor::Usual)).is_ok();
        sets.extend(others.into_iter().filter(is_news).collect::<Vec<_>>());
        sets
    }

    /// Whether a blob of this record is at hand, or may be fetched.
    pub fn may_have_blob(&self, job: Facts, record: &Record, digest: &Digest) -> bool {
        (Trust::is_downloaded(&record.scope) && self.remote(job).is_some())
            || self.run.project.cache(job.rule).has_blob(digest)
    }

    /// Makes sure that these blobs of a record, each with its size, are in the local cache. Says whether they are.
    pub fn fetch(&self, job: Facts, record: &Record, blobs: impl Iterator<Item = (Digest, u64)>) -> bool {
        let (cache, mut seen) = (self.run.project.cache(job.rule), HashSet::default());
        let lacking: Vec<_> = blobs.filter(|(digest, _)| seen.insert(*digest) && !cache.has_blob(digest)).collect();
        let Some(remote) = self.remote(job).filter(|_| !lacking.is_empty()) else { return lacking.is_empty() };
        let program =
            |node: &Node| if let Node::File { digest, executable: true, .. } = node { Some(*digest) } else { None };
        let programs: HashSet<_> =
            record.all_outputs().flat_map(|output| &output.entries).filter_map(|entry| program(&entry.node)).collect();
        in_parallel(&lacking, AT_ONCE, |&blob| remote.fetch(&record.scope, blob, programs.contains(&blob.0), cache))
    }

    /// Adds a record whose blobs are stored. `reads` is what it has beyond the parts that give `declared`.
    pub fn add_record(&self, job: Facts, key: &Digest, record: &Record, declared: &Digest, reads: &[Read]) {
        let cache = self.run.project.cache(job.rule);
        cache.add(key, record, declared, reads);
        // A cache that is full has not taken them, and others would count on them in vain.
        let has_blobs = || {
            let is_passed = |output| self.policy(job, output) == Materialize::Never;
            kept_blobs(job, record, is_passed).all(|(digest, _)| cache.has_blob(&digest))
        };
        if let Some(remote) = self.remote(job).filter(|_| has_blobs()) {
            remote.upload(Upload { cache: cache.clone(), key: *key, record: record.clone(), reads: reads.to_vec() });
        }
    }
}

/// Whether its job copied a link into some cache, and the link was stored as a link.
fn has_link_to_blob(record: &Record) -> bool {
    let leads_to_blob = |text: &[u8]| blob_behind(text).is_some() && text.contains_str("cache/");
    let mut entries = record.all_outputs().flat_map(|output| &output.entries);
    entries.any(|entry| matches!(&entry.node, Node::Link(text) if leads_to_blob(text)))
}

/// The blobs of a record that belong in a cache. `is_passed` tells the outputs that only pass from job to job.
pub fn kept_blobs(
    job: Facts,
    record: &Record,
    is_passed: impl Fn(usize) -> bool,
) -> impl Iterator<Item = (Digest, u64)> {
    let declared = record.outputs.iter().take(job.job.outputs.len()).enumerate();
    let outputs = declared.filter(move |(index, _)| !is_passed(*index)).map(|(_, output)| output);
    let blobs = outputs.chain(record.written.iter().map(|written| &written.output)).flat_map(Output::blobs);
    blobs.chain(record.replay).filter(move |_| job.rule.caching == Caching::Full)
}
