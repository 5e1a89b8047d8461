//! A job's outputs: taking them in, and clearing them away without losing what somebody else put there.

mod gaps;
mod restore;
mod traces;

use super::files::{Look, Rigor, is_stand_in, stands_for_file};
use super::round::Round;
use crate::error::{Error, Result};
use crate::graph::Facts;
use crate::key::{Content, Digest, Frame, Purpose};
use crate::store::{Entry, Made, Node, Output, Rescue, blob_behind};
use crate::sync::lock;
use crate::workflow::Materialize;
use crate::workspace::Workspace;
use crate::workspace::tree::{self, View};
use crate::workspace::{Kind, Place, Stat, path};
use bstr::{BString, ByteSlice};
use std::sync::atomic::Ordering::Relaxed;

/// A larger file that a task did not leave is taken for the work of its tool, run by hand.
const LARGEST_EDIT: u64 = 1 << 20;

/// An output and its members, each folder before its own.
fn members(workspace: &Workspace, output: &[u8], stat: Stat) -> Result<Vec<(BString, Stat)>> {
    let mut all = vec![(output.into(), stat)];
    if stat.is_real_folder() {
        all.extend(workspace.walk(output, View::Output, &|_| false)?);
    }
    Ok(all)
}

/// Whether it is a folder as such, or at most a link to a blob that is gone.
fn holds_nothing(workspace: &Workspace, (file, stat): &(BString, Stat)) -> bool {
    match (stat.kind, stat.is_link) {
        (Kind::Folder | Kind::Absent, false) => true,
        (Kind::Absent, true) => is_stand_in(workspace, file),
        _ => false,
    }
}

/// Stands for what an output holds, where its content may not be read.
pub fn stamps_digest(workspace: &Workspace, output: &[u8]) -> Result<Digest> {
    let mut frame = Frame::new(Purpose::Check);
    for (file, stat) in
        members(workspace, output, workspace.stat(output)?)?.iter().filter(|(file, _)| !tree::is_bytecode(file))
    {
        let stamp = if stat.kind == Kind::Folder { Default::default() } else { stat.stamp };
        frame.field(file).number(stamp.size).number(stamp.inode).number(stamp.mtime as u64).number(stamp.ctime as u64);
    }
    Ok(frame.finish())
}

impl Round<'_> {
    pub fn check_unprotected(&self, job: Facts, output: usize) -> Result<()> {
        let (file, entry) = (job.path(job.job.outputs[output]), &job.rule.outputs[output]);
        if entry.is_protected && !self.run.options.replaces_protected && self.files.stat(file)?.is_there() {
            let error = Error::new(format!("`{}` is protected, and is not up to date", file.as_bstr())).at(&entry.span);
            return Err(error.hint("`--force` replaces it"));
        }
        Ok(())
    }

    /// Whether `ox` can do without what is at an output's path: it put that there, or has its bytes.
    pub fn is_own(&self, job: Facts, file: &[u8]) -> Result<bool> {
        let content = || self.files.output(file, Rigor::Sure);
        Ok(match self.run.project.state.made(file)? {
            Some(Made::Stamps(stamps)) => stamps == stamps_digest(self.workspace(), file)?,
            Some(Made::Content(made) | Made::Traced { content: made, .. }) if made == content()? => true,
            Some(Made::Accrued { .. }) => false,
            Some(Made::Content(made)) if self.is_remnant(job, file, made)? => true,
            made => match content()? {
                Content::File { digest, .. } => made.is_none() && self.run.project.cache(job.rule).is_intact(&digest),
                _ => members(self.workspace(), file, self.files.stat(file)?)?
                    .iter()
                    .all(|member| holds_nothing(self.workspace(), member)),
            },
        })
    }

    /// Empties an output's place. Content that `ox` did not make is rescued.
    pub fn clear(&self, job: Facts, place: &Place) -> Result<()> {
        if !self.files.stat(&place.path)?.is_there() {
            return Ok(());
        }
        if self.is_own(job, &place.path)? {
            return place.remove();
        }
        let digest = self.files.output(&place.path, Rigor::Sure)?.digest().unwrap_or_default();
        let rescue = Rescue::new(self.invocation());
        match self.run.project.state.made(&place.path)? {
            Some(Made::Accrued { .. }) => rescue.keep_earlier_output(place, &digest),
            _ => rescue.keep(place, &digest),
        }
    }

    /// A traced task finds its earlier outputs in place, and may write over them. So edits to those are copied aside.
    pub fn keep_edits(&self, job: Facts) -> Result<()> {
        let (written, mut edited) = (self.last(job).map(|last| last.row.written).unwrap_or_default(), Vec::new());
        for (file, left) in &written {
            let stat = self.files.stat(file)?;
            if stat.kind == Kind::File && !stat.is_link && stat.stamp.size <= LARGEST_EDIT {
                let present = self.files.at(file, &mut Look::new(Rigor::Sure))?;
                if present != *left && present != Content::Special && !self.is_own(job, file)? {
                    edited.push((&file[..], present));
                }
            }
        }
        Rescue::new(self.invocation()).keep_copies(&job.id(), &edited)
    }

    /// Writes a file about the job that is none of its outputs.
    pub fn write_own(&self, job: Facts, file: &[u8], bytes: &[u8]) -> Result<()> {
        let place = self.run.project.workspace.place(file)?;
        self.clear(job, &place)?;
        place.write(bytes)?;
        self.files.disturb();
        lock(&self.files.news)
            .made(file, Made::Content(Content::File { digest: Digest::of(bytes), executable: false }));
        Ok(())
    }

    /// Removes the job's `final` and `never` outputs, now that their readers are done.
    pub fn remove_passing(&self, job: Facts) -> Result<()> {
        let is_passing = |&index: &usize| {
            matches!(self.policy(job, index), Materialize::Final | Materialize::Never) && self.is_on_demand(job, index)
        };
        self.remove_dead_links(job)?;
        // After a new plan, more readers may have to run.
        let is_last_word =
            || !self.is_outdated.load(Relaxed) && self.graph.preliminary.is_empty() && !self.run.options.only_touches;
        for index in (0..job.job.outputs.len()).filter(is_passing).filter(|_| is_last_word()) {
            let file = job.path(job.job.outputs[index]);
            let Some((content, true)) = self.last(job).and_then(|last| last.row.outputs.get(index).copied()) else {
                continue;
            };
            if !job.rule.outputs[index].is_protected
                && self.files.stat(file)?.is_there()
                && let Some(_lock) = self.lock_outputs(job)?
                && !self.may_be_read_in_bulk(job)?
            {
                self.save()?;
                self.files.disturb();
                self.clear(job, &self.run.project.workspace.place(file)?)?;
                self.run.memory.release(file);
                self.files.promise(file, Some(content));
                self.files.disturb();
            }
        }
        Ok(())
    }

    /// A link to a lost blob counts as an absent output. It would come back to life with any file of the same bytes,
    /// whatever the mode of that.
    fn remove_dead_links(&self, job: Facts) -> Result<()> {
        for file in job.job.outputs.iter().map(|&output| job.path(output)) {
            if self.files.promised(file).is_some()
                && self.files.stat(file)?.is_link
                && let Some(_lock) = self.lock_outputs(job)?
                && self.workspace().link_text(file).is_ok_and(|text| blob_behind(&text).is_some())
            {
                self.run.project.workspace.place(file)?.remove()?;
                self.files.disturb();
            }
        }
        Ok(())
    }

    /// Describes an output that the job has just written. Each file is read once, to hash it and if asked to store it.
    pub fn take_in(&self, job: Facts, index: usize, stores: bool) -> Result<Output> {
        let root = job.path(job.job.outputs[index]);
        let members = members(self.workspace(), root, self.files.stat(root)?)?;
        let entries = members.iter().map(|(file, stat)| self.take_in_entry(job, root, file, *stat, stores));
        Ok(Output { path: root.into(), entries: entries.collect::<Result<_>>()? })
    }

    pub fn take_in_entry(&self, job: Facts, root: &[u8], file: &[u8], stat: Stat, stores: bool) -> Result<Entry> {
        let link = stat.is_link.then(|| self.workspace().link_text(file)).transpose()?;
        let node = match (
            link.filter(|text| stat.kind != Kind::File || !stands_for_file(self.workspace(), file, text)),
            stat.kind,
        ) {
            (Some(text), _) => Node::Link(text.into()),
            (None, Kind::Folder) => Node::Folder,
            (None, Kind::File) => {
                let (digest, is_proven) =
                    if stores { self.store(job, file, &stat)? } else { self.workspace().hash_file(file, &stat)? };
                self.files.learn(file, stat, digest, is_proven)?;
                Node::File { digest, size: stat.stamp.size, executable: stat.is_executable() }
            }
            (None, Kind::Absent | Kind::Special) => Node::Special,
        };
        Ok(Entry::new(path::below(root, file).unwrap_or(file), node, &stat))
    }

    /// Like `hash_file`, but the bytes go to the cache on the way.
    pub fn store(&self, job: Facts, file: &[u8], stat: &Stat) -> Result<(Digest, bool)> {
        self.workspace().hash_file_with(file, stat, |source| self.run.project.cache(job.rule).put(source, stat))
    }
}
