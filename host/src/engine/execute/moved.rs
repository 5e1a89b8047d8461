//! Telling whether something that a job read changed while it ran, even if the change was undone before its end.

use crate::engine::decide::evidence::Evidence;
use crate::engine::files::{Look, Rigor, Start, is_stand_in};
use crate::engine::round::Round;
use crate::error::Result;
use crate::graph::Facts;
use crate::store::{Aspect, Read};
use crate::workspace::Workspace;
use crate::workspace::{Kind, Stamp, Stat, Step, Ways, path, tree};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;

/// What leads to a job's declared inputs, as it is when the job starts.
#[derive(Default)]
pub struct Approach {
    ways: Ways,
    /// The stamps of its input folders, and of the folders in those.
    folders: Vec<(BString, Stamp)>,
}

impl Approach {
    pub fn of(workspace: &Workspace, evidence: &Evidence) -> Self {
        let mut approach = Self::default();
        for (file, stat) in evidence.look.stats.iter().filter(|(file, _)| !evidence.recipe.pinned.contains(file)) {
            add_way(workspace, &mut approach.ways, file, stat);
        }
        for folder in &evidence.look.folders {
            approach.ways.add(workspace, folder);
            approach.folders.push((folder.clone(), stamp_of_folder(workspace, folder)));
        }
        approach
    }
}

fn add_way(workspace: &Workspace, ways: &mut Ways, file: &[u8], stat: &Stat) {
    // Another run may put an equal link to the cache in the place of this one.
    if stat.is_link && !is_stand_in(workspace, file) {
        ways.add(workspace, file)
    } else {
        ways.add_above(workspace, file)
    }
}

fn stamp_of_folder(workspace: &Workspace, folder: &[u8]) -> Stamp {
    Step::of(workspace, &[folder, b"/."].concat()).map(|step| step.stamp).unwrap_or_default()
}

/// Whether a name may have come to the folder or left it since `start`.
fn has_new_names(workspace: &Workspace, folder: &[u8], start: Start) -> bool {
    let stamp = stamp_of_folder(workspace, folder);
    start.may_precede(&Stamp { ctime: stamp.mtime, ..stamp })
}

/// Whether a folder was renamed to its place since `start`, given that it has changed since then.
fn is_swapped(workspace: &Workspace, folder: &[u8], step: Step, start: Start) -> bool {
    step.may_be_renamed(workspace, folder) && has_new_names(workspace, path::split(folder).0, start)
}

impl Round<'_> {
    /// Something that the job declares, and that was not the same all the while that the job ran.
    pub fn moved_input(
        &self,
        job: Facts,
        before: &Evidence,
        approach: &Approach,
        start: Start,
    ) -> Result<Option<BString>> {
        let Ok(after) = self.evidence(job, Rigor::Sure) else { return Ok(Some("an input".into())) };
        let [old, new] = [before, &after].map(|evidence| {
            let is_pinned = |file: &BString| evidence.recipe.pinned.contains(file);
            evidence.look.stats.iter().filter(|(file, _)| !is_pinned(file)).collect::<Vec<_>>()
        });
        let mut pairs = old.iter().zip(&new);
        let moved = pairs.find(|((a, old), (b, new))| a != b || (old != new && !new.may_be_relinked(old)));
        let moved =
            moved.map(|((a, _), (b, _))| a.min(b)).or_else(|| Some(&old.get(new.len()).or(new.get(old.len()))?.0));
        let inputs = job.job.inputs.iter().zip(before.inputs.iter().zip(&after.inputs));
        let counts = |file: &BString| !(before.recipe.pinned.contains(file) && before.recipe.uncounted.contains(file));
        let edited =
            || inputs.filter(|(_, (old, new))| old != new).map(|(input, _)| job.path(input.path).into()).find(counts);
        let retooled =
            || after.recipe.parts.changes_since(&before.recipe.parts).into_iter().next().map(|change| change.name);
        let recoded =
            || (after.recipe.fingerprint().code != before.recipe.fingerprint().code).then(|| "its code".into());
        let is_diverted = |&(file, old): &(&BString, Step)| match Step::of(self.workspace(), file) {
            Some(new) if !new.is_link && !old.is_link => {
                new.stamp.ctime != old.stamp.ctime && is_swapped(self.workspace(), file, new, start)
            }
            new => new != Some(old),
        };
        let diverted = || approach.ways.steps().filter(is_diverted).map(|(file, _)| file.clone()).min();
        if let Some(found) = moved.cloned().or_else(edited).or_else(retooled).or_else(recoded).or_else(diverted) {
            return Ok(Some(found));
        }
        for (folder, stamp) in &approach.folders {
            if stamp_of_folder(self.workspace(), folder).mtime != stamp.mtime
                && !self.has_own_news(job, folder, start)?
            {
                return Ok(Some(folder.clone()));
            }
        }
        self.glob_change(job)
    }

    /// Whether a change to a folder's names may be the coming of one that does not count for the job.
    fn has_own_news(&self, job: Facts, folder: &[u8], start: Start) -> Result<bool> {
        let later = job.job.extra().later.iter().map(|&output| job.path(output).into());
        let own: Vec<BString> = job.own_files().chain(later).collect();
        Ok(self.workspace().list(folder)?.into_iter().any(|(name, _)| {
            let member = path::join(folder, &name);
            (tree::is_ignored(&name) || own.iter().any(|file| path::below(&member, file).is_some()))
                && self.files.stat(&member).is_ok_and(|stat| start.may_precede(&stat.stamp))
        }))
    }

    /// The same for the `reads` that its depfile or its plugins name, which `look` has just been taken at. Only afterwards
    /// is it known what to look at, so times have to tell.
    pub fn moved_read(&self, job: Facts, reads: &[Read], look: &Look, start: Start) -> Result<Option<BString>> {
        let mut ways = Ways::default();
        look.stats.iter().for_each(|(file, stat)| add_way(self.workspace(), &mut ways, file, stat));
        for Read { path: file, .. } in reads {
            add_way(self.workspace(), &mut ways, file, &self.files.stat(file)?);
        }
        let listed = reads.iter().filter(|read| read.aspect == Aspect::Listing).map(|read| &read.path);
        for folder in listed.chain(&look.folders) {
            ways.add(self.workspace(), folder);
            if self.has_foreign_news(job, folder, start)? {
                return Ok(Some(folder.clone()));
            }
        }
        let is_diverted = |&(file, step): &(&BString, Step)| {
            self.has_changed_since(file, &step.stamp, start)
                && (step.is_link || is_swapped(self.workspace(), file, step, start))
        };
        Ok(ways
            .steps()
            .filter(is_diverted)
            .map(|(file, _)| file.clone())
            .min()
            .or(self.files.moved_since(start, look)?))
    }

    /// One of these reads, all of files that the job found, that may have been deleted since. `has_misread` judges those
    /// that an earlier run named too.
    pub fn deleted_read(&self, job: Facts, reads: &[Read], start: Start) -> Result<Option<BString>> {
        let mut earlier = None;
        for read in reads.iter().filter(|read| read.aspect == Aspect::Content) {
            let known = || self.last(job).into_iter().flat_map(|last| last.row.reads).collect::<HashSet<_>>();
            let nearest = || path::ancestors(&read.path).find(|above| self.workspace().exists(above)).unwrap_or(b".");
            if self.files.stat(&read.path)?.kind == Kind::Absent
                && !earlier.get_or_insert_with(known).contains(read)
                && has_new_names(self.workspace(), nearest(), start)
            {
                return Ok(Some(read.path.clone()));
            }
        }
        Ok(None)
    }

    /// Whether the names of a listed folder have changed since `start`, other than by the job's own files.
    fn has_foreign_news(&self, job: Facts, folder: &[u8], start: Start) -> Result<bool> {
        if !has_new_names(self.workspace(), folder, start) {
            return Ok(false);
        }
        let own: Vec<_> = job.own_files().collect();
        for (name, _) in self.workspace().list(folder)?.into_iter().filter(|(name, _)| !tree::is_ignored(name)) {
            let member = path::join(folder, &name);
            let stat = self.files.stat(&member)?;
            if !own.iter().any(|file| path::below(&member, file).is_some())
                && stat.kind != Kind::Folder
                && self.has_changed_since(&member, &stat.stamp, start)
            {
                return Ok(true);
            }
        }
        Ok(start.precedes(&stamp_of_folder(self.workspace(), folder)) && !self.has_own_news(job, folder, start)?)
    }

    /// The clock's tick in which the job started holds changes from before that too. Those of `ox` are taken for such.
    fn has_changed_since(&self, file: &[u8], stamp: &Stamp, start: Start) -> bool {
        let is_made = || {
            self.graph.output_above(file).is_some()
                || self.run.project.state.made(file.as_bstr()).is_ok_and(|made| made.is_some())
        };
        start.precedes(stamp) || (start.may_precede(stamp) && !is_made())
    }
}
