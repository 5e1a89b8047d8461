//! Shrinking this run's own scope of a remote. A remote does not learn of hits, so the oldest results go first.

use super::backend::{Listed, Trouble};
use super::blobs::blob_of;
use super::folder::PART;
use super::seal::{self, Sealed};
use super::{Remote, format};
use crate::error::Result;
use crate::key::Digest;
use crate::store::{Collection, Evicted, Limits, Record};
use crate::sync::{in_parallel, lock};
use foldhash::{HashMap, HashSet};
use std::sync::Mutex;
use std::time::Duration;

/// An object this young may belong to a record that is still on its way.
const GRACE: Duration = Duration::from_secs(3600);

const AT_ONCE: usize = 32;

#[derive(Default)]
struct Chunks {
    names: Vec<String>,
    size: u64,
    is_young: bool,
    holders: usize,
}

fn is_young(object: &Listed) -> bool {
    object.modified.and_then(|time| time.elapsed().ok()).is_none_or(|age| age < GRACE)
}

/// Does something for each item, side by side, and stops at the first error.
fn each<T: Sync, R: Send>(items: &[T], act: impl Fn(&T) -> Result<R> + Sync) -> Result<Vec<R>> {
    let results = Mutex::new(Vec::new());
    in_parallel(items, AT_ONCE, |item| {
        let result = act(item);
        let is_ok = result.is_ok();
        lock(&results).push(result);
        is_ok
    });
    std::mem::take(&mut *lock(&results)).into_iter().collect()
}

impl Remote {
    /// Sizes are those in the remote, after compression.
    pub fn collect(&self, limits: &Limits) -> Result<Collection> {
        self.link.insist(format::check)?;
        let scope = format::folder(&self.trust.scope);
        // A file that is being written must not go with an evicted result, nor an abandoned one stay with a kept result.
        let mut abandoned = Vec::new();
        let mut list = |kind| -> Result<Vec<Listed>> {
            let all = self.link.insist(|backend| backend.list(&format!("{scope}/{kind}/")))?;
            let (parts, whole): (Vec<_>, _) = all.into_iter().partition(|object| object.name.ends_with(PART));
            abandoned.extend(parts.into_iter().filter(|part| !is_young(part)).map(|part| part.name));
            Ok(whole)
        };
        let (mut blobs, mut doomed) = (HashMap::<Digest, Chunks>::default(), Vec::new());
        for (digest, object) in list("blobs")?.into_iter().filter_map(|object| Some((blob_of(&object.name)?, object))) {
            let chunks = blobs.entry(digest).or_default();
            (chunks.size, chunks.is_young) = (chunks.size + object.size, chunks.is_young || is_young(&object));
            chunks.names.push(object.name);
        }
        let size_before = blobs.values().map(|chunks| chunks.size).sum();

        // These are uploaded after their records, so each that is listed now has its record listed below.
        let (read_sets, mut records) = (list("reads")?, Vec::new());
        for (name, is_young, record) in
            each(&list("records")?, |object| Ok((object.name.clone(), is_young(object), self.peek(&object.name)?)))?
        {
            match record {
                Some(record) => records.push((name, record)),
                None => doomed.extend((!is_young).then_some(name)),
            }
        }
        for (digest, _) in records.iter().flat_map(|(_, record)| record.blobs()) {
            blobs.entry(digest).and_modify(|chunks| (chunks.holders, chunks.is_young) = (chunks.holders + 1, false));
        }
        let is_dead = |chunks: &Chunks| chunks.holders == 0 && !chunks.is_young;
        let mut size: u64 = blobs.values().filter(|chunks| !is_dead(chunks)).map(|chunks| chunks.size).sum();

        let is_current = |name: &str| blob_of(name).is_some_and(|key| limits.current.contains(&key));
        records.sort_by_cached_key(|(name, record)| (is_current(name), record.created, name.clone()));
        let (mut evicted, mut declared) = (Vec::new(), HashSet::default());
        for (name, record) in records {
            let age = crate::store::now().saturating_sub(Duration::from_secs(record.created));
            let is_old = limits.max_age.is_some_and(|most| age > most) && !is_current(&name);
            if !is_old && limits.max_size.is_none_or(|most| size <= most && most > 0) {
                declared.insert(record.declared_key());
                continue;
            }
            let mut freed = 0;
            for (digest, _) in record.blobs() {
                blobs.entry(digest).and_modify(|chunks| {
                    chunks.holders -= 1;
                    freed += if chunks.holders == 0 { chunks.size } else { 0 };
                });
            }
            size -= freed;
            doomed.push(name);
            evicted.push(Evicted {
                files: record.outputs.into_iter().map(|output| output.path).collect(),
                job: record.job,
                size: freed,
            });
        }
        let is_unused = |object: &Listed| blob_of(&object.name).is_some_and(|key| !declared.contains(&key));
        doomed.extend(read_sets.into_iter().filter(is_unused).map(|object| object.name).chain(abandoned));

        let dead: Vec<_> = blobs.into_values().filter(is_dead).collect();
        if !limits.dry_run {
            // Records first, so that none is ever left without its blobs.
            for names in [doomed, dead.iter().flat_map(|chunks| chunks.names.clone()).collect()] {
                each(&names, |name| self.link.insist(|backend| backend.delete(name)))?;
            }
        }
        Ok(Collection { size_before, size_after: size, removed_blobs: dead.len(), evicted })
    }

    /// None if it is gone or damaged.
    fn peek(&self, name: &str) -> Result<Option<Record>> {
        let bytes = self.link.insist(|backend| match backend.get(name, seal::LARGEST) {
            Err(Trouble::TooLarge) => Ok(None),
            answer => answer,
        })?;
        Ok(bytes.and_then(|bytes| Sealed::decode(&bytes, name)?.peek()))
    }
}
