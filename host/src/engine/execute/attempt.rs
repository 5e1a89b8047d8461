//! One attempt at a job, from clearing its outputs to reporting how it ended.

use super::changed::{Baseline, warn_of_edited_input};
use super::handover::{handover, refuse_newer_reads};
use super::keep::{Success, keep, note_failure};
use super::launch::{Launched, launch, toolchain_of};
use super::replay::Transcript;
use super::tracked::place_missed;
use super::undeclared::discovered;
use super::{aids, loose};
use crate::action::{Caching, Job, Materialize, OnError, Placement};
use crate::engine::conclude::conclude;
use crate::engine::decide::Miss;
use crate::engine::event::{Event, Failure};
use crate::engine::files::Writer;
use crate::engine::keying;
use crate::engine::outcome::{Outcome, Reservation, Status};
use crate::engine::results::Last;
use crate::engine::round::Round;
use crate::engine::toolchain::Toolchain;
use crate::engine::traced::{Accesses, audit, bond, deleted_outputs, interpret, recover_deleted};
use crate::engine::treatment::{is_audited, is_traced};
use crate::error::{Error, ErrorKind, Result};
use crate::exec::{Collect, CompletionQueue, Started};
use crate::key::{Content, Parts};
use crate::process::{End, Exit, Log, Stream, Usage};
use crate::store::{Aspect, JobRow, Read};
use crate::workspace::Stat;
use bstr::{BString, ByteSlice};
use std::sync::Arc;
use std::time::Duration;

pub enum Execution<'r> {
    Over(Outcome),
    /// A back end has queued the job, and will send a completion for it.
    Queued(Box<Running<'r>>),
}

/// A job whose command is with a back end.
pub struct Running<'r> {
    plan: Plan<'r>,
    printed: Printed<'r>,
    launched: Launched,
    baseline: Baseline,
    writer: Writer<'r>,
}

/// What is known of an attempt before it starts.
struct Plan<'r> {
    round: &'r Round<'r>,
    job: Job<'r>,
    miss: Miss,
    toolchain: Arc<Toolchain>,
    /// The number of the attempt, from 1.
    attempt: u32,
    /// For a task: its last row, and those of its outputs that the user has deleted since.
    before: Option<(JobRow, Vec<(BString, Content)>)>,
    /// An incremental output that the attempt finds in place.
    resumes_from: Option<BString>,
    /// For a loose job: its outputs as it finds them.
    found: Vec<Stat>,
}

/// Where the job's stdout and stderr go.
struct Printed<'r> {
    round: &'r Round<'r>,
    job: Job<'r>,
    log: Log,
    transcript: Option<Transcript>,
    /// All so far, if the command prints what it reads. That is passed on at its end, without those lines.
    held: Option<Vec<u8>>,
}

impl Printed<'_> {
    fn write(&mut self, stream: Stream, bytes: &[u8]) {
        if let Some(held) = &mut self.held {
            return held.extend(bytes);
        }
        self.log.write(stream, bytes);
        self.transcript.iter_mut().for_each(|transcript| transcript.write(stream, bytes));
        if !bytes.is_empty() {
            self.round.emit(Event::Output(self.job, stream, bytes));
        }
    }
}

/// Starts an attempt. The caller holds the job's locks until it is over.
pub fn start<'r>(
    round: &'r Round<'r>,
    job: Job<'r>,
    miss: Miss,
    (attempt, reservation): (u32, &Reservation),
    completions: &CompletionQueue,
) -> Result<Execution<'r>> {
    let toolchain = toolchain_of(round, job, &miss)?;
    let (materializer, pending) = (round.materializer(), round.results.pending);
    (0..job.node.outputs.len()).try_for_each(|output| materializer.refuse_protected(job, output))?;
    job.rules.prepare(job.graph, job.index)?;
    let handover = handover(round, job, &miss)?;
    let before = job.def.is_task().then(|| round.results.get(job)).flatten().map(|last| last.row);
    let before =
        before.map(|row| deleted_outputs(round.files.disk, &row.written).map(|gone| (row, gone))).transpose()?;
    pending.add().started(&job.identity(), &job.id());
    // From here on a task's effects may be half undone, whether or not it comes to an end.
    before.iter().for_each(|(row, _)| pending.add().job(&job.identity(), &row.clone().invalidated()));
    let last = job.def.is_loose().then(|| round.results.get(job)).flatten().map(|last| last.row);
    last.iter().for_each(|row| pending.add().job(&job.identity(), &row.clone().invalidated()));
    pending.save()?;
    let mut resumes_from = None;
    for (index, output) in job.outputs().enumerate().filter(|_| !job.def.is_loose()) {
        let is_kept = job.def.outputs[index].is_incremental && !round.run.options.builds_clean;
        // An attempt that is taken over may have started from anything that is there.
        if is_kept && (handover.resumed.is_some() || materializer.make_private(job, output)?) {
            resumes_from = resumes_from.or(Some(output.into()));
            continue;
        }
        if handover.resumed.is_some() {
            continue;
        }
        materializer.clear(job, output)?;
        if can_stay_in_memory(round, job, index) {
            materializer.hold_in_memory(output)?;
        }
    }
    materializer.keep_edits(job)?;

    let found = if job.def.is_loose() { loose::prepare(round, job)? } else { Vec::new() };
    let held = aids::prepare(round, job)?.then(Vec::new);
    let is_untraced = job.def.is_loose() && !(miss.is_reusable && last.is_none_or(|row| loose::is_worth_tracing(&row)));

    miss.basis.iter().filter(|_| !job.def.is_loose()).for_each(|(inputs, _)| warn_of_edited_input(round, job, inputs));

    let log = Log::create(&round.run.runtime.invocation, &job.id())?;
    let is_replayed = job.def.writes_freely() && miss.is_reusable && job.def.policy.caching == Caching::Full;
    let transcript = is_replayed.then(|| Transcript::new(round, job)).transpose()?;
    round.emit(Event::Started(job, &miss.reason));
    let baseline = miss.basis.as_ref().map(|(inputs, _)| Baseline::of(&round.files, job, inputs)).unwrap_or_default();
    let mut running = Box::new(Running {
        plan: Plan { round, job, miss, toolchain: toolchain.clone(), attempt, before, resumes_from, found },
        printed: Printed { round, job, log, transcript, held },
        launched: Launched { handover, is_untraced, ..Launched::default() },
        baseline,
        writer: round.files.writer(),
    });
    let sink = &mut |stream, bytes: &[u8]| running.printed.write(stream, bytes);
    match launch(round, job, (&toolchain, attempt, reservation), &mut running.launched, sink, completions) {
        Ok(Started::Queued) => Ok(Execution::Queued(running)),
        Ok(Started::Finished(exit)) => running.finish(Ok(exit)).map(Execution::Over),
        Err(error) => running.finish(Err(error)).map(Execution::Over),
    }
}

/// Whether an output only passes between jobs on this machine that can all use a file in memory.
fn can_stay_in_memory(round: &Round, job: Job, output: usize) -> bool {
    let shares_memory = |job: Job| {
        let named = if let Placement::Plugin(name) = &job.def.placement { Some(name) } else { None };
        let mut steps = named
            .or(job.def.executor.as_ref())
            .into_iter()
            .chain(job.def.environment.iter().map(|choice| &choice.plugin));
        let is_able =
            |name: &String| round.run.runtime.plugins.abilities(name).is_ok_and(|plugin| plugin.shares_memory);
        job.def.passes_values && round.run.is_local(job) && steps.all(is_able)
    };
    let others = || Job::all(round.graph).filter(|job| !shares_memory(*job));
    let wanted_on_disk = || others().flat_map(|job| job.node.inputs.iter().map(|input| input.path)).collect();
    round.demand().policy(job, output) == Materialize::Never
        && round.demand().is_on_demand(job, output)
        && shares_memory(job)
        && !round.wanted_on_disk.get_or_init(wanted_on_disk).contains(&job.node.outputs[output])
}

impl Running<'_> {
    /// Goes on with a queued job whose completion has come.
    pub fn resume(mut self, collect: Collect) -> Result<Outcome> {
        let exit = collect(&mut |stream, bytes| self.printed.write(stream, bytes));
        self.finish(exit)
    }

    fn finish(mut self, exit: Result<Exit>) -> Result<Outcome> {
        let (rest, printed_reads) = aids::sift(self.plan.job, &self.printed.held.take().unwrap_or_default());
        self.printed.write(Stream::Stdout, &rest);
        let Self { plan, printed: Printed { mut log, transcript, .. }, mut launched, baseline, writer } = self;
        let (&Plan { round, job, ref miss, ref toolchain, .. }, start) = (&plan, writer.finish());
        let (duration, exit) = (start.clock.elapsed(), launched.finish(round, job, exit));
        log.finish();

        let end = exit.as_ref().ok().map(|exit| exit.end);
        let accesses =
            launched.trace.map(|trace| interpret(round, job, toolchain, trace).unwrap_or_else(Accesses::lost));
        let traced = accesses.as_ref().filter(|_| is_traced(round.run, job));
        let mut has_missed_data = false;
        let mut check_data = |accesses, reads: &[Read]| {
            let is_moot = round.is_cancelled(job) || round.files.disk.has_no_overlay();
            let missed = if is_moot { None } else { place_missed(round, accesses, reads)? };
            has_missed_data = missed.is_some();
            missed.map_or(Ok(()), |data| {
                let error = Error::new(format!("it looked for the tracked data `{data}`, which is in place only now"));
                Err(error.hint("name that in `input`, and it is fetched before the job starts"))
            })
        };
        let kept = exit.and_then(|Exit { end, usage }| {
            check_data(accesses.as_ref(), &Vec::from_iter(launched.reads.iter().cloned()))?;
            check_end(job, end)?;
            check_outputs(round, job)?;
            write_benchmark(round, job, duration, usage)?;
            let mut reads = discovered(round, job, launched.reads)?;
            reads.extend(aids::finish(round, job, printed_reads)?);
            check_data(None, if job.def.depfile.is_some() { &reads } else { &[] })?;
            refuse_newer_reads(round, job, &launched.handover, &reads)?;
            // Whatever its exit code, a job that ended while an interrupt was under way may have been cut short by it.
            check_end(job, if round.is_cancelled(job) { End::Cancelled } else { end })?;
            let audited = accesses.iter().filter(|_| is_audited(round.run, job));
            audited.for_each(|accesses| audit(round, job, toolchain, &reads, accesses));
            let (was_typed_at, bond) = (launched.was_typed_at, bond(job, accesses.as_ref()));
            let (accesses, resumes_from) = (traced, plan.resumes_from.clone());
            let success = Success {
                start,
                baseline,
                duration,
                usage,
                reads,
                accesses,
                transcript,
                was_typed_at,
                resumes_from,
                bond,
            };
            if job.def.is_loose() {
                loose::keep(round, job, miss, success, &plan.found)
            } else {
                keep(round, job, miss, success)
            }
        });
        match kept {
            Ok((row, parts)) => plan.succeed(row, parts, duration, accesses.as_ref()),
            Err(error) => {
                let exit_code = match end {
                    Some(End::Code(0)) => Some(1),
                    Some(End::Code(code)) => Some(code),
                    Some(End::Signal(signal)) => Some(128 + signal),
                    _ => None,
                };
                let error = match accesses.as_ref().and_then(|accesses| accesses.trace.gap.as_ref()) {
                    Some(gap) => error.note(format!("it was traced, and {gap}; `trace = false` runs it untraced")),
                    None => error,
                };
                let logs = job.outputs().zip(&job.def.outputs).filter(|(_, slot)| slot.is_log);
                let written = logs.filter(|(file, _)| round.files.disk.exists(file));
                let error = written.fold(error, |error, (file, _)| error.note(format!("see `{}`", file.as_bstr())));
                let (error, log) = (error.or_kind(ErrorKind::JobFailed), Some(Log::path(&job.id())));
                let failure = Failure { error, exit_code, end, command: launched.command, log, duration };
                Ok(plan.fail(&failure, traced, has_missed_data))
            }
        }
    }
}

impl Plan<'_> {
    fn succeed(
        &self,
        row: JobRow,
        parts: Option<Parts>,
        duration: Duration,
        accesses: Option<&Accesses>,
    ) -> Result<Outcome> {
        let Self { round, job, .. } = *self;
        let rests_on = row.first_read(Aspect::Earlier).filter(|_| is_traced(round.run, job)).cloned();
        let rests_on = self.resumes_from.clone().or(rests_on);
        let is_unkept = row.key.is_none();
        let outcome = conclude(round, job, Last { row, has_run: true }, parts.as_ref(), Status::Succeeded)?;
        let has_lost_source = is_unkept && !job.def.is_loose() && self.has_lost_source();
        if has_lost_source || self.resumes_from.is_some() {
            round
                .materializer()
                .mark_accrued(job, |output| has_lost_source || job.def.outputs[output].is_incremental)?;
        }
        round.emit(Event::Completed { job, reason: &self.miss.reason, duration, rests_on: rests_on.as_ref() });
        if let (Some((before, deleted)), Some(accesses)) = (&self.before, accesses)
            && recover_deleted(round, job, deleted, before, accesses)?
        {
            // The job gets another turn, as if it had failed.
            let row = JobRow { written: Vec::new(), ..round.results.row(job).invalidated() };
            round.results.record(job, Last { row, has_run: false }, None)?;
            return round.results.pending.save().map(|()| Outcome::NeedsReservation);
        }
        // Times cannot tell whether what the front end has read from the job's files still holds.
        let outdates_plan = round.run.judges_by_time && round.run.past.listed.contains(&job.node.rule);
        Ok(if outdates_plan { Outcome::Replan(Status::Succeeded) } else { outcome })
    }

    /// Whether a file of the user's that the job was given has gone. After `mv` or `gzip`, an output is its only copy.
    fn has_lost_source(&self) -> bool {
        let Self { round, job, .. } = *self;
        let seen = self.miss.basis.iter().flat_map(|(inputs, _)| &inputs.probe.stats);
        let members = seen.filter(|(_, stat)| stat.is_there()).map(|(file, _)| &file[..]);
        let is_gone = |file| round.files.stat(file).is_ok_and(|stat| !stat.is_there());
        job.inputs().chain(members).any(|file| job.graph.output_above(file).is_none() && is_gone(file))
    }

    /// An attempt that `is_void` is made again, and does not count against the job's retries.
    fn fail(&self, failure: &Failure, traced: Option<&Accesses>, is_void: bool) -> Outcome {
        let (&Self { round, job, .. }, on_error) = (self, self.job.def.policy.on_error);
        // The job's own failure is what the user needs to see, whatever goes wrong in clearing up after it.
        let noted = traced.map(|accesses| note_failure(round, job, accesses));
        let (materializer, has_lost_source) = (round.materializer(), self.has_lost_source());
        let is_kept = |output: usize| job.def.outputs[output].is_incremental;
        let is_spoilt = |index| match self.found.get(index) {
            Some(found) => loose::is_cut_short(round, job, job.output(index), found),
            None => !is_kept(index) && !job.def.outputs[index].is_log,
        };
        let others = job.outputs().enumerate().filter(|(index, _)| is_spoilt(*index));
        let removed = others.map(|(_, output)| match has_lost_source && round.files.disk.exists(output) {
            true => materializer.set_aside(output),
            false => materializer.discard(output),
        });
        let kept = materializer.mark_logs(job).and_then(|()| materializer.mark_accrued(job, is_kept));
        let troubles: Vec<_> = noted.into_iter().chain(removed).chain([kept]).filter_map(Result::err).collect();
        troubles
            .first()
            .inspect(|&first| round.run.warn(first.clone().within(format!("after job `{}` failed", job.id()))));
        job.outputs().filter(|_| on_error == OnError::Ignore).for_each(|output| round.files.defer(output, None));
        if round.is_cancelled(job) {
            return end_cancelled(round, job);
        }
        if is_void {
            round.emit(Event::Failed { job, failure, retry_in: Some(Duration::ZERO) });
            return Outcome::NeedsReservation;
        }
        // A failure cannot be ignored if something is left of an output, since that would be taken for a result.
        let has_checkpoint = job.outputs().enumerate().any(|(index, it)| is_kept(index) && round.files.disk.exists(it));
        if on_error == OnError::Ignore && troubles.is_empty() && !has_checkpoint {
            let check = self.miss.basis.as_ref().map(|(inputs, _)| keying::check(job, inputs, &Vec::new()));
            let outputs = vec![(Content::Absent, false); job.node.outputs.len()];
            let row = JobRow { check: check.unwrap_or(JobRow::NO_CHECK), outputs, ..JobRow::default() };
            round.results.remember(job, Last { row, has_run: true });
            round.emit(Event::Ignored { job, failure });
            return Outcome::Ended(Status::Succeeded);
        }
        let retry_in = on_error.wait_after(self.attempt);
        round.emit(Event::Failed { job, failure, retry_in });
        retry_in.map_or(Outcome::Ended(Status::Failed), Outcome::Retry)
    }
}

pub fn end_cancelled(round: &Round, job: Job) -> Outcome {
    round.emit(Event::Cancelled(
        job,
        if round.run.is_cancelled() { "the run was interrupted" } else { "it was cancelled" },
    ));
    Outcome::Ended(Status::Cancelled)
}

fn check_end(job: Job, end: End) -> Result<()> {
    Err(match end {
        End::Code(0) => return Ok(()),
        End::Code(code) => Error::new(format!("it exited with code {code}")),
        End::Signal(signal) => {
            let name = signal_hook::low_level::signal_name(signal).map(|name| format!(" ({name})")).unwrap_or_default();
            Error::new(format!("it was killed by signal {signal}{name}"))
        }
        End::TimedOut => Error::new(format!("it timed out after {:?}", job.def.policy.timeout.unwrap_or_default()))
            .hint("if it needs longer, raise its `timeout`"),
        End::Cancelled => Error::new("it was stopped").of_kind(ErrorKind::Cancelled),
    })
}

fn check_outputs(round: &Round, job: Job) -> Result<()> {
    for (index, (output, slot)) in job.outputs().zip(&job.def.outputs).enumerate() {
        if slot.is_touched && !round.files.stat(output)?.is_on_disk() {
            round.materializer().touch(output)?;
        } else if !job.def.is_loose() && !round.files.stat(output)?.is_on_disk() {
            let what = if job.def.depfile == Some(index) && slot.is_hidden { "depfile" } else { "output" };
            let error = Error::new(format!("it did not write its {what} `{}`", output.as_bstr())).at(&slot.span);
            return Err(error.hint("make the command write this path, or correct the path"));
        }
    }
    Ok(())
}

fn write_benchmark(round: &Round, job: Job, duration: Duration, usage: Option<Usage>) -> Result<()> {
    let Some(file) = job.side_files().benchmark else { return Ok(()) };
    let seconds = duration.as_secs();
    let clock = format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    let used =
        |usage: Usage| format!("{:.2}\t{:.2}", usage.max_rss as f64 / f64::from(1 << 20), usage.cpu.as_secs_f64());
    let used = usage.map_or("-\t-".into(), used);
    let table = format!("s\th:m:s\tmax_rss\tcpu_time\n{:.4}\t{clock}\t{used}\n", duration.as_secs_f64());
    round.materializer().write_side_file(job, &file, table.as_bytes())
}
