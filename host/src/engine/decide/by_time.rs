//! Deciding as Make does, by comparing the times of inputs and outputs.

use super::decision::{Decision, Miss};
use crate::action::Job;
use crate::engine::event::Reason;
use crate::engine::files::FileCache;
use crate::engine::round::Round;
use crate::engine::treatment::must_run;
use crate::error::Result;
use crate::workspace::tree::View;
use crate::workspace::{Kind, Stamp};

pub fn decide(round: &Round, job: Job) -> Result<Decision> {
    let (row, has_run) = round.results.get(job).map(|last| (last.row, last.has_run)).unwrap_or_default();
    let run = |reason| Ok(Decision::Run(Miss { reason, basis: None, is_reusable: false }));
    if let Some(reason) = must_run(round.run, job).filter(|_| !has_run) {
        return run(reason);
    }
    if !has_run && (job.def.is_task() || !job.node.extra().tasks.is_empty()) {
        return run(Reason::NotCacheable("times cannot tell whether a task is done"));
    }
    let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
    for file in job.outputs() {
        if !round.files.stat(file)?.is_there() {
            // A job that has run and left nothing had its failure ignored.
            return if has_run { Ok(Decision::Fresh(row, None)) } else { run(Reason::OutputMissing(file.into())) };
        }
        outputs.extend(stamps(&round.files, file)?.into_iter().max_by_key(|stamp| stamp.mtime));
    }
    if !has_run && round.run.past.unfinished.contains_key(&*job.identity()) {
        return run(Reason::Unfinished);
    }
    let found = row.reads.iter().filter(|read| read.aspect.is_input()).map(|read| &read.path[..]);
    for file in job.inputs().chain(found) {
        if round.files.stat(file)?.kind == Kind::Absent && !has_run {
            return run(Reason::Outdated);
        }
        inputs.extend(stamps(&round.files, file)?);
    }
    if round.run.validator.is_fresh(&inputs, &outputs)? {
        Ok(Decision::Fresh(row, None))
    } else {
        run(Reason::Outdated)
    }
}

/// The stamps of a path, and of all that lies in it.
fn stamps(files: &FileCache, file: &[u8]) -> Result<Vec<Stamp>> {
    let stat = files.stat(file)?;
    let members = if stat.kind == Kind::Folder { files.disk.walk(file, View::Input, &|_| false)? } else { Vec::new() };
    Ok(members.iter().map(|(_, stat)| stat.stamp).chain([stat.stamp]).collect())
}
