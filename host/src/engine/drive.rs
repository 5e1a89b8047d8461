//! A run from start to end. It plays rounds, each on one graph: usually one, but more if a result changes the plan.

use super::decide::{Survey, survey};
use super::event::{Event, Observer, Summary};
use super::locks::has_replaced_result;
use super::order::early_readers;
use super::orphans::sweep;
use super::outcome::Status;
use super::request::Request;
use super::round::Round;
use super::run::Run;
use super::schedule::schedule;
use crate::action::{Feedback, Graph, Job};
use crate::error::{Error, ErrorKind, Result};
use crate::sync::lock;
use crate::workspace::Need;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// How often a run plans again because its jobs changed what it had planned with.
const MOST_REPLANS: usize = 20;

/// Brings the front end's jobs up to date. A job that fails is no error: the summary counts it.
///
/// The last graph is given back, since a caller that is about to exit is quicker if it does not free that.
pub fn run(request: &Request, observe: Observer) -> Result<(Summary, Graph)> {
    let (start, mut summary, mut replans) = (Instant::now(), Summary::default(), 0);
    let ((mut run, mut graph), other_runs) =
        (Run::with_plan(request, Some(observe), Feedback::at_start())?, &request.runtime.state.other_runs);
    // The cluster jobs that a killed run left behind may have written files since the planner looked.
    run.past.orphans = sweep(&run)?;
    if run.past.orphans > 0 {
        graph = request.frontend.plan(&run.past.feedback)?;
    }
    summary.phases[0] = start.elapsed();
    loop {
        if graph.preliminary.is_empty() && replans == 0 {
            graph.warnings.iter().for_each(|warning| run.warn(warning.clone()));
        }
        let (statuses, learnt) = play(&run, &mut graph, &mut summary)?;
        let (is_outdated, saw_other_run) = (learnt.is_some(), other_runs.was_seen());
        let unsuccessful = statuses.iter().filter(|status| status.is_unsuccessful()).count();
        let is_broken = run.is_cancelled() || unsuccessful >= run.options.failures_to_stop();
        if is_broken || (graph.preliminary.is_empty() && !is_outdated) {
            sum_up(&mut run, &graph, statuses, &mut summary);
            return Ok((summary, graph));
        }
        let mut has_advanced = false;
        for (job, status) in jobs(&graph, statuses).filter(|(_, status)| *status != Status::Open) {
            // A loose job runs at most once, so rounds that end such a job for the first time cannot go on for ever.
            has_advanced |= job.def.is_loose() && run.earlier_status(job).is_none();
            let status = status.after(run.earlier_status(job));
            run.past.statuses.insert(job.identity().into_owned(), status);
        }
        let feedback = &mut run.past.feedback;
        match learnt {
            Some(_) if replans == MOST_REPLANS => return Err(restless(saw_other_run)),
            Some(Feedback { missing_members, discovered_edges, .. }) => {
                feedback.missing_members.extend(missing_members);
                feedback.discovered_edges.extend(discovered_edges);
                replans += usize::from(!has_advanced || replans == 0);
            }
            // After a failure, the next plan takes the files as they are. The failed job's dependents are cancelled.
            None if unsuccessful > 0 => feedback.finished = None,
            None => {
                feedback.finished.iter_mut().for_each(|finished| finished.extend(graph.preliminary.iter().cloned()));
                run.past.listed.extend(graph.preliminary.iter().map(|jobs| jobs.rule));
            }
        }
        let start = Instant::now();
        other_runs.forget();
        if run.pending.has_saved() || saw_other_run {
            run.runtime.refresh();
        }
        graph = request.frontend.plan(&run.past.feedback)?;
        summary.phases[0] += start.elapsed();
    }
}

/// Plays one round. Gives the status of each job, and if the plan is out of date, what the next one has to know.
fn play(run: &Run, graph: &mut Graph, summary: &mut Summary) -> Result<(Vec<Status>, Option<Feedback>)> {
    let (start, snapshot, stats) = (Instant::now(), run.runtime.snapshot()?, std::mem::take(&mut graph.stats));
    let round = Round::new(run, graph, stats, &snapshot)?;
    let Survey { fresh, is_expected } = survey(&round)?;
    summary.phases[1] += start.elapsed();

    let start = round.files.moment();
    let statuses = schedule(&round, &fresh, &is_expected)?;
    if !run.is_cancelled() && graph.preliminary.is_empty() {
        round
            .materializer()
            .place_tracked(|| graph.targets.iter().map(|id| (graph.path(*id), Need::Content)).collect())?;
    }
    let discovered_edges = early_readers(&round, &statuses, &fresh, start);
    let is_outdated =
        round.is_outdated.load(Relaxed) || !discovered_edges.is_empty() || has_replaced_result(&round, &statuses);
    round.files.settle();
    // Each job has saved its result, so only shortcuts are left. A read-only workspace can do without those.
    run.pending.save().unwrap_or_else(|error| log::debug!("{error}"));
    summary.phases[2] += start.clock.elapsed();
    let missing_members = lock(&round.missing_members).drain(..).collect();
    Ok((statuses, is_outdated.then_some(Feedback { finished: None, missing_members, discovered_edges })))
}

fn jobs(graph: &Graph, statuses: Vec<Status>) -> impl Iterator<Item = (Job<'_>, Status)> {
    Job::all(graph).zip(statuses).filter(|(job, _)| !job.def.is_junction)
}

/// Counts each job once, however many rounds it took part in, and reports those that never got their turn.
fn sum_up(run: &mut Run, graph: &Graph, statuses: Vec<Status>, summary: &mut Summary) {
    let why = if run.is_cancelled() { "the run was interrupted" } else { "an earlier job did not succeed" };
    let mut earlier = std::mem::take(&mut run.past.statuses);
    let mut count = |status| match status {
        Status::Skipped => summary.skipped += 1,
        Status::Succeeded => summary.succeeded += 1,
        Status::Open | Status::Cancelled => summary.cancelled += 1,
        Status::Failed => summary.failed += 1,
    };
    for (job, status) in jobs(graph, statuses) {
        if status == Status::Open {
            run.emit(Event::Cancelled(job, why));
        }
        count(status.after(if earlier.is_empty() { None } else { earlier.remove(&*job.identity()) }));
    }
    earlier.into_values().for_each(count);
    (summary.targets, summary.findings) = (graph.target_count(), run.memo.findings.load(Relaxed));
}

fn restless(saw_other_run: bool) -> Error {
    if saw_other_run {
        return Error::new("another ox in this workspace keeps replacing the results of this run")
            .hint("let it end first, or give each config a workspace of its own")
            .of_kind(ErrorKind::Busy);
    }
    Error::new(format!("the jobs have changed what they read {MOST_REPLANS} times, and do not come to rest"))
        .hint("look for a job that writes where a glob matches, or that never writes the same bytes twice")
}
