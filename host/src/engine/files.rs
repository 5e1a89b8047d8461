//! What paths hold, read as rarely as the validator allows.
//!
//! A stat is good until the next epoch, which begins whenever a job may have written something. A digest is good
//! for as long as its stat is the same.

use crate::error::{Error, Result};
use crate::graph::{Interner, PathId};
use crate::key::{Content, Digest};
use crate::plugin::Plugin;
use crate::store::{Aspect, FileRow, Read, Snapshot, Update, blob_behind};
use crate::sync::{Unpoisoned, lock};
use crate::workspace::Workspace;
use crate::workspace::tree::{self, View};
use crate::workspace::{Kind, LARGE_FILE, Stamp, Stat, Time, path};
use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, RwLock};
use std::time::Instant;

/// How far a look goes to be right.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rigor {
    /// It gives up rather than do anything slow, so it may be a task of the thread pool.
    Glance,
    Usual,
    /// It takes nobody's word, and no stamp that was too young.
    Sure,
}

/// One look at some files, and the stats that its answers rest on.
pub struct Look {
    pub rigor: Rigor,
    pub stats: Vec<(BString, Stat)>,
    /// The input folders, and the folders in them.
    pub folders: Vec<BString>,
    /// Whether the validator trusted a file whose stamp had moved.
    pub took_word: bool,
}

impl Look {
    pub fn new(rigor: Rigor) -> Self {
        Self { rigor, stats: Vec::new(), folders: Vec::new(), took_word: false }
    }

    /// Fails if this is a glance.
    pub fn take_time(&self) -> Result<()> {
        if self.rigor == Rigor::Glance { Err(Error::new("it takes a closer look")) } else { Ok(()) }
    }
}

#[derive(Clone, Copy)]
pub struct Start {
    epoch: u32,
    time: Time,
    exact: Time,
    clock: Instant,
}

impl Start {
    /// Whether the stamp is surely of a later change.
    pub fn precedes(self, stamp: &Stamp) -> bool {
        self.exact.is_before(stamp)
    }

    /// The same, or it is of the clock's tick that holds this moment.
    pub fn may_precede(self, stamp: &Stamp) -> bool {
        !self.time.despite_setbacks(self.clock.elapsed()).is_past(stamp)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Proof {
    /// The validator's word for a stamp that moved.
    Word,
    /// It was read within the tick of its last change.
    Young,
    Stamp,
}

#[derive(Default)]
struct Slot {
    stat: Stat,
    /// The epoch in which the stat was last taken, and that from which on it has been the same. Zero is never.
    taken: u32,
    since: u32,
    digest: Option<(Digest, Proof)>,
    /// If only a hard link may have come or gone: the digest and `since` from before, which holds again if the digest does.
    before_link: Option<Box<(Digest, u32)>>,
    /// The validator is asked only at first sight: after that, the state's row is not the latest news.
    is_asked: bool,
}

pub struct Files<'a> {
    workspace: &'a Workspace,
    paths: &'a Interner,
    snapshot: &'a Snapshot,
    /// None if it judges by time. Content then matters only to keep somebody's edit from being lost.
    validator: Option<&'a Plugin>,
    epoch: AtomicU32,
    slots: Vec<Mutex<Slot>>,
    others: Mutex<HashMap<BString, Arc<Mutex<Slot>>>>,
    /// Input folders, as a glance found them.
    glanced: Mutex<HashMap<BString, Content>>,
    /// What outputs that are not in place would hold.
    promises: RwLock<HashMap<BString, Content>>,
    has_promises: AtomicBool,
    /// The files to look at once more before their stamps are kept.
    unsettled: Mutex<Vec<BString>>,
    /// Rows that have yet to be written.
    pub news: Mutex<Update>,
}

impl<'a> Files<'a> {
    pub fn new(
        workspace: &'a Workspace,
        paths: &'a Interner,
        stats: Vec<Option<Stat>>,
        snapshot: &'a Snapshot,
        validator: Option<&'a Plugin>,
    ) -> Result<Self> {
        const BATCH: usize = 2048;
        let slot = |stat: Option<Stat>| {
            stat.map(|stat| Slot { stat, taken: 1, since: 1, ..Slot::default() }).unwrap_or_default()
        };
        let mut slots: Vec<_> = stats.into_par_iter().with_min_len(BATCH).map(|stat| Mutex::new(slot(stat))).collect();
        slots.par_chunks_mut(BATCH).enumerate().try_for_each(|(batch, slots)| {
            let named = (batch * BATCH..paths.len()).map(|index| &paths[PathId::new(index)]);
            recall(snapshot, validator, named.zip(slots.iter_mut().map(|slot| slot.get_mut().unpoisoned())))
        })?;
        let (others, glanced, promises, has_promises, unsettled, news) = Default::default();
        Ok(Self {
            workspace,
            paths,
            snapshot,
            validator,
            epoch: 1.into(),
            slots,
            others,
            glanced,
            promises,
            has_promises,
            unsettled,
            news,
        })
    }

    pub fn epoch(&self) -> u32 {
        self.epoch.load(SeqCst)
    }

    /// Begins an epoch, and gives its number.
    pub fn disturb(&self) -> u32 {
        self.epoch.fetch_add(1, SeqCst) + 1
    }

    /// Marks the moment from which something reads files that are not known yet.
    pub fn begin(&self) -> Start {
        Start { epoch: self.disturb(), time: Time::now(), exact: Time::exact(), clock: Instant::now() }
    }

    /// A file of `look` that may have changed since `start`. Within that tick, only an earlier stat can tell.
    pub fn moved_since(&self, start: Start, look: &Look) -> Result<Option<BString>> {
        let time = start.time.despite_setbacks(start.clock.elapsed());
        for (file, _) in look.stats.iter().filter(|(_, stat)| !time.is_past(&stat.stamp)) {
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
            let stat = found.map_or_else(|| self.workspace.stat(file), Ok)?;
            if stat != slot.stat || slot.taken == 0 {
                let before = slot.digest.map(|(digest, _)| Box::new((digest, slot.since))).or(slot.before_link.take());
                slot.before_link = before.filter(|_| stat.may_be_relinked(&slot.stat));
                (slot.stat, slot.since, slot.digest) = (stat, self.epoch(), None);
            }
            // When `found` was taken is not known, so it serves for this call alone.
            slot.taken = if found.is_some() { slot.taken.max(1) } else { epoch };
        }
        act(&mut slot)
    }

    pub fn stat(&self, file: &[u8]) -> Result<Stat> {
        self.with_slot(file, None, |slot| Ok(slot.stat))
    }

    /// What a path holds as seen in `view`, with `tree::FOLDER` for a folder.
    fn entry(&self, file: &[u8], found: Option<Stat>, view: View, look: &mut Look) -> Result<Content> {
        self.with_slot(file, found, |slot| {
            let stat = slot.stat;
            match stat.kind {
                _ if look.rigor == Rigor::Glance || view != View::Input => {}
                Kind::File | Kind::Absent => look.stats.push((file.into(), stat)),
                Kind::Folder => look.folders.push(file.into()),
                Kind::Special => {}
            }
            // An input counts as what it leads to, unless it is a member
            // that leads nowhere, or to a folder that the walk may have seen already.
            if stat.is_link && (view == View::Output || (found.is_some() && stat.kind != Kind::File)) {
                let text = self.workspace.link_text(file)?;
                if !stands_for_file(self.workspace, file, &text) {
                    return Ok(Content::Link(Digest::of(&text)));
                }
            }
            Ok(match stat.kind {
                Kind::File => {
                    Content::File { digest: self.digest(file, slot, look)?, executable: stat.is_executable() }
                }
                Kind::Folder => tree::FOLDER,
                Kind::Absent => Content::Absent,
                Kind::Special if file == b"/dev/null" => Content::File { digest: Digest::of(b""), executable: false },
                Kind::Special => Content::Special,
            })
        })
    }

    fn digest(&self, file: &[u8], slot: &mut Slot, look: &mut Look) -> Result<Digest> {
        if !slot.is_asked {
            recall(self.snapshot, self.validator, [(file, &mut *slot)].into_iter())?;
        }
        if let Some((digest, proof)) =
            slot.digest.filter(|(_, proof)| *proof == Proof::Stamp || look.rigor != Rigor::Sure)
        {
            look.took_word |= proof == Proof::Word;
            return Ok(digest);
        }
        if slot.stat.stamp.size >= LARGE_FILE {
            look.take_time()?;
        }
        let (digest, is_proven) = self.workspace.hash_file(file, &slot.stat)?;
        self.keep(file, slot, digest, is_proven);
        Ok(digest)
    }

    fn keep(&self, file: &[u8], slot: &mut Slot, digest: Digest, is_proven: bool) {
        (slot.digest, slot.is_asked) = (Some((digest, if is_proven { Proof::Stamp } else { Proof::Young })), true);
        if let Some(before) = slot.before_link.take().filter(|before| before.0 == digest) {
            slot.since = before.1;
        }
        let row = FileRow { stamp: slot.stat.stamp, digest };
        if is_proven && self.snapshot.file(file) != Some(row) {
            lock(&self.news).file(file, &row);
        }
        // The next link to a file moves its stamp.
        if !is_proven || slot.stat.links != 1 {
            lock(&self.unsettled).push(file.into());
        }
    }

    /// Takes note of a file that was hashed elsewhere, when it had this stat.
    pub fn learn(&self, file: &[u8], stat: Stat, digest: Digest, is_proven: bool) -> Result<()> {
        self.with_slot(file, Some(stat), |slot| {
            self.keep(file, slot, digest, is_proven);
            Ok(())
        })
    }

    fn tree(&self, root: &[u8], view: View, skip: &dyn Fn(&[u8]) -> bool, look: &mut Look) -> Result<Content> {
        let members = self.workspace.walk(root, view, skip)?;
        let mut entries = Vec::with_capacity(members.len());
        for (member, stat) in &members {
            let name = path::below(root, member).unwrap_or(member);
            entries.push((name, self.entry(member, Some(*stat), view, look)?));
            // A reader of the folder can see the text of a link as well as the file behind it.
            if view == View::Input && stat.is_link && stat.kind == Kind::File {
                let text = self.workspace.link_text(member)?;
                entries.extend(
                    (!stands_for_file(self.workspace, member, &text)).then(|| (name, Content::Link(Digest::of(&text)))),
                );
            }
        }
        Ok(Content::Tree(tree::digest(entries)))
    }

    /// What a job would read at a path. `apart` are no part of a folder.
    pub fn input(&self, file: &[u8], apart: &[PathId], look: &mut Look) -> Result<Content> {
        if let Some(promised) = self.promised(file) {
            return Ok(promised);
        }
        match self.entry(file, None, View::Input, look)? {
            tree::FOLDER if look.rigor == Rigor::Glance && apart.is_empty() => {
                let known = lock(&self.glanced).get(file.as_bstr()).copied();
                let content = known.map_or_else(|| self.tree(file, View::Input, &|_| false, look), Ok)?;
                lock(&self.glanced).insert(file.into(), content);
                Ok(content)
            }
            tree::FOLDER => {
                // A folder that holds only such outputs is theirs, and comes and goes with them.
                let is_apart = |member: &[u8]| apart.iter().any(|&output| self.paths[output] == *member);
                self.tree(
                    file,
                    View::Input,
                    &|member| is_apart(member) || holds_only(self.workspace, member, apart, self.paths),
                    look,
                )
            }
            content => Ok(content),
        }
    }

    pub fn output(&self, file: &[u8], rigor: Rigor) -> Result<Content> {
        let look = &mut Look::new(rigor);
        match self.entry(file, None, View::Output, look)? {
            tree::FOLDER => self.tree(file, View::Output, &|_| false, look),
            content => Ok(content),
        }
    }

    pub fn read(&self, read: &Read, look: &mut Look) -> Result<Content> {
        match read.aspect {
            Aspect::Content => self.input(&read.path, &[], look),
            Aspect::Listing if self.stat(&read.path)?.kind == Kind::Folder => {
                self.workspace.listing(&read.path, &|_| false).map(Content::Tree)
            }
            Aspect::Entry => self.at(&read.path, look),
            // The rest are not about what this path holds.
            _ => Ok(Content::Absent),
        }
    }

    /// What is at the path itself, with `tree::FOLDER` for any folder.
    pub fn at(&self, file: &[u8], look: &mut Look) -> Result<Content> {
        match self.promised(file) {
            Some(Content::Tree(_)) => Ok(tree::FOLDER),
            Some(promised) => Ok(promised),
            None => self.entry(file, None, View::Output, look).or_else(|error| forbidden(self.workspace, file, error)),
        }
    }

    pub fn promised(&self, file: &[u8]) -> Option<Content> {
        self.has_promises.load(SeqCst).then(|| self.promises.read().unpoisoned().get(file.as_bstr()).copied())?
    }

    /// From now on readers find `content` at this path; with `None`, they find what is there.
    pub fn promise(&self, file: &[u8], content: Option<Content>) {
        if let Some(content) = content {
            self.has_promises.store(true, SeqCst);
            self.promises.write().unpoisoned().insert(file.into(), content);
        } else if self.has_promises.load(SeqCst) {
            self.promises.write().unpoisoned().remove(file.as_bstr());
        }
    }

    /// Reads again the files whose stamps were too young to prove anything, so that the next run need not.
    pub fn settle(&self) {
        let unsettled = std::mem::take(&mut *lock(&self.unsettled));
        self.disturb();
        let settle = |file: &BString| {
            self.with_slot(file, None, |slot| {
                // A large file would need the pool for itself.
                if slot.stat.kind == Kind::File
                    && (slot.stat.stamp.size < LARGE_FILE || rayon::current_thread_index().is_none())
                {
                    Time::after(&slot.stat.stamp);
                    self.digest(file, slot, &mut Look::new(Rigor::Sure))?;
                }
                Ok(slot.stat.stamp.size >= LARGE_FILE)
            })
        };
        let large: Vec<_> =
            unsettled.par_iter().with_min_len(16).filter(|file| settle(file).unwrap_or(false)).collect();
        large.into_iter().for_each(|file| drop(settle(file)));
    }
}

/// What stands for a path that could not be read. If that is forbidden, no job can read it either; any other error may pass.
pub fn forbidden(workspace: &Workspace, file: &[u8], error: Error) -> Result<Content> {
    if workspace.is_forbidden(file) { Ok(Content::Special) } else { Err(error) }
}

/// Whether a link with this text is one that `ox` put in the place of a file: into a cache, or into its own memory.
pub fn stands_for_file(workspace: &Workspace, link: &[u8], text: &[u8]) -> bool {
    // Other tools name files by their digests too. A blob is read-only, and lies beside an index.
    let is_blob = || {
        let index =
            || workspace.os_path(path::split(link).0).join(path::os(path::split(path::split(text).0).0)).join("index");
        workspace.stat(link).is_ok_and(|target| target.mode & 0o222 == 0) || index().is_dir()
    };
    (blob_behind(text).is_some() && is_blob()) || crate::sys::is_link_to_memory(text)
}

/// The same for a path that may be no link at all.
pub fn is_stand_in(workspace: &Workspace, file: &[u8]) -> bool {
    workspace.link_text(file).is_ok_and(|text| stands_for_file(workspace, file, &text))
}

/// Whether `folder` lies above some of `outputs`, and holds nothing else.
fn holds_only(workspace: &Workspace, folder: &[u8], outputs: &[PathId], paths: &Interner) -> bool {
    let is_theirs = |(name, _): &(BString, _)| {
        let member = path::join(folder, name);
        outputs.iter().any(|&output| paths[output] == *member) || holds_only(workspace, &member, outputs, paths)
    };
    outputs.iter().any(|&output| path::below(folder, &paths[output]).is_some())
        && workspace.list(folder).is_ok_and(|members| members.iter().all(is_theirs))
}

/// Gives slots the digests that the state has for them, where the validator trusts those.
fn recall<'s>(
    snapshot: &Snapshot,
    validator: Option<&Plugin>,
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
    for ((_, row, slot), _) in known.into_iter().zip(verdicts).filter(|(_, is_trusted)| *is_trusted) {
        slot.digest = Some((row.digest, if row.stamp == slot.stat.stamp { Proof::Stamp } else { Proof::Word }));
    }
    Ok(())
}
