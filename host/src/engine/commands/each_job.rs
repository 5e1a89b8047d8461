//! What `checkout` and `commit` share: acting on each job with outputs, under its locks, running nothing.

use super::dry_run::pretend;
use super::waves::in_waves;
use crate::action::{Feedback, Job};
use crate::engine::decide::survey;
use crate::engine::locks::{catch_up, lock_outputs, stop_orphan};
use crate::engine::request::Request;
use crate::engine::results::Last;
use crate::engine::round::Round;
use crate::engine::run::Run;
use crate::error::{Error, ErrorKind, Result};
use crate::key::{Digest, Parts};
use crate::plugin::defaults;
use crate::store::JobRow;
use foldhash::HashSet;

/// What became of a job.
pub enum Handled {
    Untouched,
    /// The job's outputs are now those of the result with this key. The text says where that came from.
    Done(Digest, &'static str),
    Refused(Error),
    /// It is refused because nothing says what its result is.
    Unrecorded(Error),
}

/// Acts on one job. It is told whether a job before that one was refused.
type Act<'a> = &'a (dyn Fn(&Round, Job, bool) -> Result<Handled> + Sync);

/// The same request with a validator that reads content, since times cannot tell which result a file belongs to.
pub fn by_content(mut request: Request) -> Result<Request> {
    if Run::new(&request, None)?.judges_by_time {
        request.options.validator = Some(defaults::VALIDATOR.into());
    }
    Ok(request)
}

/// Acts on each job after those that it follows. Gives the jobs' ids, each with what became of it.
pub fn each_job(request: &Request, act: Act) -> Result<Vec<(String, Handled)>> {
    let (run, mut feedback) = (Run::new(request, None)?, Feedback::at_start());
    let (mut seen, mut all) = (HashSet::<Vec<u8>>::default(), Vec::new());
    loop {
        let (mut graph, snapshot) = (request.frontend.plan(&feedback)?, run.runtime.snapshot()?);
        let stats = std::mem::take(&mut graph.stats);
        let round = Round::new(&run, &graph, stats, &snapshot)?;
        survey(&round)?;
        let answers = in_waves(&graph, run.runtime.stores.lookups_at_once(), |job, earlier| {
            let job = Job::new(&graph, job);
            if job.def.is_task() {
                // The jobs that need a task count on its key. If that cannot be had, they say so themselves.
                drop(pretend(&round, job));
            }
            if job.def.is_task() || seen.contains(&*job.identity()) {
                return Ok(None);
            }
            let follows_refusal =
                job.node.deps.iter().any(|dep| {
                    matches!(earlier[dep.index()], Some(Some(Handled::Refused(_) | Handled::Unrecorded(_))))
                });
            let busy = || {
                Error::new("it is running").hint("wait for it, or stop it with `ox cancel`").of_kind(ErrorKind::Busy)
            };
            let handled = lock_outputs(&round, job)?.ok_or_else(busy).and_then(|_lock| {
                stop_orphan(&round, job)?;
                catch_up(&round, job, false)?;
                act(&round, job, follows_refusal)
            });
            Ok(Some(handled.unwrap_or_else(Handled::Refused)))
        })?;
        for (job, handled) in Job::all(&graph).zip(answers) {
            seen.insert(job.identity().into_owned());
            all.extend(handled.map(|handled| (job.id(), handled)));
        }
        round.files.settle();
        run.pending.save()?;
        if graph.preliminary.is_empty() {
            return Ok(all);
        }
        feedback.finished.get_or_insert_default().extend(graph.preliminary.iter().cloned());
        run.runtime.refresh();
    }
}

pub fn leave_fresh(round: &Round, job: Job, row: JobRow, parts: Option<Parts>) -> Result<Handled> {
    round.demand().defer_absent(job, &row)?;
    if parts.is_some() {
        round.results.record(job, Last { row, has_run: false }, parts.as_ref())?;
    }
    Ok(Handled::Untouched)
}
