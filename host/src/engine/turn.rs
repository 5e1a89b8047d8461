//! One turn of one job: lock its files, decide, and then leave it alone, restore it or run it.

use super::conclude::{changes_plan, conclude, glob_change};
use super::decide::{Decision, Miss, decide, is_plainly_fresh};
use super::event::{Event, Failure, Reason};
use super::execute::{self, Execution, Running, end_cancelled, place_inputs, replay, touch};
use super::files::Strictness;
use super::locks::{any_replaced, catch_up, lock_inputs, lock_outputs, may_be_read_in_bulk, stop_orphan};
use super::outcome::{Outcome, Status, Turn};
use super::results::Last;
use super::round::Round;
use super::traced::{must_start_clean, remove_earlier_outputs, remove_other_outputs};
use crate::action::{Job, Materialize, OnError};
use crate::error::{Error, ErrorKind, Result};
use crate::exec::{Collect, CompletionQueue};
use crate::key::Parts;
use crate::store::{JobLock, JobRow, Record, blob_behind};
use crate::sync::lock;
use crate::workspace::{Kind, tree};
use bstr::ByteSlice;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// A short wait for another process is not worth an event.
const SILENT_WAITS: u32 = 40;

pub enum TurnEnd<'r> {
    Over(Outcome),
    Parked(Parked<'r>),
}

/// A turn whose job waits in a back end's queue. It keeps its locks, and needs no thread.
pub struct Parked<'r> {
    running: Box<Running<'r>>,
    _locks: (JobLock<'r>, JobLock<'r>),
}

pub fn take_turn<'r>(round: &'r Round<'r>, turn: &Turn, completions: &CompletionQueue) -> TurnEnd<'r> {
    let job = Job::new(round.graph, turn.job);
    let ended = match round.run.earlier_status(job).filter(|status| status.is_unsuccessful()) {
        // A job that did not succeed in an earlier round gets no second turn.
        Some(status) => Ok(Outcome::Ended(status)),
        None if job.def.is_junction => return TurnEnd::Over(Outcome::Fresh { is_reported: true }),
        // Most loose jobs get a turn only because they follow another for the sake of order. They need no locks.
        None if job.def.is_loose()
            && is_plainly_fresh(round, job)
            && !round.run.request.frontend.is_outdated_by(job.index) =>
        {
            Ok(Outcome::Fresh { is_reported: false })
        }
        None if round.is_cancelled(job) => Ok(end_cancelled(round, job)),
        None => match lock_and_act(round, job, turn, completions) {
            Ok(TurnEnd::Over(outcome)) => Ok(outcome),
            Ok(parked) => return parked,
            Err(error) => Err(error),
        },
    };
    TurnEnd::Over(end_turn(round, turn, ended))
}

/// Goes on with a parked turn, whose completion has come.
pub fn resume_turn(round: &Round, turn: &Turn, parked: Parked, collect: Collect) -> Outcome {
    end_turn(round, turn, parked.running.resume(collect))
}

fn end_turn(round: &Round, turn: &Turn, ended: Result<Outcome>) -> Outcome {
    let job = Job::new(round.graph, turn.job);
    match ended {
        Ok(Outcome::Fresh { .. }) => Outcome::Fresh { is_reported: turn.is_reopened || report_fresh(round, job) },
        Ok(outcome) => {
            round.is_outdated.fetch_or(matches!(outcome, Outcome::Replan(_)), Relaxed);
            outcome
        }
        Err(_) if round.run.is_cancelled() => end_cancelled(round, job),
        Err(error) => {
            round.emit(Event::Failed { job, failure: &Failure::from(error), retry_in: None });
            Outcome::Ended(Status::Failed)
        }
    }
}

/// Reports a job as up to date, unless it has deferred outputs and so may still have to run. Says whether it did.
pub fn report_fresh(round: &Round, job: Job) -> bool {
    let is_certain = !round.demand().has_deferred(job);
    if is_certain {
        announce_fresh(round, job);
    }
    is_certain
}

pub fn announce_fresh(round: &Round, job: Job) {
    if round.run.earlier_status(job).is_none() {
        // What a loose job printed is about making its outputs, and not its result.
        if !job.def.is_loose() {
            replay(round, job);
        }
        round.emit(Event::Fresh(job));
    }
}

fn lock_and_act<'r>(
    round: &'r Round<'r>,
    job: Job<'r>,
    turn: &Turn,
    completions: &CompletionQueue,
) -> Result<TurnEnd<'r>> {
    let (over, options) = (|outcome| Ok(TurnEnd::Over(outcome)), round.run.options);
    let Some(locks) = lock_outputs(round, job)?.zip(lock_inputs(round, job)?) else {
        if turn.waits == SILENT_WAITS && !round.demand().has_deferred(job) {
            round.emit(Event::Waiting(job));
        }
        return over(Outcome::Busy);
    };
    let has_other_runs = catch_up(round, job, turn.waits > 0)?;
    if has_other_runs && may_be_read_in_bulk(round, job)? {
        return over(Outcome::Busy);
    }
    for producer in job.deps().filter(|producer| round.demand().is_lazy(*producer)) {
        round.results.get(producer).map(|last| round.demand().renew_deferrals(producer, &last.row)).transpose()?;
    }
    // The jobs before this one may have been undone by another run, or have changed what its globs match.
    if !job.node.deps.is_empty()
        && ((has_other_runs && any_replaced(round, job.deps())) || glob_change(round, job)?.is_some())
    {
        return over(Outcome::Replan(Status::Open));
    }
    // A restore that fails has dropped what was damaged, and a second one may get that from the remote.
    let (mut strictness, mut restores_left, mut may_clean, mut may_fetch) = (Strictness::Normal, 2, true, true);
    loop {
        match decide(round, job, strictness, restores_left > 0)? {
            Decision::Fresh(row, parts) => return over(leave_fresh(round, job, row, parts)?),
            Decision::Restore(..) if options.only_touches => restores_left = 0,
            Decision::Restore(row, record, reason) => {
                let has_attempts = || *round.has_attempts.get_or_init(|| round.run.backends.has_attempts());
                if has_other_runs || !round.run.is_local(job) || has_attempts() {
                    stop_orphan(round, job)?;
                }
                match restore(round, job, row, &record, &reason)? {
                    Some(outcome) => return over(outcome),
                    None => restores_left -= 1,
                }
            }
            // A result is never recorded under a digest that only the validator vouches for.
            Decision::Run(Miss { basis: Some((inputs, _)), .. })
                if inputs.probe.trusted_validator && strictness != Strictness::Strict =>
            {
                strictness = Strictness::Strict;
            }
            Decision::Run(miss) if options.only_touches => return over(touch(round, job, miss)?),
            Decision::Run(miss) => {
                let producers = round.demand().call_for_inputs(job);
                if !producers.is_empty() {
                    return over(Outcome::Needs(producers));
                }
                // What the executors have yet to read was put in place a moment ago, for another job.
                if matches!(miss.reason, Reason::Follows(_)) {
                    continue;
                }
                // The job is decided once more, on the files themselves.
                if std::mem::replace(&mut may_fetch, false) && place_inputs(round, job, &miss)? {
                    continue;
                }
                if !job.def.is_loose() && !has_inputs(round, job)? {
                    return over(Outcome::Replan(Status::Open));
                }
                let Some(reservation) = &turn.reservation else { return over(Outcome::NeedsReservation) };
                // Without the job's earlier outputs, a cached result may fit.
                if std::mem::replace(&mut may_clean, false) && must_start_clean(round, job)? {
                    remove_earlier_outputs(round, job)?;
                    continue;
                }
                let pass = round.run.is_local(job).then(|| round.throttle().pass(reservation.threads));
                if matches!(pass, Some(None)) {
                    return over(Outcome::Busy);
                }
                return Ok(match execute::start(round, job, miss, (turn.attempt, reservation), completions)? {
                    Execution::Over(outcome) => TurnEnd::Over(outcome),
                    Execution::Queued(running) => TurnEnd::Parked(Parked { running, _locks: locks }),
                });
            }
        }
    }
}

fn leave_fresh(round: &Round, job: Job, row: JobRow, parts: Option<Parts>) -> Result<Outcome> {
    if round.run.options.builds_clean && row.key.is_some() {
        remove_other_outputs(round, job, &row)?;
    }
    round.demand().defer_absent(job, &row)?;
    let (changes_plan, last) = (changes_plan(round, job, &row), round.results.get(job));
    if parts.is_some() || (last.as_ref().is_none_or(|last| last.row != row) && !round.run.judges_by_time) {
        round.results.record(job, Last { row, has_run: last.is_some_and(|last| last.has_run) }, parts.as_ref())?;
    }
    Ok(if changes_plan { Outcome::Replan(Status::Open) } else { Outcome::Fresh { is_reported: false } })
}

/// Gives none if the store turns out to lack something.
fn restore(round: &Round, job: Job, row: JobRow, record: &Record, reason: &Reason) -> Result<Option<Outcome>> {
    let files = record.written.iter().filter(|written| written.content() != tree::FOLDER);
    let files: Vec<_> = files.map(|written| &written.output.path[..]).collect();
    let _claim = (!files.is_empty()).then(|| round.run.memo.restoring.claim(files));
    remove_other_outputs(round, job, &row)?;
    // A run would have written all outputs. Jobs that go by the times of those must learn of the new result.
    let is_other_result = job.def.is_loose() && round.results.row(job).key != row.key;
    let kept = if is_other_result { round.demand().fitting(job, &row)? } else { Vec::new() };
    let Some(has_placed) = round.materializer().restore(job, &row, record)? else { return Ok(None) };
    kept.into_iter().try_for_each(|output| round.materializer().touch(output))?;
    let has_placed = has_placed || is_other_result;
    row.key.iter().for_each(|key| round.store(job).cache.note_use(key));
    let outcome = conclude(round, job, Last { row, has_run: false }, Some(&record.parts), Status::Skipped)?;
    replay(round, job);
    let saved = Duration::from_millis(record.duration_ms);
    round.emit(if has_placed { Event::Restored(job, reason, saved) } else { Event::Fresh(job) });
    Ok(Some(outcome))
}

/// An absent input is an error, but for a member that has just gone from an output folder. The job may have been
/// planned only for what it once made of that, so the next plan decides.
fn has_inputs(round: &Round, job: Job) -> Result<bool> {
    let mut missing = Vec::new();
    for (input, file) in job.node.inputs.iter().zip(job.inputs()) {
        if round.files.stat(file)?.kind != Kind::Absent {
            continue;
        }
        let is_member = job.graph.producer(input.path).is_none();
        let hint = match job.graph.output_above(file).map(|(_, producer)| job.other(producer)) {
            Some(producer) if producer.def.policy.on_error == OnError::Ignore => continue,
            Some(_) if is_member && !round.run.past.feedback.missing_members.contains(file.as_bstr()) => {
                missing.push(file.into());
                continue;
            }
            Some(producer) => format!("job `{}` was to make it; see whether its command does", producer.id()),
            None => "create it, or let the job that makes it run too".into(),
        };
        let error = Error::new(format!("its input `{}` does not exist", file.as_bstr())).hint(hint);
        return Err(error.at(job.slot(input).map_or(&job.def.span, |slot| &slot.span)).of_kind(ErrorKind::NotFound));
    }
    let has_all = missing.is_empty();
    lock(&round.missing_members).extend(missing);
    Ok(has_all)
}

/// Removes the job's `final` and `never` outputs, now that their readers are done.
pub fn tidy(round: &Round, job: Job) -> Result<()> {
    let (files, demand, row) = (&round.files, round.demand(), round.results.row(job));
    // After a new plan, more readers may have to run.
    let is_last_round = !round.is_outdated.load(Relaxed) && job.graph.preliminary.is_empty();
    for (index, (file, slot)) in job.outputs().zip(&job.def.outputs).enumerate() {
        // A link to a lost blob counts as an absent output, but would come back to life with any file of those bytes.
        if files.deferred(file).is_some()
            && files.stat(file)?.is_link
            && let Some(_lock) = lock_outputs(round, job)?
            && files.disk.link_text(file).is_ok_and(|text| blob_behind(&text).is_some())
        {
            round.materializer().discard(file)?;
        }
        let is_passing = matches!(demand.policy(job, index), Materialize::Final | Materialize::Never);
        if let Some(&(content, true)) = row.outputs.get(index)
            && (is_passing && demand.is_on_demand(job, index) && !slot.is_protected)
            && (is_last_round && !round.run.options.only_touches)
            && files.stat(file)?.is_there()
            && let Some(_lock) = lock_outputs(round, job)?
            && !may_be_read_in_bulk(round, job)?
        {
            round.results.pending.save()?;
            round.materializer().evict(job, file, content)?;
        }
    }
    Ok(())
}
