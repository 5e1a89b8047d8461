//! Shrinking a cache.
//!
//! Blobs and rows go in one turn at the index, so no record or pin appears meanwhile. A running build loses nothing
//! that it cannot make again: a blob that vanishes under it is a miss. If the index or a shard cannot be read, nothing
//! is deleted.

use super::blobs::{blob_behind, detach};
use super::cache::{Cache, IS_COUNTED, PINS, PRESENCE, SIZE};
use super::catalog::remember_evicted;
use super::db::{Access, Batch, Rows};
use super::disk::now;
use super::disk::{self, is_absent};
use super::eviction::{EMPTY_INDEX, Evicted, Limits, Orphan, Plan, room_for_notes};
use super::inventory::Inventory;
use super::lock::{Hold, LockFile};
use super::row;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::key::Digest;
use crate::sync::lock;
use crate::workspace::{Workspace, path};
use bstr::BString;
use foldhash::HashSet;
use rayon::prelude::*;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// While a build is running, a blob or a pin this young may still be waiting for its record or its link.
const GRACE: Duration = Duration::from_secs(3600);

/// What was removed, or would be.
#[derive(Default)]
pub struct Collection {
    /// The sums of the blobs' lengths.
    pub size_before: u64,
    pub size_after: u64,
    /// The room that everything takes, records included.
    pub disk_before: u64,
    pub disk_after: u64,
    pub removed_blobs: usize,
    pub evicted: Vec<Evicted>,
    /// What is left in each cache that stays above its limit.
    pub excesses: Vec<Excess>,
    /// From each cache's folder that has any, an entry that `ox` did not make. Those are not counted.
    pub foreign: Vec<PathBuf>,
}

impl std::ops::AddAssign for Collection {
    fn add_assign(&mut self, other: Self) {
        self.size_before += other.size_before;
        self.size_after += other.size_after;
        self.disk_before += other.disk_before;
        self.disk_after += other.disk_after;
        self.removed_blobs += other.removed_blobs;
        self.evicted.extend(other.evicted);
        self.excesses.extend(other.excesses);
        self.foreign.extend(other.foreign);
    }
}

/// What is left in a cache that has evicted every result, and is still above its limit.
#[derive(Default, serde::Serialize)]
pub struct Excess {
    pub cache: String,
    pub max_size: u64,
    /// Blobs that symlinked outputs lead to.
    pub linked: u64,
    /// Files that a running build may need.
    pub in_use: u64,
    /// Results that were to be kept.
    pub kept: u64,
    /// Files with the names of blobs that do not hold what those names say.
    pub unknown: u64,
    /// The index and the folders.
    pub overhead: u64,
}

/// What one turn at the index did.
struct Swept {
    collection: Collection,
    /// The room that stays taken outside the index, and the room that the compacted index needs.
    files_size: u64,
    index_size: u64,
    left: Excess,
}

/// What is known before the rows are read.
struct Survey {
    inventory: Inventory,
    index_size: u64,
    real_dir: PathBuf,
    /// Keeps builds from storing or linking until it is dropped. None if one is at it already.
    exclusion: Option<LockFile>,
}

impl Cache {
    pub fn collect(&self, limits: &Limits) -> Result<Collection> {
        if is_absent(self.dir()) {
            return Ok(Collection::default());
        }
        // This process has added all its records.
        lock(&self.presence).take();
        let access = if limits.dry_run { Access::Read } else { Access::Write };
        let turn = || {
            self.index.with(access, |rows| match self.survey(limits) {
                Ok(survey) => self.sweep(&rows, limits, &survey).map(Some),
                Err(error) => Ok(Some(Err(error))),
            })
        };
        // A turn that meets damage ends there, and the next one repairs it. A dry run has none without an index.
        let swept = match turn()?.map_or_else(turn, |swept| Ok(Some(swept)))? {
            Some(swept) => swept?,
            None if limits.dry_run => return Ok(Collection::default()),
            None => {
                let error = Error::new(format!("the index of the cache `{}` stays damaged", self.name()));
                return Err(error.of_kind(ErrorKind::Damaged));
            }
        };
        let Swept { mut collection, files_size, index_size, left } = swept;
        let is_over = |index: u64| limits.max_size.is_some_and(|most| files_size + index > most);
        if !limits.dry_run {
            self.index.close();
        }
        let mut index = self.index.disk_size()?;
        if index > index_size && (is_over(index) || index / 2 > index_size) {
            index =
                if limits.dry_run { index_size } else { self.index.compact().and_then(|()| self.index.disk_size())? };
        }
        collection.disk_after = files_size + index;
        if let Some(max_size) = limits.max_size.filter(|_| is_over(index)) {
            let overhead = collection.disk_after - left.linked - left.in_use - left.unknown;
            collection.excesses.push(Excess { cache: self.name(), max_size, overhead, ..left });
        }
        Ok(collection)
    }

    fn survey(&self, limits: &Limits) -> Result<Survey> {
        let presence = self.index.lock_file()?;
        let is_alone = match limits.dry_run {
            true => !presence.is_contended(PRESENCE, Hold::Exclusive),
            false => presence.attempt(PRESENCE, Hold::Exclusive)?,
        };
        Ok(Survey {
            inventory: self.inventory()?,
            index_size: self.index.disk_size()?,
            real_dir: self.real_dir()?,
            exclusion: is_alone.then_some(presence),
        })
    }

    fn real_dir(&self) -> Result<PathBuf> {
        self.dir().canonicalize().context(|| format!("cannot examine `{}`", self.name()))
    }

    /// Evicts down to the limits. The outer error is for unreadable rows, the inner for a file that cannot be removed.
    fn sweep(&self, rows: &Rows, limits: &Limits, survey: &Survey) -> Result<Result<Swept>, rocksdb::Error> {
        let inventory = &survey.inventory;
        let is_young = |time: Duration| survey.exclusion.is_none() && now().saturating_sub(time) < GRACE;
        let complete_since = if rows.is_partial { Duration::MAX } else { self.index.complete_since() };
        let judge = |modified: Duration| match modified {
            _ if is_young(modified) => Orphan::Awaited,
            _ if modified < complete_since => Orphan::Stray,
            _ => Orphan::Needless,
        };

        let mut plan = Plan::new(inventory, limits);
        let (in_use, litter): (Vec<_>, Vec<_>) =
            inventory.temporaries.iter().partition(|(_, file)| is_young(file.modified));
        plan.files_size -= litter.iter().map(|(_, file)| file.disk).sum::<u64>();
        let pins = live_pins(&self.invocation.workspace, rows, &survey.real_dir, &mut plan.batch, is_young)?;
        pins.iter().for_each(|(digest, link)| plan.pin(*digest, size_of::<Digest>() + link.len()));
        plan.choose(rows, limits, judge, |digest| self.is_intact(digest))?;

        let mut left = Excess { in_use: in_use.iter().map(|(_, file)| file.disk).sum(), ..Excess::default() };
        let (linked, dead) =
            (HashSet::from_iter(pins.iter().map(|(digest, _)| digest)), HashSet::from_iter(&plan.dead));
        let mut size_after = 0;
        for (digest, blob) in inventory.blobs.iter().filter(|(digest, _)| !dead.contains(digest)) {
            size_after += blob.length;
            match judge(blob.modified) {
                _ if linked.contains(digest) => left.linked += blob.disk,
                _ if !limits.kept.is_empty() => left.kept += blob.disk,
                Orphan::Awaited => left.in_use += blob.disk,
                Orphan::Stray | Orphan::Needless => left.unknown += blob.disk,
            }
        }

        let mut removed = Ok(());
        if !limits.dry_run {
            remember_evicted(rows, &mut plan.batch, &plan.keys, room_for_notes(limits))?;
            removed = self.remove_files(&plan, litter.iter().map(|(file, _)| file));
            plan.batch.put(SIZE, b"", &if removed.is_ok() { plan.files_size } else { inventory.disk_size() });
            plan.batch.put(SIZE, IS_COUNTED, &());
            rows.write(&plan.batch);
        }
        let collection = Collection {
            size_before: inventory.size(),
            size_after,
            disk_before: inventory.disk_size() + survey.index_size,
            removed_blobs: plan.dead.len(),
            evicted: plan.evicted,
            foreign: Vec::from_iter(inventory.foreign.as_deref().map(|entry| self.shown(entry).into())),
            ..Collection::default()
        };
        Ok(removed.map(|()| Swept { collection, files_size: plan.files_size, index_size: plan.index_size, left }))
    }

    /// Removes all that it can, and then fails if anything is left.
    fn remove_files<'a>(&self, plan: &Plan, litter: impl Iterator<Item = &'a PathBuf>) -> Result<()> {
        let failed = |file: &PathBuf| format!("cannot remove `{}`", self.shown(file));
        let remove_blob = |digest| self.blobs.remove(digest).context(|| failed(&self.blob(digest))).err();
        let mut errors: Vec<_> = plan.dead.par_iter().filter_map(remove_blob).collect();
        errors.extend(litter.filter_map(|file| disk::found(std::fs::remove_file(file)).context(|| failed(file)).err()));
        // A shard stays if it has gained a blob, or holds somebody else's file.
        plan.empty_shards().for_each(|first| drop(std::fs::remove_dir(self.blobs.shard(first))));
        errors.into_iter().next().map_or(Ok(()), |error| Err(error.hint("check who may write to its folder")))
    }

    /// Empties the cache. Links into it become copies first, in whichever workspace they are.
    pub fn clear(&self) -> Result<Collection> {
        if is_absent(self.dir()) {
            return Ok(Collection::default());
        }
        let real_dir = self.real_dir()?;
        let pins = self.index.with(Access::Read, |rows| {
            live_pins(&self.invocation.workspace, &rows, &real_dir, &mut Batch::default(), |_| false)
        })?;
        for (_, link) in pins {
            // A link that stays keeps its blob.
            if let Err(error) = self.invocation.workspace.place(&link).and_then(|place| detach(&place)) {
                self.invocation.warn(&error);
            }
        }
        self.collect(&Limits { max_size: Some(0), ..Limits::default() })
    }

    /// An upper bound on what `du` will report once the index is closed. It is None unless this process has added rows.
    pub fn tally(&self) -> Result<Option<u64>> {
        self.save_uses();
        if self.blobs.added.load(Relaxed) > 0 {
            self.write(|_, _| Ok(()));
        }
        if !self.has_grown.load(Relaxed) || self.check_index().is_err() {
            return Ok(None);
        }
        let sum = |rows: Rows| Ok(rows.get::<()>(SIZE, IS_COUNTED)?.zip(rows.get::<u64>(SIZE, b"")?.or(Some(0))));
        let files_size = match self.index.with(Access::Read, sum)? {
            Some(((), sum)) => sum,
            None => {
                let counted = self.inventory()?.disk_size();
                self.write(|_, batch| {
                    batch.put(SIZE, b"", &counted);
                    batch.put(SIZE, IS_COUNTED, &());
                    Ok(())
                });
                counted
            }
        };
        Ok(Some(files_size.saturating_add(self.index.disk_size()? + EMPTY_INDEX)))
    }
}

/// The links that still lead to their blobs, or are about to. The other pins are deleted in `batch`.
fn live_pins(
    workspace: &Workspace,
    rows: &Rows,
    real_dir: &std::path::Path,
    batch: &mut Batch,
    is_young: impl Fn(Duration) -> bool,
) -> Result<Vec<(Digest, BString)>, rocksdb::Error> {
    let mut live = Vec::new();
    rows.scan(PINS, b"", |key, time| {
        let Some((digest, link)) = key.split_first_chunk() else { return batch.delete(PINS, key) };
        let (digest, link) = (Digest(*digest), path::join(path::bytes(real_dir), link));
        // A link in a workspace that this user cannot look into may well be there.
        let may_lead_here = workspace.stat(&link).map_or(true, |stat| {
            stat.is_link && workspace.link_text(&link).map_or(true, |text| blob_behind(&text) == Some(digest))
        });
        if may_lead_here || is_young(Duration::from_micros(row::decode(time).unwrap_or(0))) {
            live.push((digest, link));
        } else {
            batch.delete(PINS, key);
        }
    })?;
    Ok(live)
}
