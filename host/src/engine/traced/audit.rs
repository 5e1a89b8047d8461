//! Comparing what a job used with what its rule declares.

use super::Observed;
use crate::engine::Event;
use crate::engine::decide::recipe::Recipe;
use crate::engine::round::Round;
use crate::error::Error;
use crate::graph::Facts;
use crate::store::{Aspect, Read};
use crate::workspace::{Kind, path};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::sync::atomic::Ordering::Relaxed;

/// How many files one report names.
const MOST_NAMED: usize = 20;

impl Round<'_> {
    pub fn count_finding(&self) {
        self.run.findings.fetch_add(self.run.options.audits.into(), Relaxed);
    }

    /// Reports the files that it opened or left behind without declaring them. A depfile's `listed` are declared.
    pub fn audit(&self, job: Facts, recipe: &Recipe, listed: &[Read], observed: &Observed) {
        let Observed { trace, reads, writes, consumed, .. } = observed;
        if let Some(gap) = trace.gap.as_ref().filter(|_| self.run.options.audits) {
            self.count_finding();
            let warning = Error::new(format!("job `{}` could not be checked in full: {gap}", job.id()));
            (self.run.observe)(Event::Warning(&warning.hint("`trace = false` leaves its rule out")));
        }
        let needed = self.needed_tasks(job).filter_map(|task| self.last(task)).flat_map(|last| last.row.written);
        let inputs = job.job.inputs.iter().map(|input| BString::from(job.path(input.path)));
        let mut declared: HashSet<_> = inputs.chain(recipe.files.iter().cloned()).collect();
        declared.extend(listed.iter().map(|read| read.path.clone()));
        declared.extend(needed.filter(|(_, content)| *content != crate::workspace::tree::FOLDER).map(|(file, _)| file));
        let real: Vec<_> =
            declared.iter().filter_map(|file| self.workspace().os_path(file).canonicalize().ok()).collect();
        declared.extend(real.iter().map(|file| self.run.project.workspace.localize(path::bytes(file)).into()));
        let is_declared =
            |file: &[u8]| path::ancestors(file).chain([file, b"."]).any(|at| declared.contains(at.as_bstr()));

        // What it opened for writing is an output that it lacks, even if the bytes came out the same.
        let is_touched = |file: &BString| {
            !job.rule.is_task()
                && trace.paths.get(file).is_some_and(|at| at.was_written && at.before.kind == Kind::File)
        };
        let is_opened = |file: &&BString| {
            !path::is_outside(file)
                && !is_touched(file)
                && trace.paths.get(*file).is_some_and(|at| at.was_read && at.before.kind == Kind::File)
        };
        let entries = reads.iter().filter(|read| read.aspect == Aspect::Entry).map(|read| &read.path);
        self.report(
            job,
            "read",
            "input",
            entries.clone().filter(is_opened).filter(|file| !is_declared(file)).collect(),
        );
        if !job.rule.is_task() {
            let is_new = |file: &[u8]| trace.paths.get(file.as_bstr()).is_some_and(|at| at.was_created);
            let is_told = |file: &&BString| {
                let is_old_folder = !is_new(file) && self.files.stat(file).is_ok_and(|stat| stat.kind == Kind::Folder);
                !is_old_folder && !path::ancestors(file).any(is_new)
            };
            self.report(
                job,
                "wrote",
                "output",
                writes
                    .iter()
                    .chain(consumed)
                    .chain(entries.filter(|file| is_touched(file) && !is_declared(file)))
                    .filter(is_told)
                    .collect(),
            );
        }
    }

    fn report(&self, job: Facts, verb: &str, key: &str, files: Vec<&BString>) {
        let Some(first) = files.first() else { return };
        self.count_finding();
        let base = &self.run.project.workflow.module(job.rule).base;
        let quote = |file: &&BString| serde_json::Value::from(path::relative(base, file).to_str_lossy()).to_string();
        let mut line: Vec<_> = files.iter().take(MOST_NAMED).map(quote).collect();
        line.extend((files.len() > MOST_NAMED).then(|| "…".into()));
        let more = if files.len() > 1 { format!(" and {} more", files.len() - 1) } else { String::new() };
        let warning = Error::new(format!("job `{}` {verb} `{first}`{more}, which its rule does not declare", job.id()));
        let hint = format!("add to the rule: {key} = [{}]", line.join(", "));
        (self.run.observe)(Event::Warning(&warning.at(&job.rule.span).hint(hint)));
    }
}
