//! Shrinking this run's own scope of a remote. A remote does not learn of hits, so the oldest results go first.
//!
//! Objects whose names `ox` does not give are neither counted nor deleted.

use super::Remote;
use super::backend::{Listed, Trouble};
use super::folder::PART;
use super::format::{self, object};
use super::seal::{self, Sealed};
use crate::error::Result;
use crate::key::Digest;
use crate::store::{Collection, Evicted, Excess, Limits, Record};
use crate::sync::{in_parallel, lock};
use foldhash::HashMap;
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

/// The digest in the name of an object of this kind, and whether that is still being written. None if `ox` gives no
/// such name: `DIGEST`, then `.NUMBER` for a chunk of a blob, then perhaps `.TOKEN.part`.
fn parse_name(scope: &str, kind: &str, name: &str) -> Option<(Digest, bool)> {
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
    (object(scope, kind, &digest) == stem).then_some((digest, whole != name))
}

/// Does something for each item, side by side, and stops at the first error.
fn each<'a, T: Sync, R: Send>(items: &'a [T], act: impl Fn(&'a T) -> Result<R> + Sync) -> Result<Vec<R>> {
    let results = Mutex::new(Vec::new());
    in_parallel(&Vec::from_iter(items), AT_ONCE, |item| {
        let result = act(item);
        let is_ok = result.is_ok();
        lock(&results).push(result);
        is_ok
    });
    std::mem::take(&mut *lock(&results)).into_iter().collect()
}

impl Remote {
    /// Evicts down to the limits. Sizes are those after compression, and records and read sets count too.
    pub fn collect(&self, limits: &Limits) -> Result<Collection> {
        self.link.insist(format::check)?;
        let scope = &self.trust.scope;
        // A file that is being written must not go with an evicted result, nor an abandoned one stay with a kept result.
        let (mut doomed, mut disk_before, mut disk) = (Vec::new(), 0, 0);
        let mut list = |kind| -> Result<Vec<(Digest, Listed)>> {
            let mut whole = Vec::new();
            for object in self.link.insist(|backend| backend.list(&format!("{}/{kind}/", format::folder(scope))))? {
                let Some((digest, is_part)) = parse_name(scope, kind, &object.name) else { continue };
                disk_before += object.size;
                match is_part {
                    false => whole.push((digest, object)),
                    true if is_young(&object) => disk += object.size,
                    true => doomed.push(object.name),
                }
            }
            Ok(whole)
        };
        // Read sets are uploaded after their records, so each that is listed here has its record listed after it.
        let (chunks, read_sets, sealed) = (list("blobs")?, list("reads")?, list("records")?);
        let mut blobs = HashMap::<Digest, Chunks>::default();
        for (digest, object) in chunks {
            let chunks = blobs.entry(digest).or_default();
            (chunks.size, chunks.is_young) = (chunks.size + object.size, chunks.is_young || is_young(&object));
            chunks.names.push(object.name);
        }
        let size_before = blobs.values().map(|chunks| chunks.size).sum();

        // By the key of declared parts: how many records have it.
        let (mut records, mut users) = (Vec::new(), HashMap::<Digest, usize>::default());
        for ((key, object), record) in each(&sealed, |listed| Ok((listed, self.peek(&listed.1.name)?)))? {
            match record {
                Some(record) => {
                    let declared = record.declared_key();
                    *users.entry(declared).or_default() += 1;
                    records.push((key, object, record, declared));
                }
                None if is_young(object) => {}
                None => {
                    doomed.push(object.name.clone());
                    continue;
                }
            }
            disk += object.size;
        }
        for (digest, _) in records.iter().flat_map(|(_, _, record, _)| record.blobs()) {
            blobs.entry(digest).and_modify(|chunks| (chunks.holders, chunks.is_young) = (chunks.holders + 1, false));
        }
        let is_dead = |chunks: &Chunks| chunks.holders == 0 && !chunks.is_young;
        let mut size: u64 = blobs.values().filter(|chunks| !is_dead(chunks)).map(|chunks| chunks.size).sum();
        let read_sets: HashMap<_, _> = read_sets.into_iter().collect();
        disk += read_sets.iter().filter(|(key, _)| users.contains_key(key)).map(|(_, set)| set.size).sum::<u64>();

        records.sort_by_cached_key(|(key, _, record, _)| (limits.current.contains(*key), record.created, **key));
        let mut evicted = Vec::new();
        for (key, object, record, declared) in records {
            let age = crate::store::now().saturating_sub(Duration::from_secs(record.created));
            let is_old = limits.max_age.is_some_and(|most| age > most) && !limits.current.contains(key);
            if !is_old && limits.max_size.is_none_or(|most| size + disk <= most && most > 0) {
                continue;
            }
            let mut freed = 0;
            for (digest, _) in record.blobs() {
                blobs.entry(digest).and_modify(|chunks| {
                    chunks.holders -= 1;
                    freed += if chunks.holders == 0 { chunks.size } else { 0 };
                });
            }
            let left = users.entry(declared).or_insert(1);
            *left -= 1;
            let read_set = read_sets.get(&declared).filter(|_| *left == 0);
            (size, disk) = (size - freed, disk - object.size - read_set.map_or(0, |set| set.size));
            doomed.push(object.name.clone());
            evicted.push(Evicted {
                files: record.outputs.into_iter().map(|output| output.path).collect(),
                job: record.job,
                size: freed,
            });
        }
        let unused = read_sets.into_iter().filter(|(key, _)| users.get(key).is_none_or(|count| *count == 0));
        doomed.extend(unused.map(|(_, set)| set.name));

        let dead: Vec<_> = blobs.into_values().filter(is_dead).collect();
        if !limits.dry_run {
            // Records are deleted first, so that none is ever left without its blobs.
            for names in [doomed, dead.iter().flat_map(|chunks| chunks.names.clone()).collect()] {
                each(&names, |name| self.link.insist(|backend| backend.delete(name)))?;
            }
        }
        let disk_after = size + disk;
        let excess = limits.max_size.filter(|most| disk_after > *most).map(|max_size| Excess {
            cache: self.address().to_string(),
            max_size,
            in_use: disk_after,
            ..Excess::default()
        });
        Ok(Collection {
            size_before,
            size_after: size,
            disk_before,
            disk_after,
            removed_blobs: dead.len(),
            evicted,
            excesses: Vec::from_iter(excess),
            foreign: Vec::new(),
        })
    }

    /// Reads a record without checking its signature. It is None if the record is gone or damaged.
    fn peek(&self, name: &str) -> Result<Option<Record>> {
        let bytes = self.link.insist(|backend| match backend.get(name, seal::LARGEST) {
            Err(Trouble::TooLarge) => Ok(None),
            answer => answer,
        })?;
        Ok(bytes.and_then(|bytes| Sealed::decode(&bytes, name)?.peek()))
    }
}
