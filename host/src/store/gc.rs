//! Shrinking a cache.
//!
//! It all happens in one turn at the index, so no record or pin appears meanwhile. A running build loses nothing
//! that it cannot make again: a blob that vanishes under it is a miss.

use super::Record;
use super::blobs::{blob_behind, detach};
use super::cache::{Cache, PINS, PRESENCE, READ_SETS, RECORDS, SIZE, USES, now};
use super::catalog::remember_evicted;
use super::db::{Access, Batch, Rows};
use super::lock::Hold;
use crate::error::Result;
use crate::key::Digest;
use crate::workspace::{Stat, path};
use bstr::BString;
use foldhash::{HashMap, HashSet};
use rayon::prelude::*;
use std::time::Duration;

/// While a build is running, a blob or a pin this young may still be waiting for its record or its link.
const GRACE: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct Limits {
    pub max_size: Option<u64>,
    pub max_age: Option<Duration>,
    /// The keys behind this workspace's outputs. They go last, and never by age.
    pub current: HashSet<Digest>,
    pub dry_run: bool,
}

/// What was removed, or would be.
#[derive(Default)]
pub struct Collection {
    pub size_before: u64,
    pub size_after: u64,
    pub removed_blobs: usize,
    pub evicted: Vec<Evicted>,
}

impl std::ops::AddAssign for Collection {
    fn add_assign(&mut self, other: Self) {
        self.size_before += other.size_before;
        self.size_after += other.size_after;
        self.removed_blobs += other.removed_blobs;
        self.evicted.extend(other.evicted);
    }
}

pub struct Evicted {
    pub job: String,
    pub files: Vec<BString>,
    /// The bytes that only this result held.
    pub size: u64,
}

struct Blob {
    size: u64,
    is_young: bool,
    /// How many records and links need it.
    holders: usize,
}

struct Kept {
    key: Digest,
    /// The key of its declared parts.
    declared: Digest,
    blobs: Vec<Digest>,
    last_use: Duration,
    job: String,
    files: Vec<BString>,
}

impl Cache {
    pub fn collect(&self, limits: &Limits) -> Result<Collection> {
        if !self.dir().exists() {
            return Ok(Collection::default());
        }
        let access = if limits.dry_run { Access::Read } else { Access::Write };
        self.index.with(access, |rows| {
            let is_busy = self.presence_file().is_ok_and(|file| file.is_contended(PRESENCE, Hold::Exclusive));
            let is_young = |time: Duration| is_busy && now().saturating_sub(time) < GRACE;
            let (mut batch, mut blobs) = (Batch::default(), self.list_blobs(is_young));
            let size_before = blobs.values().map(|blob| blob.size).sum();

            let mut records = read_records(&rows, &mut batch)?;
            let pins = self.live_pins(&rows, &mut batch, is_young)?;
            for digest in records.iter().flat_map(|kept| &kept.blobs).chain(pins.iter().map(|(digest, _)| digest)) {
                blobs.entry(*digest).and_modify(|blob| (blob.holders, blob.is_young) = (blob.holders + 1, false));
            }
            let is_dead = |blob: &Blob| blob.holders == 0 && !blob.is_young;
            let mut size: u64 = blobs.values().filter(|blob| !is_dead(blob)).map(|blob| blob.size).sum();

            records.sort_by_key(|kept| (limits.current.contains(&kept.key), kept.last_use));
            let (mut evicted, mut keys, mut declared) = (Vec::new(), Vec::new(), HashSet::default());
            for kept in records {
                let is_old = limits.max_age.is_some_and(|age| now().saturating_sub(kept.last_use) > age);
                let is_over = limits.max_size.is_some_and(|most| size > most || most == 0);
                if !is_over && (!is_old || limits.current.contains(&kept.key)) {
                    declared.insert(kept.declared);
                    continue;
                }
                let mut freed = 0;
                for digest in &kept.blobs {
                    blobs.entry(*digest).and_modify(|blob| {
                        blob.holders -= 1;
                        freed += if blob.holders == 0 { blob.size } else { 0 };
                    });
                }
                size -= freed;
                [RECORDS, USES].into_iter().for_each(|table| batch.delete(table, &kept.key.0));
                keys.push(kept.key);
                evicted.push(Evicted { job: kept.job, files: kept.files, size: freed });
            }
            rows.scan(READ_SETS, b"", |key, _| {
                if !key.try_into().is_ok_and(|key| declared.contains(&Digest(key))) {
                    batch.delete(READ_SETS, key);
                }
            })?;

            let dead: Vec<_> = blobs.iter().filter(|(_, blob)| is_dead(blob)).map(|(digest, _)| *digest).collect();
            if !limits.dry_run {
                remember_evicted(&rows, &mut batch, &keys)?;
                batch.put(SIZE, b"", &size);
                rows.write(batch);
                dead.par_iter().for_each(|digest| _ = self.blobs.remove(digest));
                self.remove_temporaries(is_young);
            }
            Ok(Collection { size_before, size_after: size, removed_blobs: dead.len(), evicted })
        })
    }

    /// Empties the cache. Links into it become copies first, in whichever workspace they are.
    pub fn clear(&self) -> Result<Collection> {
        let pins = self.index.with(Access::Read, |rows| self.live_pins(&rows, &mut Batch::default(), |_| false))?;
        for (_, link) in pins {
            // A link that stays keeps its blob.
            if let Err(error) = self.workspace.place(&link).and_then(|place| detach(&place)) {
                log::warn!("{error}");
            }
        }
        self.collect(&Limits { max_size: Some(0), ..Limits::default() })
    }

    /// The number of blobs, and their bytes.
    pub fn measure(&self) -> (usize, u64) {
        let blobs = self.list_blobs(|_| false);
        (blobs.len(), blobs.values().map(|blob| blob.size).sum())
    }

    fn list_blobs(&self, is_young: impl Fn(Duration) -> bool + Sync) -> HashMap<Digest, Blob> {
        let blob = |entry: std::fs::DirEntry| {
            let (digest, metadata) = (blob_behind(path::bytes(&entry.path()))?, entry.metadata().ok()?);
            Some((digest, Blob { size: metadata.len(), is_young: is_young(modified(&metadata)), holders: 0 }))
        };
        let shards = self.blobs.shards().into_par_iter();
        shards
            .flat_map_iter(|shard| std::fs::read_dir(shard).into_iter().flatten().flatten().filter_map(&blob))
            .collect()
    }

    /// The links that still lead to their blobs. The other pins are deleted in `batch`.
    fn live_pins(
        &self,
        rows: &Rows,
        batch: &mut Batch,
        is_young: impl Fn(Duration) -> bool,
    ) -> Result<Vec<(Digest, BString)>, rocksdb::Error> {
        let cache = self.dir().canonicalize().unwrap_or_default();
        let mut live = Vec::new();
        rows.scan(PINS, b"", |key, time| {
            let Some((digest, link)) = key.split_first_chunk() else { return batch.delete(PINS, key) };
            let (digest, link) = (Digest(*digest), path::join(path::bytes(&cache), link));
            // A link in a workspace that this user cannot look into may well be there.
            let leads_here = Stat::of(&link).map_or(true, |stat| {
                stat.is_link && Stat::link_text(&link).is_ok_and(|text| blob_behind(&text) == Some(digest))
            });
            if leads_here || is_young(Duration::from_micros(postcard::from_bytes(time).unwrap_or(0))) {
                live.push((digest, link));
            } else {
                batch.delete(PINS, key);
            }
        })?;
        Ok(live)
    }

    fn remove_temporaries(&self, is_young: impl Fn(Duration) -> bool) {
        for entry in std::fs::read_dir(self.blobs.temporaries()).into_iter().flatten().flatten() {
            if entry.metadata().is_ok_and(|metadata| !is_young(modified(&metadata))) {
                let _ = std::fs::remove_file(entry.path());
            }
        }
    }
}

fn modified(metadata: &std::fs::Metadata) -> Duration {
    metadata.modified().ok().and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok()).unwrap_or_default()
}

/// Records that cannot be decoded are deleted in `batch`.
fn read_records(rows: &Rows, batch: &mut Batch) -> Result<Vec<Kept>, rocksdb::Error> {
    let mut uses = HashMap::default();
    rows.scan(USES, b"", |key, time| uses.extend(postcard::from_bytes(time).map(|time: u64| (key.to_vec(), time))))?;
    let mut records = Vec::new();
    rows.scan(RECORDS, b"", |key, value| match (key.try_into(), postcard::from_bytes::<Record>(value)) {
        (Ok(digest), Ok(record)) => records.push(Kept {
            key: Digest(digest),
            declared: record.declared_key(),
            blobs: record.blobs().map(|(digest, _)| digest).collect(),
            last_use: Duration::from_micros(uses.get(key).copied().unwrap_or(0)),
            files: record.all_outputs().map(|output| output.path.clone()).collect(),
            job: record.job,
        }),
        _ => [RECORDS, USES].into_iter().for_each(|table| batch.delete(table, key)),
    })?;
    Ok(records)
}
