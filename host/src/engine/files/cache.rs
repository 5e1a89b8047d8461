//! The file cache: what paths hold, read as rarely as the validator allows.
//!
//! A stat is good until the next epoch, which begins whenever something may have been written. A digest is good for as
//! long as its stat stays the same.

use super::disk::Disk;
use super::probe::{Moment, Probe, Strictness};
use crate::action::{Interner, PathId};
use crate::engine::results::PendingWrites;
use crate::error::Result;
use crate::invocation::Invocation;
use crate::key::{Content, Digest};
use crate::plugin::Plugin;
use crate::store::{Aspect, FileRow, Read, Snapshot};
use crate::sync::{Unpoisoned, lock};
use crate::workspace::tree::{self, View};
use crate::workspace::{Kind, LARGE_FILE, Stat, Time, path};
use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use rayon::prelude::*;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, RwLock};

/// Why a digest is believed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Proof {
    /// The stamp has changed, but the validator says that the content has not.
    Validator,
    /// The file was hashed within the tick of its last change, so a second write may hide behind the same stamp.
    Racy,
    Stamp,
}

#[derive(Default)]
struct Slot {
    stat: Stat,
    /// The epoch in which the stat was last taken, and the one in which it last changed. Zero means never.
    taken: u32,
    since: u32,
    digest: Option<(Digest, Proof)>,
    /// The earlier digest and `since`, if only the link count seems to have changed. An equal digest brings `since`
    /// back.
    before_link: Option<Box<(Digest, u32)>>,
    /// The validator is asked only at first sight. After that, the slot knows better than the state's row.
    is_asked: bool,
}

/// When a digest from the state still holds.
#[derive(Clone, Copy, Default)]
pub struct Validation<'a> {
    /// Without a validator, it holds only for the very same stamp.
    pub validator: Option<&'a Plugin>,
    /// Whatever the validator says, it holds for the very same stamp of a file above this size on a local disk.
    pub stamps_above: Option<u64>,
}

pub struct FileCache<'a> {
    pub disk: Disk<'a>,
    paths: &'a Interner,
    snapshot: &'a Snapshot,
    pending: &'a PendingWrites<'a>,
    validation: Validation<'a>,
    epoch: AtomicU32,
    /// The slots of the planned paths, by `PathId`.
    slots: Vec<Mutex<Slot>>,
    others: Mutex<HashMap<BString, Arc<Mutex<Slot>>>>,
    /// Input folders as quick probes found them, each with its epoch.
    folders: Mutex<HashMap<BString, (u32, Content)>>,
    /// What the outputs that are not in place would hold.
    deferred: RwLock<HashMap<BString, Content>>,
    /// How often `deferred` has changed.
    deferrals: AtomicU32,
    /// The files to hash once more before their stamps are kept.
    unsettled: Mutex<Vec<BString>>,
}

/// What was worked out from files, deferred ones included, holds for as long as the cache's version stays the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version(u32, u32);

/// While this is alive, something other than the materializer may write anywhere. No stat outlasts its start or its end.
pub struct Writer<'a> {
    epoch: &'a AtomicU32,
    start: Moment,
}

impl Writer<'_> {
    /// Ends the writing, and gives the moment at which it began.
    pub fn finish(self) -> Moment {
        self.start
    }
}

impl Drop for Writer<'_> {
    fn drop(&mut self) {
        self.epoch.fetch_add(1, SeqCst);
    }
}

impl<'a> FileCache<'a> {
    /// `stats` are those that the planner has just taken of `paths`.
    pub fn new(
        invocation: &'a Invocation,
        (paths, mut stats): (&'a Interner, Vec<Option<Stat>>),
        (snapshot, pending): (&'a Snapshot, &'a PendingWrites<'a>),
        validation: Validation<'a>,
    ) -> Result<Self> {
        const BATCH: usize = 2048;
        let slot = |stat: Option<Stat>| {
            stat.map(|stat| Slot { stat, taken: 1, since: 1, ..Slot::default() }).unwrap_or_default()
        };
        stats.resize(paths.len(), None);
        let mut slots: Vec<_> = stats.into_par_iter().with_min_len(BATCH).map(|stat| Mutex::new(slot(stat))).collect();
        slots.par_chunks_mut(BATCH).enumerate().try_for_each(|(batch, slots)| {
            let named = (batch * BATCH..paths.len()).map(|index| &paths[PathId::new(index)]);
            recall(
                Disk(invocation),
                snapshot,
                validation,
                named.zip(slots.iter_mut().map(|slot| slot.get_mut().unpoisoned())),
            )
        })?;
        let (disk, epoch) = (Disk(invocation), 1.into());
        let (others, folders, deferred, deferrals, unsettled) = Default::default();
        Ok(Self {
            disk,
            paths,
            snapshot,
            pending,
            validation,
            epoch,
            slots,
            others,
            folders,
            deferred,
            deferrals,
            unsettled,
        })
    }

    fn epoch(&self) -> u32 {
        self.epoch.load(SeqCst)
    }

    pub fn version(&self) -> Version {
        Version(self.epoch(), self.deferrals.load(SeqCst))
    }

    pub fn writer(&self) -> Writer<'_> {
        Writer { epoch: &self.epoch, start: Moment::now(self.epoch.fetch_add(1, SeqCst) + 1) }
    }

    pub fn moment(&self) -> Moment {
        Moment::now(self.epoch.load(SeqCst))
    }

    pub(super) fn invalidate(&self) {
        self.epoch.fetch_add(1, SeqCst);
    }

    /// Begins a new epoch if somebody outside this run may have written, as another run or a library's caller may.
    pub fn invalidate_if(&self, others_may_have_written: bool) {
        if others_may_have_written {
            self.invalidate();
        }
    }

    /// A file of `probe` that may have changed since `start`. Within the same tick, only an earlier stat can tell.
    pub fn changed_since(&self, start: Moment, probe: &Probe) -> Result<Option<BString>> {
        for (file, _) in probe.stats.iter().filter(|(_, stat)| start.may_precede(&stat.stamp)) {
            if self.with_slot(file, None, |slot| Ok(slot.since >= start.epoch))? {
                return Ok(Some(file.clone()));
            }
        }
        Ok(None)
    }

    /// Acts on the path's slot, with a stat of this epoch in it: `found`, if the caller has just taken one.
    fn with_slot<T>(&self, file: &[u8], found: Option<Stat>, act: impl FnOnce(&mut Slot) -> Result<T>) -> Result<T> {
        let other;
        let mut slot = lock(match self.paths.get(file) {
            Some(id) => &self.slots[id.index()],
            None => {
                other = lock(&self.others).entry(file.into()).or_default().clone();
                &other
            }
        });
        let epoch = self.epoch();
        if found.is_some() || slot.taken != epoch {
            let stat = found.map_or_else(|| self.disk.stat(file), Ok)?;
            if stat != slot.stat || slot.taken == 0 {
                let before = slot.digest.map(|(digest, _)| Box::new((digest, slot.since))).or(slot.before_link.take());
                slot.before_link = before.filter(|_| stat.may_be_relinked(&slot.stat));
                (slot.stat, slot.since, slot.digest) = (stat, self.epoch(), None);
            }
            // The epoch in which `found` was taken is not known, so it does not make the slot current.
            slot.taken = if found.is_some() { slot.taken.max(1) } else { epoch };
        }
        act(&mut slot)
    }

    pub fn stat(&self, file: &[u8]) -> Result<Stat> {
        self.with_slot(file, None, |slot| Ok(slot.stat))
    }

    /// Takes a new stat of a path that is about to be used or replaced. The user may have written there within this epoch.
    pub(super) fn stat_anew(&self, file: &[u8]) -> Result<Stat> {
        self.with_slot(file, Some(self.disk.stat(file)?), |slot| Ok(slot.stat))
    }

    /// What a path holds as seen in `view`, with `tree::FOLDER` for a folder.
    fn entry(&self, file: &[u8], found: Option<Stat>, view: View, probe: &mut Probe) -> Result<Content> {
        self.with_slot(file, found, |slot| {
            let stat = slot.stat;
            match stat.kind {
                _ if probe.strictness == Strictness::Quick || view != View::Input => {}
                Kind::File | Kind::Absent => probe.stats.push((file.into(), stat)),
                Kind::Folder => probe.folders.push(file.into()),
                Kind::Special => {}
            }
            // A link among the inputs counts as what it leads to. The exception is a member of a folder that leads
            // nowhere, or to a folder that the walk may have seen already.
            if stat.is_link && (view == View::Output || (found.is_some() && stat.kind != Kind::File)) {
                let text = self.disk.link_text(file)?;
                if !self.disk.stands_for_file(file, &text) {
                    return Ok(Content::Link(Digest::of(&text)));
                }
            }
            Ok(match stat.kind {
                Kind::File => {
                    Content::File { digest: self.digest(file, slot, probe)?, executable: stat.is_executable() }
                }
                Kind::Folder => tree::FOLDER,
                Kind::Absent => Content::Absent,
                Kind::Special if file == b"/dev/null" => Content::File { digest: Digest::of(b""), executable: false },
                Kind::Special => Content::Special,
            })
        })
    }

    fn digest(&self, file: &[u8], slot: &mut Slot, probe: &mut Probe) -> Result<Digest> {
        if !slot.is_asked {
            recall(self.disk, self.snapshot, self.validation, [(file, &mut *slot)].into_iter())?;
        }
        let is_enough = |(_, proof): &(_, Proof)| *proof == Proof::Stamp || probe.strictness != Strictness::Strict;
        if let Some((digest, proof)) = slot.digest.filter(is_enough) {
            probe.trusted_validator |= proof == Proof::Validator;
            return Ok(digest);
        }
        if slot.stat.stamp.size >= LARGE_FILE {
            probe.may_block()?;
        }
        let (digest, is_proven) = self.disk.workspace().hash_file(file, &slot.stat)?;
        self.keep(file, slot, digest, is_proven);
        Ok(digest)
    }

    fn keep(&self, file: &[u8], slot: &mut Slot, digest: Digest, is_proven: bool) {
        (slot.digest, slot.is_asked) = (Some((digest, if is_proven { Proof::Stamp } else { Proof::Racy })), true);
        if let Some(before) = slot.before_link.take().filter(|before| before.0 == digest) {
            slot.since = before.1;
        }
        let row = FileRow { stamp: slot.stat.stamp, digest };
        if is_proven && self.snapshot.file(file) != Some(row) {
            self.pending.add().file(file, &row);
        }
        // A file with hard links may get another, which changes its stamp.
        if !is_proven || slot.stat.links != 1 {
            lock(&self.unsettled).push(file.into());
        }
    }

    /// Takes note of a file that was hashed on its way into or out of a cache, when it had this stat.
    pub(super) fn learn(&self, file: &[u8], stat: Stat, digest: Digest, is_proven: bool) -> Result<()> {
        self.with_slot(file, Some(stat), |slot| {
            self.keep(file, slot, digest, is_proven);
            Ok(())
        })
    }

    fn tree(&self, root: &[u8], view: View, skip: &dyn Fn(&[u8]) -> bool, probe: &mut Probe) -> Result<Content> {
        let members = self.disk.walk(root, view, skip)?;
        let mut entries = Vec::with_capacity(members.len());
        for (member, stat) in &members {
            let name = path::below(root, member).unwrap_or(member);
            entries.push((name, self.entry(member, Some(*stat), view, probe)?));
            // A reader of the folder can see the text of a link as well as the file behind it.
            if view == View::Input && stat.is_link && stat.kind == Kind::File {
                let text = self.disk.link_text(member)?;
                let is_visible = !self.disk.stands_for_file(member, &text);
                entries.extend(is_visible.then(|| (name, Content::Link(Digest::of(&text)))));
            }
        }
        Ok(Content::Tree(tree::digest(entries)))
    }

    /// What a job would read at a path. The outputs in `apart` are no part of a folder.
    pub fn input(&self, file: &[u8], apart: &[PathId], probe: &mut Probe) -> Result<Content> {
        if let Some(deferred) = self.deferred(file) {
            return Ok(deferred);
        }
        match self.entry(file, None, View::Input, probe)? {
            tree::FOLDER if let Some(content) = self.disk.workspace().virtual_content(file, &self.stat(file)?)? => {
                Ok(content)
            }
            tree::FOLDER if probe.strictness == Strictness::Quick && apart.is_empty() => {
                let (epoch, known) = (self.epoch(), lock(&self.folders).get(file.as_bstr()).copied());
                let known = known.filter(|(taken, _)| *taken == epoch).map(|(_, content)| content);
                let content = known.map_or_else(|| self.tree(file, View::Input, &|_| false, probe), Ok)?;
                lock(&self.folders).insert(file.into(), (epoch, content));
                Ok(content)
            }
            tree::FOLDER => self.tree(file, View::Input, &|member| self.holds_only(member, apart), probe),
            content => Ok(content),
        }
    }

    /// As `input`, with `tree::FOLDER` for any folder.
    pub fn shallow_input(&self, file: &[u8], probe: &mut Probe) -> Result<Content> {
        let content = self.deferred(file).map_or_else(|| self.entry(file, None, View::Input, probe), Ok);
        probe.folders.pop_if(|folder| *folder == file);
        content.or_else(|error| self.disk.unreadable(file, error))
    }

    /// Whether a path is one of `outputs`, or a folder that holds nothing else. Such a folder comes and goes with them.
    fn holds_only(&self, file: &[u8], outputs: &[PathId]) -> bool {
        let mut paths = outputs.iter().map(|&output| &self.paths[output]);
        let are_theirs =
            |names: Vec<BString>| names.iter().all(|name| self.holds_only(&path::join(file, name), outputs));
        paths.clone().any(|output| output == file)
            || (paths.any(|output| path::below(file, output).is_some()) && self.disk.names(file).is_ok_and(are_theirs))
    }

    /// What is really at an output's path. A link counts by its text.
    pub fn output(&self, file: &[u8], strictness: Strictness) -> Result<Content> {
        let probe = &mut Probe::new(strictness);
        match self.entry(file, None, View::Output, probe)? {
            tree::FOLDER => self.tree(file, View::Output, &|_| false, probe),
            content => Ok(content),
        }
    }

    pub fn read(&self, read: &Read, probe: &mut Probe) -> Result<Content> {
        match read.aspect {
            Aspect::Content => self.input(&read.path, &[], probe),
            Aspect::Listing if self.stat(&read.path)?.kind == Kind::Folder => self.disk.listing(&read.path, &|_| false),
            Aspect::Entry => self.probe_at(&read.path, probe),
            Aspect::Time => self.stat(&read.path).map(|stat| match stat.kind {
                Kind::Absent => Content::Absent,
                _ => Content::Link(Digest::of(&stat.stamp.mtime.to_le_bytes())),
            }),
            // The other aspects are not about what the path holds.
            _ => Ok(Content::Absent),
        }
    }

    /// What is at the path itself, with `tree::FOLDER` for any folder.
    pub fn at(&self, file: &[u8], strictness: Strictness) -> Result<Content> {
        self.probe_at(file, &mut Probe::new(strictness))
    }

    fn probe_at(&self, file: &[u8], probe: &mut Probe) -> Result<Content> {
        match self.deferred(file) {
            Some(Content::Tree(_)) => Ok(tree::FOLDER),
            Some(deferred) => Ok(deferred),
            None => self.entry(file, None, View::Output, probe).or_else(|error| self.disk.unreadable(file, error)),
        }
    }

    /// What the path will hold once it is materialized, if that has been put off.
    pub fn deferred(&self, file: &[u8]) -> Option<Content> {
        (self.deferrals.load(SeqCst) > 0).then(|| self.deferred.read().unpoisoned().get(file.as_bstr()).copied())?
    }

    /// From now on readers find `content` at this path. With `None`, they find what is there.
    pub fn defer(&self, file: &[u8], content: Option<Content>) {
        if self.deferred(file) != content {
            let mut deferred = self.deferred.write().unpoisoned();
            self.deferrals.fetch_add(1, SeqCst);
            match content {
                Some(content) => deferred.insert(file.into(), content),
                None => deferred.remove(file.as_bstr()),
            };
        }
    }

    /// Hashes again the files whose stamps were racy, so that the next run need not.
    pub fn settle(&self) {
        let unsettled = std::mem::take(&mut *lock(&self.unsettled));
        self.invalidate();
        let settle = |file: &BString| {
            self.with_slot(file, None, |slot| {
                // Hashing a large file takes the whole thread pool, so it cannot be one of the pool's tasks.
                let is_large = slot.stat.stamp.size >= LARGE_FILE;
                if slot.stat.kind == Kind::File && (!is_large || rayon::current_thread_index().is_none()) {
                    Time::after(&slot.stat.stamp);
                    self.digest(file, slot, &mut Probe::new(Strictness::Strict))?;
                }
                Ok(is_large)
            })
        };
        let large: Vec<_> =
            unsettled.par_iter().with_min_len(16).filter(|file| settle(file).unwrap_or(false)).collect();
        large.into_iter().for_each(|file| drop(settle(file)));
    }
}

/// Gives slots the digests that the state has for them, where the validator trusts those.
fn recall<'s>(
    disk: Disk,
    snapshot: &Snapshot,
    Validation { validator, stamps_above }: Validation,
    slots: impl Iterator<Item = (&'s [u8], &'s mut Slot)>,
) -> Result<()> {
    let mut known = Vec::new();
    for (file, slot) in slots.filter(|(_, slot)| slot.stat.kind == Kind::File) {
        slot.is_asked = true;
        known.extend(snapshot.file(file).map(|row| (file, row, slot)));
    }
    let changes = known.iter().map(|(file, row, slot)| (*file, row.stamp, slot.stat.stamp));
    let verdicts = match validator {
        Some(validator) => validator.trusts(changes)?,
        None => changes.map(|(_, old, new)| old == new).collect(),
    };
    for ((file, row, slot), is_trusted) in known.into_iter().zip(verdicts) {
        let (is_same, is_large) =
            (row.stamp == slot.stat.stamp, stamps_above.is_some_and(|size| row.stamp.size > size));
        if is_trusted || (is_same && is_large && crate::sys::is_on_local_disk(&disk.workspace().os_path(file))) {
            slot.digest = Some((row.digest, if is_same { Proof::Stamp } else { Proof::Validator }));
        }
    }
    Ok(())
}
