//! Putting a cached result in place. All of it is staged beside its targets and checked before anything is replaced.

use super::gaps::Gaps;
use crate::engine::files::Rigor;
use crate::engine::round::Round;
use crate::error::Result;
use crate::graph::Facts;
use crate::key::Digest;
use crate::plugin::{Abilities, Kind, Placement, defaults};
use crate::store::{Entry, JobRow, Node, Output, Record};
use crate::workspace::{Place, Stamp, Stat, Time, umask};
use bstr::BString;
use std::sync::Arc;

/// A staged file that holds what it should.
pub struct Checked {
    target: BString,
    digest: Digest,
    stat: Stat,
    is_proven: bool,
}

/// An output that does not hold what it should.
struct Change<'a> {
    file: &'a [u8],
    /// None if it only has to go away.
    wanted: Option<&'a Output>,
    /// Set if it is a folder that only lacks some members. The rest of it stays in place.
    gaps: Option<Gaps>,
}

enum Staged {
    File(Checked),
    /// Its blob is gone, damaged or unreadable.
    Lost,
    /// The copy that is in place is as good as what the checkout mode would make.
    Needless,
}

impl Round<'_> {
    pub fn modes(&self, job: Facts) -> Option<&[String]> {
        let chosen =
            self.run.options.checkout.as_ref().or(self.run.project.workflow.module(job.rule).cache.checkout.as_ref());
        // A task writes over its earlier outputs, so they must share nothing with the cache.
        chosen.filter(|_| !job.rule.is_task()).map(Vec::as_slice)
    }

    /// Whether any checkout mode that is chosen for the job passes `test`.
    pub fn any_mode(&self, job: Facts, test: fn(Abilities) -> bool) -> Result<bool> {
        let mut modes = self.modes(job).into_iter().flatten();
        modes.try_fold(false, |found, mode| Ok(found || test(self.run.project.plugins.abilities(mode)?)))
    }

    /// Says whether any output was placed; none if the cache turns out to lack something.
    pub fn restore(&self, job: Facts, row: &JobRow, record: &Record) -> Result<Option<bool>> {
        let Some(has_placed) = self.restore_written(job, record)? else { return Ok(None) };
        let mut changes = Vec::new();
        for (index, output) in record.outputs.iter().enumerate() {
            if !self.fits(job, row, index, Rigor::Usual)? {
                self.check_unprotected(job, index)?;
                // An old version of an output that need not be there only goes away.
                let is_wanted = !row.outputs[index].1 || !self.may_be_absent(job, index);
                let (file, wanted) = (job.path(job.job.outputs[index]), Some(output).filter(|_| is_wanted));
                let gaps = wanted.map(|output| self.gaps(file, output)).transpose()?.flatten();
                changes.push(Change { file, wanted, gaps: gaps.filter(Gaps::can_be_filled) });
            }
        }
        let staged = changes.iter().filter_map(|Change { file, wanted, gaps }| {
            Some((*file, gaps.as_ref().map(|gaps| &gaps.part).or(*wanted)?))
        });
        let staged: Vec<_> = staged.collect();
        // Without a remote, staging tells soon enough whether a blob is there.
        if self.remote(job).is_some() && !self.fetch(job, record, staged.iter().flat_map(|(_, output)| output.blobs()))
        {
            return Ok(None);
        }
        // A place holds its folder open, and a job may have more outputs than a process has descriptors.
        let mut latest = None::<Place>;
        let mut place = |file: &[u8]| -> Result<Place> {
            let known = latest.take().filter(|place| place.path == file);
            Ok(latest.insert(known.map_or_else(|| self.run.project.workspace.place(file), Ok)?).clone())
        };
        let mut replace = || {
            let mut checked = Vec::new();
            for (file, output) in &staged {
                let place = place(file)?;
                if !self.stage(job, output, &place, &place.stage(), &mut checked)? {
                    return Ok(None);
                }
            }
            self.files.disturb();
            for change in changes.iter().filter(|change| change.gaps.is_none()) {
                self.clear(job, &place(change.file)?)?;
            }
            for change in changes.iter().filter(|change| change.wanted.is_some()) {
                let place = place(change.file)?;
                match &change.gaps {
                    Some(gaps) => self.fill(job, gaps, &place)?,
                    None => place.stage().rename_to(&place)?,
                }
            }
            checked.into_iter().try_for_each(|file| self.learn_placed(file))?;
            Ok(Some(has_placed || !staged.is_empty()))
        };
        let replaced = replace();
        self.files.disturb();
        if !matches!(replaced, Ok(Some(_))) {
            staged.iter().for_each(|(file, _)| drop(place(file).and_then(|place| place.stage().remove())));
        }
        replaced
    }

    /// Says whether the cache had all of it.
    pub fn stage(
        &self,
        job: Facts,
        output: &Output,
        place: &Place,
        stage: &Place,
        checked: &mut Vec<Checked>,
    ) -> Result<bool> {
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
        // Last, since a folder may be read-only.
        let mut folders = output
            .entries
            .iter()
            .rev()
            .filter(|entry| matches!(entry.node, Node::Folder) && entry.mode() != 0o777 & !umask());
        folders.try_for_each(|entry| stage.member(&entry.path).set_mode(entry.mode()))?;
        Ok(true)
    }

    /// Offers a blob to each checkout mode in turn, and at last copies it.
    fn stage_file(&self, job: Facts, entry: &Entry, stage: Place, target: BString, has_copy: bool) -> Result<Staged> {
        let Node::File { digest, size, .. } = entry.node else { return Ok(Staged::Lost) };
        let (project, cache) = (self.run.project, self.run.project.cache(job.rule));
        let Some(blob) = cache.open_blob(&digest).map(Arc::new) else { return Ok(Staged::Lost) };
        let mut placement = Placement {
            cache: cache.clone(),
            digest,
            blob,
            size,
            mode: entry.mode(),
            stage,
            target,
            has_copy,
            is_placed: false,
            seen: None,
        };
        let chosen = self
            .modes(job)
            .map(|modes| modes.iter().map(String::as_str).chain([defaults::LAST_CHECKOUT]).collect::<Vec<_>>());
        let mut modes = chosen.as_deref().unwrap_or(&defaults::CHECKOUT).iter().peekable();
        while let Some(mode) = modes.next() {
            match project.plugins.get(mode, Kind::Checkout)?.place(&mut placement) {
                Ok(true) => break,
                Ok(false) if modes.peek().is_some() => {}
                _ if !cache.still_holds(&placement.blob, &digest) => return Ok(Staged::Lost),
                _ if !cache.is_intact(&digest) => return cache.discard(&digest).map(|()| Staged::Lost),
                Ok(false) => return Ok(Staged::Lost),
                Err(error) => return Err(error),
            }
        }
        let stat = self.workspace().stat(&placement.stage.path)?;
        if has_copy && !stat.is_there() {
            return Ok(Staged::Needless);
        }
        // A link may have reached a blob that was removed, and stored again from a file with another mode.
        let has_right_mode = !(stat.is_link || stat.links > 1) || stat.is_executable() == (entry.mode() & 0o100 != 0);
        let seen = placement.seen.map(|seen| (seen, Time::before_reading(&stat.stamp).is_past(&stat.stamp)));
        match seen.map_or_else(|| self.workspace().hash_file(&placement.stage.path, &stat), Ok) {
            Ok((found, is_proven)) if found == digest && has_right_mode => {
                Ok(Staged::File(Checked { target: placement.target, digest, stat, is_proven }))
            }
            _ => {
                placement.stage.remove()?;
                cache.discard(&digest).map(|()| Staged::Lost)
            }
        }
    }

    /// A rename moves the ctime, but a write since the check would have moved the mtime too.
    pub fn learn_placed(&self, Checked { target, digest, stat: staged, is_proven }: Checked) -> Result<()> {
        let stat = self.workspace().stat(&target)?;
        if (Stamp { ctime: staged.stamp.ctime, ..stat.stamp }) == staged.stamp {
            self.files.learn(&target, stat, digest, is_proven)?;
        }
        Ok(())
    }

    /// Under a chosen checkout mode, a job's new outputs become links too, so that no byte is held twice.
    pub fn share_with_cache(&self, job: Facts, record: &Record) -> Result<()> {
        if !self.any_mode(job, |mode| !mode.only_copies)? {
            return Ok(());
        }
        for (_, output) in record.outputs.iter().enumerate().filter(|(index, _)| self.keeps_bytes(job, *index)) {
            let root = self.run.project.workspace.place(&output.path)?;
            for entry in output.entries.iter().filter(|entry| matches!(entry.node, Node::File { .. })) {
                let place = self.run.project.workspace.place(&root.member(&entry.path).path)?;
                let stage = place.stage();
                match self.stage_file(job, entry, stage.clone(), place.path.clone(), true)? {
                    Staged::File(file) => {
                        stage.rename_to(&place)?;
                        // Renaming a hard link onto its twin leaves both.
                        stage.remove()?;
                        self.learn_placed(file)?;
                    }
                    Staged::Lost => drop(self.store(job, &place.path, &self.workspace().stat(&place.path)?)?),
                    Staged::Needless => {}
                }
            }
        }
        self.files.disturb();
        Ok(())
    }
}
