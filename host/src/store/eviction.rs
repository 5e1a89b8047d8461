//! Choosing what leaves a cache, so that `du` reports no more than its limit. Nothing is deleted here.
//!
//! The blobs are measured. The index gives room back only when it is compacted, so its size is reckoned from its
//! rows, and rather too high than too low.

use super::cache::{FAILED, LATEST, READ_SETS, RECORDS, USES};
use super::db::{Batch, Rows};
use super::disk::now;
use super::inventory::Inventory;
use super::{Record, row};
use crate::key::Digest;
use bstr::BString;
use foldhash::{HashMap, HashSet};
use std::time::Duration;

#[derive(Default)]
pub struct Limits {
    /// The largest size that `du` may report for the cache.
    pub max_size: Option<u64>,
    pub max_age: Option<Duration>,
    /// The keys behind this workspace's outputs. They go last, and never by age.
    pub current: HashSet<Digest>,
    /// The keys that never go.
    pub kept: HashSet<Digest>,
    pub dry_run: bool,
}

pub struct Evicted {
    pub job: String,
    pub files: Vec<BString>,
    /// The bytes that only this result held.
    pub size: u64,
}

/// What an index without rows takes: RocksDB's own small files, and their folder.
pub const EMPTY_INDEX: u64 = 64 << 10;

/// What a row takes in a compacted index, at most.
pub fn row_size(key: usize, value: usize) -> u64 {
    (key + value + value / 128 + 32) as u64
}

/// The room for the notes on evicted results.
pub fn room_for_notes(limits: &Limits) -> u64 {
    (limits.max_size.unwrap_or(u64::MAX) / 50).clamp(8 << 10, 1 << 20)
}

/// A record, as far as eviction needs to know it.
struct Kept {
    key: Digest,
    /// The key of its declared parts.
    declared: Digest,
    blobs: Vec<Digest>,
    last_use: Duration,
    rows_size: u64,
    /// The keys of the rows of `LATEST` that name it.
    pointers: Vec<Vec<u8>>,
    job: String,
    files: Vec<BString>,
}

/// Why a blob that no record names may still be needed.
#[derive(Clone, Copy, PartialEq)]
pub enum Orphan {
    Needless,
    /// A running build may be about to add its record.
    Awaited,
    /// It is older than the index, which has lost the records and the pins of that time.
    Stray,
}

pub struct Plan<'a> {
    inventory: &'a Inventory,
    /// By blob: how many records and links need it.
    holders: HashMap<Digest, usize>,
    /// By shard: how many of its blobs stay.
    staying: HashMap<u8, usize>,
    /// By the key of declared parts: how many records have it, and the size of its row of read sets.
    read_sets: HashMap<Digest, (usize, u64)>,
    /// The room that the blobs and the folders will take.
    pub files_size: u64,
    /// The room that the index will take, once it is compacted.
    pub index_size: u64,
    pub dead: Vec<Digest>,
    pub keys: Vec<Digest>,
    pub evicted: Vec<Evicted>,
    /// The rows to delete.
    pub batch: Batch,
}

impl<'a> Plan<'a> {
    pub fn new(inventory: &'a Inventory, limits: &Limits) -> Self {
        let mut staying = HashMap::<u8, usize>::default();
        inventory.blobs.keys().for_each(|digest| *staying.entry(digest.0[0]).or_default() += 1);
        let empty = inventory.shards.iter().filter(|(first, _)| !staying.contains_key(first));
        let files_size = inventory.disk_size() - empty.map(|(_, size)| size).sum::<u64>();
        let (holders, read_sets, dead, keys, evicted, batch) = Default::default();
        let index_size = EMPTY_INDEX + room_for_notes(limits);
        Self { inventory, holders, staying, read_sets, files_size, index_size, dead, keys, evicted, batch }
    }

    /// Keeps a blob, whatever the limits, for a link whose pin has a key of this length.
    pub fn pin(&mut self, digest: Digest, key_length: usize) {
        *self.holders.entry(digest).or_default() += 1;
        self.index_size += row_size(key_length, size_of::<u64>());
    }

    /// Needless orphans always go. Then go strays and failed calls, and last results, the longest unused first.
    /// `is_own` says whether an orphan is a blob at all, and not another program's file with such a name.
    pub fn choose(
        &mut self,
        rows: &Rows,
        limits: &Limits,
        judge: impl Fn(Duration) -> Orphan,
        is_own: impl Fn(&Digest) -> bool,
    ) -> Result<(), rocksdb::Error> {
        let (mut records, mut failures) = (self.read_records(rows)?, Vec::new());
        rows.scan(FAILED, b"", |key, value| failures.push((key.to_vec(), row_size(key.len(), value.len()))))?;
        self.index_size += failures.iter().map(|(_, size)| size).sum::<u64>();
        let is_old = |time: Duration| limits.max_age.is_some_and(|age| now().saturating_sub(time) > age);

        let orphans = self.inventory.blobs.iter().filter(|(digest, _)| !self.holders.contains_key(digest));
        let mut orphans: Vec<_> =
            orphans.map(|(digest, blob)| (judge(blob.modified), blob.modified, *digest)).collect();
        orphans.sort_by_key(|(kind, modified, _)| (*kind != Orphan::Needless, *modified));
        for (kind, modified, digest) in orphans {
            let is_due = self.is_over(limits) || is_old(modified);
            if (kind == Orphan::Needless || (kind == Orphan::Stray && is_due)) && is_own(&digest) {
                self.remove_blob(digest);
            }
        }

        for (key, size) in failures {
            let time = Duration::from_micros(key.first_chunk().copied().map_or(0, u64::from_be_bytes));
            if self.is_over(limits) || is_old(time) {
                self.index_size -= size;
                self.batch.delete(FAILED, &key);
            }
        }

        records.sort_by_key(|kept| (limits.current.contains(&kept.key), kept.last_use));
        for kept in records.into_iter().filter(|kept| !limits.kept.contains(&kept.key)) {
            if self.is_over(limits) || (is_old(kept.last_use) && !limits.current.contains(&kept.key)) {
                self.evict(kept);
            }
        }
        Ok(())
    }

    /// The shards in which no blob stays.
    pub fn empty_shards(&self) -> impl Iterator<Item = u8> {
        self.inventory.shards.keys().copied().filter(|first| self.staying.get(first).is_none_or(|count| *count == 0))
    }

    fn is_over(&self, limits: &Limits) -> bool {
        limits.max_size.is_some_and(|most| self.files_size + self.index_size > most)
    }

    /// Marks a blob for removal, and gives its length.
    fn remove_blob(&mut self, digest: Digest) -> u64 {
        let (Some(blob), Some(staying)) = (self.inventory.blobs.get(&digest), self.staying.get_mut(&digest.0[0]))
        else {
            return 0;
        };
        *staying -= 1;
        let shard = self.inventory.shards.get(&digest.0[0]).filter(|_| *staying == 0);
        self.files_size -= blob.disk + shard.unwrap_or(&0);
        self.dead.push(digest);
        blob.length
    }

    fn evict(&mut self, kept: Kept) {
        let mut size = 0;
        for digest in kept.blobs {
            let holders = self.holders.entry(digest).or_insert(1);
            *holders -= 1;
            if *holders == 0 {
                size += self.remove_blob(digest);
            }
        }
        if let Some((users, row)) = self.read_sets.get_mut(&kept.declared) {
            *users -= 1;
            if *users == 0 && *row > 0 {
                self.index_size -= *row;
                self.batch.delete(READ_SETS, &kept.declared.0);
            }
        }
        self.index_size -= kept.rows_size;
        [RECORDS, USES].into_iter().for_each(|table| self.batch.delete(table, &kept.key.0));
        kept.pointers.iter().for_each(|pointer| self.batch.delete(LATEST, pointer));
        self.keys.push(kept.key);
        self.evicted.push(Evicted { job: kept.job, files: kept.files, size });
    }

    /// Adds all records to the plan. Those that cannot be decoded are deleted, and so are the rows that belong to none.
    fn read_records(&mut self, rows: &Rows) -> Result<Vec<Kept>, rocksdb::Error> {
        let (mut uses, mut records) = (HashMap::default(), Vec::new());
        rows.scan(USES, b"", |key, time| uses.extend(row::decode::<u64>(time).map(|time| (key.to_vec(), time))))?;
        rows.scan(RECORDS, b"", |key, value| match (key.try_into(), row::decode::<Record>(value)) {
            (Ok(digest), Some(record)) => records.push(Kept {
                key: Digest(digest),
                declared: record.declared_key(),
                blobs: record.blobs().map(|(digest, _)| digest).collect(),
                last_use: Duration::from_micros(uses.remove(key).unwrap_or(0)),
                rows_size: row_size(key.len(), value.len()) + row_size(key.len(), size_of::<u64>()),
                pointers: Vec::new(),
                files: record.all_outputs().map(|output| output.path.clone()).collect(),
                job: record.job,
            }),
            _ => self.batch.delete(RECORDS, key),
        })?;
        uses.keys().for_each(|key| self.batch.delete(USES, key));
        let mut pointers = HashMap::<Option<Digest>, Vec<_>>::default();
        rows.scan(LATEST, b"", |key, value| pointers.entry(row::decode(value)).or_default().push(key.to_vec()))?;
        for kept in &mut records {
            kept.pointers = pointers.remove(&Some(kept.key)).unwrap_or_default();
            kept.rows_size += kept.pointers.iter().map(|key| row_size(key.len(), size_of::<Digest>())).sum::<u64>();
            kept.blobs.iter().for_each(|digest| *self.holders.entry(*digest).or_default() += 1);
            self.read_sets.entry(kept.declared).or_default().0 += 1;
            self.index_size += kept.rows_size;
        }
        pointers.values().flatten().for_each(|key| self.batch.delete(LATEST, key));
        rows.scan(READ_SETS, b"", |key, value| {
            match key.try_into().ok().and_then(|key| self.read_sets.get_mut(&Digest(key))) {
                Some((_, row)) => {
                    *row = row_size(key.len(), value.len());
                    self.index_size += *row;
                }
                None => self.batch.delete(READ_SETS, key),
            }
        })?;
        Ok(records)
    }
}
