//! The two ways to ask: about one job in full, or about all jobs at once and quickly.

use super::decision::Decision;
use super::{by_content, by_time, loose};
use crate::action::{Job, JobId};
use crate::engine::files::Strictness;
use crate::engine::round::Round;
use crate::engine::treatment::is_traced;
use crate::error::Result;
use rayon::prelude::*;

pub fn decide(round: &Round, job: Job, strictness: Strictness, may_restore: bool) -> Result<Decision> {
    if job.def.is_loose() && is_plainly_fresh(round, job) {
        return Ok(Decision::Fresh(round.results.row(job), None));
    }
    match round.run.judges_by_time {
        true => by_time::decide(round, job),
        false => by_content::decide(round, job, strictness, may_restore),
    }
}

/// Whether the job can be seen to be up to date without any slow work. An error comes up again in the job's turn.
pub fn is_plainly_fresh(round: &Round, job: Job) -> bool {
    let is_fresh = match round.run.judges_by_time {
        true => matches!(by_time::decide(round, job), Ok(Decision::Fresh(..))),
        false if job.def.is_loose() && loose::is_done(round, job).unwrap_or(false) => true,
        false => by_content::passes_check(round, job).unwrap_or(false),
    };
    log::debug!("{} {}", job.id(), if is_fresh { "is up to date at a glance" } else { "takes a closer look" });
    is_fresh
}

/// Both lists have an item for each job.
pub struct Survey {
    /// The job and all before it are plainly up to date.
    pub fresh: Vec<bool>,
    /// For a loose job: it is not plainly up to date, or it reads what such a job makes.
    pub is_expected: Vec<bool>,
}

/// This is all that most runs do for most jobs.
pub fn survey(round: &Round) -> Result<Survey> {
    let (run, demand) = (round.run, round.demand());
    // If one of these jobs gets a turn, it corrects what is deferred here before any of its readers is decided.
    for job in Job::all(round.graph).filter(|job| demand.is_lazy(*job)) {
        round.results.get(job).map(|last| demand.defer_absent(job, &last.row)).transpose()?;
    }
    let is_open = |index| {
        let job = Job::new(round.graph, JobId::new(index));
        // In a clean build, even a fresh task may have earlier outputs to clear away.
        (run.options.builds_clean && is_traced(run, job))
            || run.earlier_status(job).is_some_and(|status| status.is_unsuccessful())
            || !is_plainly_fresh(round, job)
    };
    let mut is_open: Vec<_> = (0..round.graph.job_count()).into_par_iter().with_min_len(64).map(is_open).collect();
    let mut is_expected = is_open.clone();
    round.graph.mark_downstream(&mut is_open);
    for job in Job::all(round.graph).filter(|job| is_open[job.index.index()] && job.def.is_loose()) {
        is_expected[job.index.index()] |= job.suppliers().any(|supplier| is_expected[supplier.index.index()]);
    }
    Ok(Survey { fresh: is_open.into_iter().map(|is_open| !is_open).collect(), is_expected })
}
