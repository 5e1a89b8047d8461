//! Putting a cached result in place. All of it is staged beside its targets and checked before anything is replaced.

use super::cache::FileCache;
use super::gaps::Gaps;
use super::ingest::hash;
use super::materializer::Materializer;
use super::probe::Strictness;
use crate::action::Job;
use crate::engine::request::Request;
use crate::error::Result;
use crate::key::Digest;
use crate::plugin::{Abilities, Kind, Placement, defaults};
use crate::store::{Entry, JobRow, Node, Output, Record, Written};
use crate::workspace::{Place, Stamp, Stat, Time, path, tree, umask};
use bstr::BString;
use std::sync::Arc;

/// A path that does not hold what it should.
struct Change<'a> {
    file: &'a [u8],
    wanted: Wanted<'a>,
}

enum Wanted<'a> {
    Nothing,
    /// A folder that a task made. Its members are changes of their own.
    Folder,
    Whole(&'a Output),
    /// A folder lacks only these members. The rest of it stays in place.
    Members(Gaps),
}

impl Change<'_> {
    fn staged(&self) -> Option<&Output> {
        match &self.wanted {
            Wanted::Nothing | Wanted::Folder => None,
            Wanted::Whole(output) => Some(output),
            Wanted::Members(gaps) => Some(&gaps.part),
        }
    }
}

/// A staged file that holds what it should.
struct Checked {
    target: BString,
    digest: Digest,
    stat: Stat,
    is_proven: bool,
}

enum Staged {
    File(Checked),
    /// The blob is gone, damaged or unreadable.
    Lost,
    /// The copy that is in place is as good as what the checkout mode would make.
    Needless,
}

/// The checkout modes that the user chose for the job's outputs, if any.
fn checkout_modes<'a>(request: &'a Request, job: Job) -> Option<&'a [String]> {
    let chosen = request.options.checkout.as_ref().or(request.runtime.stores.of(job).checkout.as_ref());
    // A task writes over its earlier outputs, so they must share nothing with the cache.
    chosen.filter(|_| !job.def.writes_freely()).map(Vec::as_slice)
}

pub fn any_checkout_mode(request: &Request, job: Job, test: impl Fn(Abilities) -> bool) -> Result<bool> {
    let mut modes = checkout_modes(request, job).into_iter().flatten();
    modes.try_fold(false, |found, mode| Ok(found || test(request.runtime.plugins.abilities(mode)?)))
}

/// The files that a traced task wrote, as `record` has them, and that are not in place.
pub fn unplaced<'r>(files: &FileCache, record: &'r Record, strictness: Strictness) -> Result<Vec<&'r Written>> {
    let mut unplaced = Vec::new();
    for written in &record.written {
        if files.at(&written.output.path, strictness)? != written.content() {
            unplaced.push(written);
        }
    }
    Ok(unplaced)
}

impl Materializer<'_> {
    /// Restores what does not fit `row`. Says whether it placed anything, or gives none if a blob turns out to be lost.
    pub fn restore(self, job: Job, row: &JobRow, record: &Record) -> Result<Option<bool>> {
        let (changes, store) = (self.changes(job, row, record)?, self.request.runtime.stores.of(job));
        let transcript = record.replay.filter(|_| job.is_shown());
        let blobs = changes.iter().filter_map(Change::staged).flat_map(Output::blobs).chain(transcript);
        // Without a remote, staging tells soon enough whether a declared output's blobs are there.
        if (store.remote.is_some() || !record.written.is_empty()) && !store.fetch(record, blobs) {
            return Ok(None);
        }
        if let Some((digest, _)) = transcript.filter(|(digest, _)| !store.cache.is_intact(digest)) {
            return store.cache.discard(&digest).map(|()| None);
        }
        let replaced = self.replace(job, &changes);
        if !matches!(replaced, Ok(true)) {
            let is_begun =
                |change: &&Change| change.staged().is_some() && self.files.disk.exists(path::split(change.file).0);
            for change in changes.iter().filter(is_begun) {
                let _ = self.edit().place(change.file).and_then(|place| place.stage().remove());
            }
        }
        // That a declared output has gone away is not worth reporting.
        let is_news = |change: &Change| change.staged().is_some() || job.outputs().all(|file| file != change.file);
        Ok(replaced?.then(|| changes.iter().any(is_news)))
    }

    /// What a task wrote comes first, each member before its folder.
    fn changes<'r>(self, job: Job<'r>, row: &JobRow, record: &'r Record) -> Result<Vec<Change<'r>>> {
        let change = |Written { output, .. }: &'r Written| match output.entries.first().map(|entry| &entry.node) {
            None => Change { file: &output.path, wanted: Wanted::Nothing },
            Some(Node::Folder) => Change { file: &output.path, wanted: Wanted::Folder },
            Some(_) => Change { file: &output.path, wanted: Wanted::Whole(output) },
        };
        let mut changes: Vec<_> =
            unplaced(self.files, record, Strictness::Normal)?.into_iter().rev().map(change).collect();
        let store = self.request.runtime.stores.of(job);
        for (index, (file, output)) in job.outputs().zip(&record.outputs).enumerate() {
            let is_placed_log = job.def.outputs[index].is_log
                && self.demand.present(job, index, Strictness::Normal)? != output.content()
                && output.blobs().all(|(digest, _)| store.may_have_blob(record, &digest));
            if is_placed_log || !self.demand.fits(job, row, index, Strictness::Normal)? {
                self.refuse_protected(job, index)?;
                let wanted = match self.demand.may_be_absent(job, row, index) && !is_placed_log {
                    true => Wanted::Nothing,
                    false => Gaps::find(self.files, file, output)?
                        .filter(Gaps::can_be_filled)
                        .map_or(Wanted::Whole(output), Wanted::Members),
                };
                changes.push(Change { file, wanted });
            }
        }
        Ok(changes)
    }

    /// Says whether the cache had all that is wanted. If not, nothing has been replaced.
    fn replace(self, job: Job, changes: &[Change]) -> Result<bool> {
        let (mut edit, mut checked) = (self.edit(), Vec::new());
        for (file, output) in changes.iter().filter_map(|change| Some((change.file, change.staged()?))) {
            let place = edit.place(file)?;
            if job.def.is_task() {
                place.stage().remove()?;
            }
            if !self.stage(job, output, place, &mut checked)? {
                return Ok(false);
            }
        }
        for Change { file, wanted } in changes {
            match wanted {
                // Staging a member may just have made the folder.
                Wanted::Folder if self.files.stat_anew(file)?.is_real_folder() => {}
                Wanted::Members(_) => {}
                _ => self.clear_place(job, edit.place(file)?)?,
            }
        }
        for Change { file, wanted } in changes.iter().filter(|change| !matches!(change.wanted, Wanted::Nothing)) {
            let place = edit.place(file)?;
            match wanted {
                Wanted::Folder => place.create_folder()?,
                Wanted::Members(gaps) => self.fill(job, gaps, place)?,
                _ => place.stage().rename_to(place)?,
            }
        }
        checked.into_iter().try_for_each(|file| self.learn_placed(file)).map(|()| true)
    }

    /// Moves the missing members of a folder from its stage into it.
    fn fill(self, job: Job, gaps: &Gaps, place: &Place) -> Result<()> {
        let stage = place.stage();
        for top in &gaps.tops {
            // Somebody may have written there since the gaps were found.
            self.clear_place(job, &place.member(top))?;
            stage.member(top).rename_to(&place.member(top))?;
        }
        stage.remove()
    }

    /// Puts an output together beside its place. Says whether the cache had all of it.
    fn stage(self, job: Job, output: &Output, place: &Place, checked: &mut Vec<Checked>) -> Result<bool> {
        let stage = place.stage();
        for entry in &output.entries {
            let member = stage.member(&entry.path);
            match &entry.node {
                Node::Folder => member.create_folder()?,
                Node::Link(text) => member.symlink(text)?,
                Node::File { .. } | Node::Special => {
                    match self.stage_file(job, entry, member, place.member(&entry.path).path, false)? {
                        Staged::File(file) => checked.push(file),
                        Staged::Lost | Staged::Needless => return Ok(false),
                    }
                }
            }
        }
        // The modes of folders come last, since one may be read-only.
        let is_unusual = |entry: &&Entry| entry.node.content() == tree::FOLDER && entry.mode() != 0o777 & !umask();
        let mut folders = output.entries.iter().rev().filter(is_unusual);
        folders.try_for_each(|entry| stage.member(&entry.path).set_mode(entry.mode())).map(|()| true)
    }

    /// Offers a blob to each checkout mode in turn, and at last copies it.
    fn stage_file(self, job: Job, entry: &Entry, stage: Place, target: BString, has_copy: bool) -> Result<Staged> {
        let Node::File { digest, size, .. } = entry.node else { return Ok(Staged::Lost) };
        let (runtime, mode) = (self.request.runtime, entry.mode());
        let cache = &runtime.stores.of(job).cache;
        let Some(blob) = cache.open_blob(&digest).map(Arc::new) else { return Ok(Staged::Lost) };
        let (is_placed, seen) = (false, None);
        let mut placement =
            Placement { cache: cache.clone(), digest, blob, size, mode, stage, target, has_copy, is_placed, seen };
        let chosen = checkout_modes(self.request, job);
        let chosen =
            chosen.map(|modes| Vec::from_iter(modes.iter().map(|mode| &**mode).chain([defaults::LAST_CHECKOUT])));
        let mut modes = chosen.as_deref().unwrap_or(&defaults::CHECKOUT).iter().peekable();
        while let Some(mode) = modes.next() {
            match runtime.plugins.get(mode, Kind::Checkout)?.place(&mut placement) {
                Ok(true) => break,
                Ok(false) if modes.peek().is_some() => {}
                _ if !cache.still_holds(&placement.blob, &digest) => return Ok(Staged::Lost),
                _ if !cache.is_intact(&digest) => return cache.discard(&digest).map(|()| Staged::Lost),
                Ok(false) => return Ok(Staged::Lost),
                Err(error) => return Err(error),
            }
        }
        let stat = self.files.disk.stat(&placement.stage.path)?;
        if has_copy && !stat.is_there() {
            return Ok(Staged::Needless);
        }
        // A link may have reached a blob that was removed, and stored again from a file with another mode.
        let has_right_mode = !(stat.is_link || stat.links > 1) || stat.is_executable() == (mode & 0o100 != 0);
        let seen = placement.seen.map(|seen| (seen, Time::before_reading(&stat.stamp).is_past(&stat.stamp)));
        match seen.map_or_else(|| hash(self.files, &placement.stage.path, &stat, None), Ok) {
            Ok((found, is_proven)) if found == digest && has_right_mode => {
                Ok(Staged::File(Checked { target: placement.target, digest, stat, is_proven }))
            }
            _ => {
                placement.stage.remove()?;
                cache.discard(&digest).map(|()| Staged::Lost)
            }
        }
    }

    /// Tells the file cache the digest of a file that was renamed into place. A rename changes the ctime, but a write
    /// since the check would have changed the mtime too.
    fn learn_placed(self, Checked { target, digest, stat: staged, is_proven }: Checked) -> Result<()> {
        let stat = self.files.disk.stat(&target)?;
        if (Stamp { ctime: staged.stamp.ctime, ..stat.stamp }) == staged.stamp {
            self.files.learn(&target, stat, digest, is_proven)?;
        }
        Ok(())
    }

    /// Under a checkout mode that links, turns a job's new outputs into links too, so that no byte is held twice.
    pub fn share_with_cache(self, job: Job, record: &Record) -> Result<()> {
        if !any_checkout_mode(self.request, job, |mode| !mode.only_copies)? {
            return Ok(());
        }
        let (mut edit, cache) = (self.edit(), &*self.request.runtime.stores.of(job).cache);
        let mut share = |file: BString, entry: &Entry| {
            let place = edit.place(&file)?;
            let stage = place.stage();
            match self.stage_file(job, entry, stage.clone(), file, true)? {
                // Renaming a hard link onto another name of the same file leaves both.
                Staged::File(file) => stage.rename_to(place).and(stage.remove()).and_then(|()| self.learn_placed(file)),
                Staged::Lost => {
                    hash(self.files, &place.path, &self.files.disk.stat(&place.path)?, Some(cache)).map(drop)
                }
                Staged::Needless => Ok(()),
            }
        };
        let kept = record.outputs.iter().enumerate().filter(|(index, _)| self.demand.keeps_bytes(job, *index));
        let entries = kept.flat_map(|(_, output)| output.entries.iter().map(move |entry| (output, entry)));
        let mut files = entries.filter(|(_, entry)| matches!(entry.node, Node::File { .. }));
        files.try_for_each(|(output, entry)| share(path::join(&output.path, &entry.path), entry))
    }
}
