//! Sharing a workspace with other runs: locking a job's files, and noticing what the others have done to them.
//!
//! A job's locks last only for its turn. So while other runs are about, a result is checked again before a job reads
//! it and at the end of the round. If a run with another config or other sources has replaced it, this run plans anew.

use super::files::Strictness::Normal;
use super::outcome::Status;
use super::results::Last;
use super::round::Round;
use super::treatment::must_run;
use crate::action::Job;
use crate::error::Result;
use crate::store::{JobLock, JobRow, MOST_LOCKS};
use bstr::BString;
use foldhash::HashSet;

/// Gives none if somebody else has the job's outputs. Of very many outputs, every process locks the same first ones.
pub fn lock_outputs<'r>(round: &Round<'r>, job: Job) -> Result<Option<JobLock<'r>>> {
    let identity = job.identity();
    let mut names: Vec<_> = job.outputs().take(MOST_LOCKS).chain([&*identity]).collect();
    names.sort();
    names.dedup();
    round.run.locks()?.attempt(names)
}

/// Whether a concurrent run may remove or rewrite the job's outputs. On-demand outputs come and go, and their siblings
/// with them; and every run makes anew those that are not cached.
fn has_transient_outputs(round: &Round, job: Job) -> bool {
    let is_uncached = || !round.run.judges_by_time && round.results.ran_uncached(job);
    !job.node.outputs.is_empty() && (round.demand().is_lazy(job) || must_run(round.run, job).is_some() || is_uncached())
}

/// Keeps the transient outputs that the job reads as they are. Gives none if one of their jobs is at work.
pub fn lock_inputs<'r>(round: &Round<'r>, job: Job) -> Result<Option<JobLock<'r>>> {
    // A loose job may itself start a run in this workspace, as a target `test` does that first builds the rest.
    let transient = job.deps().filter(|producer| !job.def.is_loose() && has_transient_outputs(round, *producer));
    round.run.locks()?.attempt_shared(&Vec::from_iter(transient.map(|producer| producer.output(0))))
}

/// Whether another process may be reading the job's outputs, although their locks were free.
pub fn may_be_read_in_bulk(round: &Round, job: Job) -> Result<bool> {
    let was_uncached = || round.results.get(job).is_some_and(|last| last.row.key.is_none());
    Ok(round.run.locks()?.has_bulk_reader() && (has_transient_outputs(round, job) || was_uncached()))
}

/// Takes in what other runs have done to a job that has just got its locks. Says whether there are any such runs.
pub fn catch_up(round: &Round, job: Job, has_waited: bool) -> Result<bool> {
    let state = round.results.state;
    let has_others = has_waited || state.other_runs.was_seen() || state.is_shared();
    round.files.invalidate_if(has_others);
    let own = has_others.then(|| round.results.get(job)).flatten().filter(|last| last.has_run);
    // A job that has run here does not run again just because an equal run has repeated it.
    if let Some(row) = has_others.then(|| state.job(&job.identity())).transpose()?.flatten()
        && own.as_ref().is_none_or(|own| own.row.check == row.check)
    {
        round.results.remember(job, Last { row, has_run: own.is_some() });
    }
    Ok(has_others)
}

/// Whether the result of any job that has succeeded has been replaced.
pub fn has_replaced_result(round: &Round, statuses: &[Status]) -> bool {
    any_replaced(round, Job::all(round.graph).filter(|job| statuses[job.index.index()].is_success()))
}

/// Whether another run has replaced the result of one of these jobs. One that cannot be read is being replaced now.
pub fn any_replaced<'j>(round: &Round, mut jobs: impl Iterator<Item = Job<'j>>) -> bool {
    let has_others = round.results.state.other_runs.was_seen();
    round.files.invalidate_if(has_others);
    has_others && !round.run.judges_by_time && jobs.any(|job| is_replaced(round, job).unwrap_or(true))
}

fn is_replaced(round: &Round, job: Job) -> Result<bool> {
    let Some(Last { row: own, .. }) = round.results.get(job).filter(|_| !job.def.is_loose()) else { return Ok(false) };
    if is_in_place(round, job, &own)? {
        return Ok(false);
    }
    // An equal run's result is as good as this run's, even if its bytes differ.
    let theirs = round.results.state.job(&job.identity())?.filter(|theirs| theirs.check == own.check && *theirs != own);
    Ok(theirs.map(|theirs| is_in_place(round, job, &theirs)).transpose()? != Some(true))
}

fn is_in_place(round: &Round, job: Job, row: &JobRow) -> Result<bool> {
    for (index, output) in job.outputs().enumerate().take(row.outputs.len()) {
        let is_evicted = round.demand().is_on_demand(job, index) && !round.files.stat(output)?.is_there();
        if !(is_evicted || round.demand().fits(job, row, index, Normal)?) {
            return Ok(false);
        }
    }
    let mut shared = None;
    for (file, left) in &row.written {
        if round.files.at(file, Normal)? != *left
            && !shared.get_or_insert_with(|| written_by_others(round, job)).contains(file)
        {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The files that the other tasks of this run write or remove. They may do so after `job`, and rightly.
fn written_by_others(round: &Round, job: Job) -> HashSet<BString> {
    let others = Job::all(round.graph).filter(|other| other.index != job.index && other.def.wants_tracing());
    let rows = others.map(|other| round.results.row(other));
    rows.flat_map(|row| row.written.into_iter().map(|(file, _)| file).chain(row.changed)).collect()
}

/// Stops what a killed run has left of this job with a back end. The caller holds the job's locks.
pub fn stop_orphan(round: &Round, job: Job) -> Result<()> {
    let Some(attempt) = round.run.backends.attempt(&job.identity())? else { return Ok(()) };
    let _writer = round.files.writer();
    round.run.backends.stop(vec![attempt])
}
