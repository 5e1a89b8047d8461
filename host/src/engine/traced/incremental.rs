//! Incremental results: those of a traced job that looked at what an earlier run had left in its place.
//!
//! Such a result may differ from a clean build's, so it only keeps its own workspace up to date. This file also has the
//! ways back to a clean build.

use crate::engine::Event;
use crate::engine::decide::evidence::location;
use crate::engine::files::{Look, Rigor};
use crate::engine::round::Round;
use crate::error::{Error, Result};
use crate::graph::Facts;
use crate::invocation::Invocation;
use crate::key::{Content, Digest, Value};
use crate::process::trace::WriteLog;
use crate::process::{Command, End, Launch, capture};
use crate::store::{Aspect, JobRow, Rescue};
use crate::workflow::Tracing;
use crate::workspace::{path, tree};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::time::{Duration, Instant};

/// How many of a tool's records are set aside to make it write deleted outputs again.
const MOST_SET_ASIDE: usize = 20;

/// The files that git tracks, from the workspace's root. There are none without a repository.
fn files_in_git(invocation: &Invocation) -> HashSet<BString> {
    if !path::os(&invocation.workspace.root).ancestors().any(|folder| folder.join(".git").exists()) {
        return HashSet::default();
    }
    let argv = ["git", "-c", "core.fsmonitor=false", "ls-files", "-z", "--recurse-submodules"].map(Into::into).into();
    let launch = Launch::new(invocation, b".", Some(Instant::now() + Duration::from_secs(60)));
    match capture(&Command { argv, ..Command::default() }, launch, 1 << 30) {
        Ok((End::Code(0), [listed, _])) => listed.split_str("\0").map(Into::into).collect(),
        _ => {
            invocation
                .warn(format!("`git ls-files` failed, so an output that is committed to git counts like any other"));
            HashSet::default()
        }
    }
}

impl Round<'_> {
    /// A file that a job once made and the user has committed, such as a lock file, is a source: a clone has it too.
    fn is_in_git(&self, file: &[u8]) -> bool {
        self.run.in_git.get_or_init(|| files_in_git(self.invocation())).contains(file.as_bstr())
    }

    /// Whether a path holds what an earlier run of this job left there.
    pub fn is_earlier_output(&self, job: Facts, file: &[u8]) -> Result<bool> {
        let Some(made) = self.made_by(job, file)? else { return Ok(false) };
        Ok(made == self.files.at(file, &mut Look::new(Rigor::Sure))? && !self.is_in_git(file))
    }

    /// Whether this run accepts a job's last result although it may be incremental.
    pub fn accepts_increment(&self, row: &JobRow) -> bool {
        !self.run.options.builds_clean || row.first_read(Aspect::Earlier).is_none()
    }

    /// Whether the job's earlier outputs are to go before it runs or is restored. Those of a workspace that has moved or
    /// been copied would lead its tools to the old place.
    pub fn must_start_clean(&self, job: Facts) -> Result<bool> {
        let has_moved = || -> Result<bool> {
            let here = Value::Content(location(job.root));
            let old = self.run.project.state.parts(&job.identity())?;
            Ok(old.is_some_and(|parts| parts.iter().all(|part| part.value != here)))
        };
        let last = self.is_traced(job).then(|| self.last(job)).flatten();
        let names_place = last.is_some_and(|last| last.row.first_read(Aspect::Location).is_some());
        Ok((self.is_traced(job) && self.run.options.builds_clean) || (names_place && has_moved()?))
    }

    /// Removes what earlier runs of the job wrote, as far as `is_chosen` says. Edited files are rescued, and a folder
    /// stays if something else is in it.
    pub fn remove_earlier_outputs(&self, job: Facts, is_chosen: impl Fn(&[u8]) -> bool) -> Result<()> {
        let workspace = &self.run.project.workspace;
        self.save()?;
        let mut files = self.run.project.state.traced_by(&Digest::of(&job.identity()))?;
        let last = self.last(job).map(|last| last.row).unwrap_or_default();
        let bytecode = last.reads.into_iter().filter(|read| read.aspect == Aspect::Earlier).map(|read| read.path);
        files.extend(bytecode.filter(|file| tree::is_bytecode(file)));
        let state = &self.run.project.state;
        // An attempt that was killed has recorded nothing.
        if state.unfinished()?.contains_key(&*job.identity()) {
            for file in WriteLog::made_by(self.workspace(), &job.identity())? {
                files.extend(state.made(&file)?.is_none().then_some(file));
            }
        }
        files.retain(|file| self.run.options.builds_clean || !path::is_outside(file));
        files.sort();
        files.dedup();
        let counted = Tracing::default().counted()?;
        let is_scratch = |member: &[u8]| counted.is_excluded(member) && !member.ends_with(b".oxymake");
        for file in files.iter().rev().filter(|file| is_chosen(file) && !self.is_in_git(file)) {
            let is_behind_link = path::ancestors(file).any(|above| self.files.stat(above).is_ok_and(|at| at.is_link));
            match self.files.at(file, &mut Look::new(Rigor::Sure))? {
                _ if is_behind_link => {}
                // The user has put it in the place of an output, and the job may be meant to write through it.
                link @ Content::Link(_) if self.made_by(job, file)? != Some(link) => {}
                Content::Absent => {}
                // What tools keep only to be faster goes with the folder, or they would find that in place.
                tree::FOLDER
                    if self.workspace().list(file)?.iter().any(|(name, _)| !is_scratch(&path::join(file, name))) => {}
                tree::FOLDER => workspace.place(file)?.remove()?,
                _ if tree::is_bytecode(file) => workspace.place(file)?.remove()?,
                _ => self.clear(job, &workspace.place(file)?)?,
            }
        }
        self.files.disturb();
        Ok(())
    }

    /// Under `must_start_clean`, removes those that are no part of the result in `row`.
    pub fn remove_other_outputs(&self, job: Facts, row: &JobRow) -> Result<()> {
        let used: HashSet<_> = row.written.iter().map(|(file, _)| file).chain(row.files_read()).collect();
        let is_wanted = |file: &[u8]| used.contains(&BString::from(file));
        match job.rule.is_task() && self.must_start_clean(job)? {
            true => self.remove_earlier_outputs(job, |file| !is_wanted(file)),
            false => Ok(()),
        }
    }

    /// Those of the paths that a task has written which the user has deleted since.
    pub fn deleted_outputs(&self, written: &[(BString, Content)]) -> Result<Vec<(BString, Content)>> {
        let mut deleted = Vec::new();
        for entry in written.iter().filter(|(_, left)| *left != Content::Absent) {
            deleted.extend((!self.files.stat(&entry.0)?.is_there()).then(|| entry.clone()));
        }
        Ok(deleted)
    }

    /// A tool that keeps records of its outputs may go by those, and not write again what was `deleted`. If that was a
    /// whole output folder, this sets the records aside, and says that the job is to run once more.
    pub fn recover_deleted(
        &self,
        job: Facts,
        deleted: &[(BString, Content)],
        before: &JobRow,
        observed: &super::Observed,
    ) -> Result<bool> {
        let is_own = |file: &[u8]| before.written.binary_search_by(|(own, _)| own[..].cmp(file)).is_ok();
        let folders = deleted.iter().filter(|(file, left)| *left == tree::FOLDER && !is_own(path::split(file).0));
        let folders: HashSet<_> = folders.map(|(folder, _)| &folder[..]).collect();
        let is_deleted = |file: &[u8]| path::ancestors(file).chain([file]).any(|at| folders.contains(at));
        let is_forgotten = |(file, left): &&(BString, Content)| {
            matches!(left, Content::File { .. }) && !observed.trace.paths.contains_key(file)
        };
        let is_record = |file: &&BString| {
            let was_read = observed.trace.paths.get(*file).is_some_and(|usage| usage.was_read);
            was_read && !path::is_outside(file) && !self.is_in_git(file) && self.workspace().os_path(file).is_file()
        };
        let lost = deleted.iter().filter(is_forgotten).min_by_key(|(file, _)| !is_deleted(file));
        let Some((lost, _)) = lost else { return Ok(false) };
        let records: Vec<_> = observed.earlier.iter().filter(is_record).collect();
        let Some(record) = records.first() else { return Ok(false) };
        let warning = Error::new(format!("job `{}` went by `{record}`, and did not write `{lost}` again", job.id()));
        if records.len() > MOST_SET_ASIDE || !is_deleted(lost) {
            (self.run.observe)(Event::Warning(&warning.hint("`ox run --no-incremental` builds it from nothing")));
            return Ok(false);
        }
        (self.run.observe)(Event::Warning(&warning.note("it runs once more, without that file")));
        let workspace = &self.run.project.workspace;
        for file in records {
            let digest = self.files.output(file, Rigor::Sure)?.digest().unwrap_or_default();
            Rescue::new(self.invocation()).keep_earlier_output(&workspace.place(file)?, &digest)?;
        }
        self.remove_earlier_outputs(job, is_deleted).map(|()| true)
    }
}
