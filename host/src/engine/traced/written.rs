//! What a traced task wrote. Nobody declared these paths, so each is checked before a record may put anything there.

use super::Observed;
use crate::engine::Reason;
use crate::engine::files::{Look, Rigor};
use crate::engine::round::Round;
use crate::error::Result;
use crate::graph::Facts;
use crate::key::{Content, Digest};
use crate::process::trace::Usage;
use crate::store::{JobRow, Made, Node, Output, Record, Written};
use crate::sync::lock;
use crate::workspace::{Kind, path, tree};
use bstr::BString;

/// Files that a build tool adds to, and can do without.
const TOOL_LOGS: [&[u8]; 2] = [b".ninja_log", b".ninja_deps"];

impl Round<'_> {
    /// What this job last left at a path, unless another has written there since.
    pub fn made_by(&self, job: Facts, file: &[u8]) -> Result<Option<Content>> {
        Ok(match self.run.project.state.made(file)? {
            Some(Made::Traced { by, content } | Made::Accrued { by, content }) if by == Digest::of(&job.identity()) => {
                Some(content)
            }
            _ => None,
        })
    }

    /// Notes these as the job's own. What it has accrued stays so while it is the same.
    pub fn mark_written(&self, job: Facts, written: &[(BString, Content)]) -> Result<()> {
        let by = Digest::of(&job.identity());
        for &(ref file, content) in written.iter().filter(|(_, content)| *content != Content::Absent) {
            if self.run.project.state.made(file)? != Some(Made::Accrued { by, content }) {
                lock(&self.files.news).made(file, Made::Traced { by, content });
            }
        }
        Ok(())
    }

    /// Notes what the job wrote outside the workspace as its own, and which of its outputs may hold what no run can make
    /// again. Those are rescued if `ox` ever replaces them.
    pub fn mark_unstored(&self, job: Facts, observed: &Observed) -> Result<()> {
        let (by, trace) = (Digest::of(&job.identity()), &observed.trace);
        let mut has_taken = trace.taken.is_some();
        for (file, usage) in trace.paths.iter().filter(|(_, usage)| usage.was_read && usage.was_written) {
            has_taken |= usage.before.kind == Kind::File
                && !self.files.stat(file)?.is_there()
                && !matches!(self.run.project.state.made(file)?, Some(Made::Traced { content, .. } | Made::Content(content))
                    if usage.old_content.as_deref() == Some(&content));
        }
        for file in observed.writes.iter().chain(&observed.outside) {
            let Some(usage) = trace.paths.get(file).filter(|usage| usage.was_written) else { continue };
            let is_amended = usage.was_amended && !TOOL_LOGS.contains(&path::split(file).1);
            if has_taken || is_amended || path::is_outside(file) {
                match self.files.at(file, &mut Look::new(Rigor::Sure))? {
                    content @ Content::File { .. } if has_taken || is_amended => {
                        lock(&self.files.news).made(file, Made::Accrued { by, content });
                    }
                    content if path::is_outside(file) && (content != tree::FOLDER || usage.was_created) => {
                        self.mark_written(job, &[(file.clone(), content)])?;
                    }
                    _ => {}
                }
            }
        }
        self.save()
    }

    pub fn take_in_written(
        &self,
        job: Facts,
        observed: &Observed,
        stores: impl Fn(&Usage) -> bool,
    ) -> Result<Vec<Written>> {
        let unused = Usage::default();
        let take_in = |file: &BString| {
            let (stat, usage) = (self.files.stat(file)?, observed.trace.paths.get(file).unwrap_or(&unused));
            let entry =
                stat.is_there().then(|| self.take_in_entry(job, file, file, stat, stores(usage))).transpose()?;
            let output = Output { path: file.clone(), entries: Vec::from_iter(entry) };
            let was_created = usage.was_created && stat.is_real_folder();
            Ok(Written { output, was_seen: usage.was_examined || usage.was_created, was_created })
        };
        observed.writes.iter().map(take_in).collect()
    }

    /// What is wrong with the first of them that is not in place.
    pub fn written_misfit(&self, row: &JobRow, rigor: Rigor) -> Result<Option<Reason>> {
        for (file, content) in &row.written {
            match self.files.at(file, &mut Look::new(rigor))? {
                present if present == *content => {}
                Content::Absent => return Ok(Some(Reason::OutputMissing(file.clone()))),
                _ => return Ok(Some(Reason::OutputEdited(file.clone()))),
            }
        }
        Ok(None)
    }

    /// A path that keeps the record's files from being put in place, as that might not leave what a run would.
    pub fn obstacle(&self, job: Facts, record: &Record, rigor: Rigor) -> Result<Option<BString>> {
        let is_named = |file: &[u8]| record.written.binary_search_by(|other| other.output.path[..].cmp(file)).is_ok();
        if !(job.rule.is_task() && self.is_traced(job)) {
            return Ok(record.written.first().map(|written| written.output.path.clone()));
        }
        for written in &record.written {
            let file = &written.output.path;
            for above in path::ancestors(file) {
                let stat = self.files.stat(above)?;
                if stat.is_link || !matches!(stat.kind, Kind::Folder | Kind::Absent) {
                    return Ok(Some(above.into()));
                }
            }
            let (present, wanted) = (self.files.at(file, &mut Look::new(rigor))?, written.content());
            if present != wanted && present != Content::Absent {
                // The task might treat somebody else's file in another way than it treated its own.
                let is_careful = written.was_seen || wanted == Content::Absent || present == tree::FOLDER;
                if is_careful && self.made_by(job, file)? != Some(present) {
                    return Ok(Some(file.clone()));
                }
            }
            // It may have emptied a folder that it made anew. What other jobs add to it is their affair.
            if present == tree::FOLDER && (written.was_created || wanted != present) {
                for (name, _) in self.workspace().list(file)? {
                    let member = path::join(file, &name);
                    let is_others = || -> Result<bool> {
                        let is_made = self.run.project.state.made(&member)?.is_some();
                        Ok(tree::is_ignored(&name) || (is_made && self.made_by(job, &member)?.is_none()))
                    };
                    if !(is_named(&member) || (wanted == present && is_others()?)) {
                        return Ok(Some(member));
                    }
                }
            }
        }
        Ok(None)
    }

    /// Those that are not in place.
    pub fn unplaced<'r>(&self, record: &'r Record, rigor: Rigor) -> Result<Vec<&'r Written>> {
        let mut unplaced = Vec::new();
        for written in &record.written {
            if self.files.at(&written.output.path, &mut Look::new(rigor))? != written.content() {
                unplaced.push(written);
            }
        }
        Ok(unplaced)
    }

    /// Like `restore`, for these files.
    pub fn restore_written(&self, job: Facts, record: &Record) -> Result<Option<bool>> {
        let (unplaced, workspace) = (self.unplaced(record, Rigor::Usual)?, &self.run.project.workspace);
        let cache = self.run.project.cache(job.rule);
        let blobs = unplaced.iter().flat_map(|written| written.output.blobs());
        if !self.fetch(job, record, blobs.chain(record.replay.filter(|_| job.is_shown()))) {
            return Ok(None);
        }
        if let Some((digest, _)) = record.replay.filter(|(digest, _)| job.is_shown() && !cache.is_intact(digest)) {
            return cache.discard(&digest).map(|()| None);
        }
        if unplaced.is_empty() {
            return Ok(Some(false));
        }
        let files = || {
            let is_file = |output: &&Output| output.entries.iter().any(|entry| !matches!(entry.node, Node::Folder));
            unplaced.iter().map(|written| &written.output).filter(is_file)
        };
        // There may be more files than a process can hold folders open, so each place is opened when it is needed.
        let replace = || {
            let mut checked = Vec::new();
            for output in files() {
                let place = workspace.place(&output.path)?;
                place.stage().remove()?;
                if !self.stage(job, output, &place, &place.stage(), &mut checked)? {
                    return Ok(None);
                }
            }
            for written in unplaced.iter().rev() {
                let (place, content) = (workspace.place(&written.output.path)?, written.content());
                self.files.disturb();
                // The folder of a staged file has just been made.
                if content != tree::FOLDER || self.files.at(&place.path, &mut Look::new(Rigor::Usual))? != content {
                    self.clear(job, &place)?;
                }
                match content {
                    Content::Absent => {}
                    tree::FOLDER => place.create_folder()?,
                    _ => place.stage().rename_to(&place)?,
                }
            }
            checked.into_iter().try_for_each(|file| self.learn_placed(file))?;
            Ok(Some(true))
        };
        let replaced = replace();
        self.files.disturb();
        if !matches!(replaced, Ok(Some(_))) {
            let is_begun = |output: &&Output| self.workspace().exists(path::split(&output.path).0);
            files()
                .filter(is_begun)
                .for_each(|output| drop(workspace.place(&output.path).map(|at| at.stage().remove())));
        }
        replaced
    }
}
