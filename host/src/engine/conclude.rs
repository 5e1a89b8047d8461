//! Recording a job's result once its outputs are in place, and noticing what makes the plan out of date.

use super::outcome::{Outcome, Status};
use super::results::Last;
use super::round::Round;
use crate::action::Job;
use crate::error::Result;
use crate::key::{Content, Parts};
use crate::store::JobRow;
use crate::workspace::Kind;
use bstr::BString;
use std::sync::atomic::Ordering::Relaxed;

/// Records a result, before the job's locks are given up.
pub fn conclude(round: &Round, job: Job, last: Last, parts: Option<&Parts>, status: Status) -> Result<Outcome> {
    let (row, demand) = (&last.row, round.demand());
    let old = || round.results.get(job).map(|old| old.row.outputs);
    // If the job was called on to put a deferred output in place, other readers have been keyed on the old content.
    let was_called = job.node.outputs.iter().any(|&output| demand.is_needed(output));
    if was_called && old().iter().flatten().zip(&row.outputs).any(|(old, new)| old.0 != new.0) {
        round.is_outdated.store(true, Relaxed);
    }
    job.outputs().for_each(|output| round.files.defer(output, None));
    demand.defer_absent(job, row)?;
    let was_listed = round.run.past.listed.contains(&job.node.rule);
    let outdates_plan = changes_plan(round, job, row) || (was_listed && old().as_ref() != Some(&row.outputs));
    round.results.record(job, last, parts)?;
    round.results.pending.save()?;
    Ok(if outdates_plan { Outcome::Replan(status) } else { Outcome::Ended(status) })
}

/// Whether the job was found to read something that a job can make, and that the plan knew nothing of; or whether the
/// front end has more to learn from the job's outputs.
pub fn changes_plan(round: &Round, job: Job, row: &JobRow) -> bool {
    let frontend = &round.run.request.frontend;
    let mut unknown = row.files_read().filter(|file| job.node.extra().considered.binary_search(file).is_err());
    unknown.any(|file| frontend.may_make(file))
        || frontend.is_outdated_by(job.index)
        || job.rules.outdates_plan(job.graph, job.index)
}

/// A file that has come to match one of the job's globs since the plan was made, or has ceased to.
pub fn glob_change(round: &Round, job: Job) -> Result<Option<BString>> {
    let (graph, globs) = (job.graph, &job.node.extra().globs);
    for globbed in globs {
        let is_new = |file: &BString| {
            globbed.files.binary_search(file).is_err()
                && graph.path_id(file).and_then(|id| graph.producer(id)).is_none()
        };
        // What a job after this one wrote in its folder is no input.
        let is_later = |file: &BString| graph.output_above(file).is_some_and(|(_, producer)| producer >= job.index);
        if let Some(file) =
            round.files.disk.matches(&globbed.glob)?.into_iter().find(|file| is_new(file) && !is_later(file))
        {
            return Ok(Some(file));
        }
    }
    // A deferred folder may hold matches. The next plan knows it for a folder, and calls for it.
    let may_hide_match = |output: &&[u8]| {
        globs.iter().any(|globbed| globbed.glob.looks_into(output))
            && matches!(round.files.deferred(output), Some(Content::Tree(_)))
    };
    if let Some(folder) = job.deps().filter(|_| !globs.is_empty()).flat_map(|dep| dep.outputs()).find(may_hide_match) {
        return Ok(Some(folder.into()));
    }
    for input in job.node.inputs.iter().filter(|input| job.slot(input).is_some_and(|slot| slot.is_glob)) {
        if graph.producer(input.path).is_none() && round.files.stat(job.path(input.path))?.kind == Kind::Absent {
            return Ok(Some(job.path(input.path).into()));
        }
    }
    Ok(None)
}
