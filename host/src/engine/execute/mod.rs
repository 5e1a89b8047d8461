//! Running a job, and seeing to its outputs and its record, however it ends.

mod depfile;
mod keep;
pub mod launch;
pub mod memory;
mod moved;
pub mod replay;
mod undeclared;

use super::decide::Miss;
use super::decide::evidence::with_found;
use super::files::{Look, Rigor};
use super::round::{Last, Round};
use super::schedule::admit::Claim;
use super::schedule::{Outcome, Status};
use super::traced::Observed;
use super::{Event, Failure};
use crate::error::{Error, Result};
use crate::graph::Facts;
use crate::key::Content;
use crate::process::{End, Log, Usage};
use crate::store::{Aspect, JobRow};
use crate::sync::lock;
use crate::workflow::{Caching, OnError};
use bstr::ByteSlice;
use keep::Success;
use moved::Approach;
use replay::Transcript;
use std::time::{Duration, Instant};

impl Round<'_> {
    pub fn execute(&self, job: Facts, miss: Miss, attempt: u32, claim: &Claim) -> Result<Outcome> {
        let recipe = miss
            .basis
            .as_ref()
            .map_or_else(|| self.recipe(job, Rigor::Usual), |(evidence, _)| Ok(evidence.recipe.clone()))?;
        let (promised, id) = (self.promises(job), job.id());
        self.files.disturb();
        (0..job.job.outputs.len()).try_for_each(|output| self.check_unprotected(job, output))?;
        let posting = self.post(job, &miss)?;
        let before = job.rule.is_task().then(|| self.last(job)).flatten();
        let deleted = self.deleted_outputs(before.as_ref().map_or(&[], |last| &last.row.written))?;
        lock(&self.files.news).started(&job.identity(), &id);
        // From here on a task's effects may be half undone, whether or not it comes to an end.
        if let Some(Last { row, .. }) = &before {
            lock(&self.files.news).job(&job.identity(), &row.clone().invalidated());
        }
        self.save()?;
        // A place holds its folder open, and a job may have more outputs than a process has descriptors.
        let places = || job.job.outputs.iter().map(|&output| self.run.project.workspace.place(job.path(output)));
        for (index, place) in places().enumerate() {
            let place = place?;
            if posting.scheduler().is_none() {
                self.clear(job, &place)?;
                self.hold_in_memory(job, index, &place)?;
            }
        }

        self.keep_edits(job)?;
        let mut log = Log::create(&self.run.project.invocation, &id)?;
        let is_replayed = job.rule.is_task() && miss.is_reusable && job.rule.caching == Caching::Full;
        let mut transcript = is_replayed.then(|| Transcript::new(&self.run.project.workspace, job)).transpose()?;
        (self.run.observe)(Event::Started(job, &miss.reason));
        let approach =
            miss.basis.as_ref().map(|(evidence, _)| Approach::of(self.workspace(), evidence)).unwrap_or_default();
        let (start, clock) = (self.files.begin(), Instant::now());
        let mut launched = launch::Launched { posting, ..Default::default() };
        let exit = self.launch(job, &recipe, claim, &mut launched, &mut |stream, bytes| {
            log.write(stream, bytes);
            transcript.iter_mut().for_each(|transcript| transcript.write(stream, bytes));
            (self.run.observe)(Event::Output(job, stream, bytes));
        });
        let duration = clock.elapsed();
        log.finish();
        self.files.disturb();

        let (end, usage) = exit.as_ref().map_or((None, None), |exit| (Some(exit.end), exit.usage));
        // A trace that cannot be made sense of costs the job its place in the cache, and no more.
        let observed = launched.trace.map(|trace| self.observe(job, &recipe, trace).unwrap_or_else(Observed::lost));
        let reads = exit.and_then(|exit| {
            check_end(job, exit.end)?;
            self.check_outputs(job)?;
            self.write_benchmark(job, duration, exit.usage)?;
            self.vouch(job, &launched.posting, self.discovered(job, launched.reads)?)
        });
        // Whatever it says itself, a job that ended while an interrupt was under way may have been cut short by it.
        let kept = reads.and_then(|reads| match self.is_cancelled(job) {
            true => Err(Error::new("it was stopped")),
            false => {
                let observed = observed.as_ref();
                if let Some(observed) = observed.filter(|_| self.is_checked(job)) {
                    self.audit(job, &recipe, &reads, observed);
                }
                let (observed, was_typed_at) = (observed.filter(|_| self.is_traced(job)), launched.was_typed_at);
                self.keep(
                    job,
                    &miss,
                    Success { start, approach, duration, usage, reads, observed, transcript, was_typed_at },
                )
            }
        });
        let error = match kept {
            Ok((row, parts)) => {
                let rests_on = row.first_read(Aspect::Earlier).filter(|_| self.is_traced(job)).cloned();
                let outcome =
                    self.conclude(job, Last { row, has_run: true }, parts.as_ref(), promised, Status::Succeeded)?;
                (self.run.observe)(Event::Completed {
                    job,
                    reason: &miss.reason,
                    duration,
                    rests_on: rests_on.as_ref(),
                });
                if let (Some(before), Some(observed)) = (&before, &observed)
                    && self.recover_deleted(job, &deleted, &before.row, observed)?
                {
                    return self.start_over(job);
                }
                // Times cannot tell whether a list that was read from its files still holds.
                let outdates_list = self.run.judges_by_time && self.run.listed.contains(&job.job.rule);
                return Ok(if outdates_list { Outcome::Replan(Status::Succeeded) } else { outcome });
            }
            Err(error) => error,
        };
        // The job's own failure is what the user needs to see, whatever goes wrong in clearing up after it.
        let noted = observed.iter().filter(|_| self.is_traced(job)).map(|observed| self.note_failure(job, observed));
        let troubles: Vec<_> = noted.chain(places().map(|place| place?.remove())).filter_map(Result::err).collect();
        if let Some(trouble) = troubles.first() {
            (self.run.observe)(Event::Warning(&trouble.clone().within(format!("after job `{id}` failed"))));
        }
        let error = match observed.and_then(|observed| observed.trace.gap) {
            Some(gap) => error.note(format!("it was traced, and {gap}; `trace = false` runs it untraced")),
            None => error,
        };

        self.files.disturb();
        job.job
            .outputs
            .iter()
            .filter(|_| job.rule.on_error == OnError::Ignore)
            .for_each(|&output| self.files.promise(job.path(output), None));
        if self.is_cancelled(job) {
            return Ok(self.end_cancelled(job));
        }
        let exit_code = match end {
            Some(End::Code(0)) => Some(1),
            Some(End::Code(code)) => Some(code),
            Some(End::Signal(signal)) => Some(128 + signal),
            _ => None,
        };
        let failure = &Failure { error, exit_code, command: launched.command, log: Some(Log::path(&id)), duration };
        // What is left of an output must not be taken for a result.
        if job.rule.on_error == OnError::Ignore && troubles.is_empty() {
            let check = miss.basis.map(|(evidence, _)| self.check(job, &evidence, &Vec::new())).unwrap_or_default();
            let row =
                JobRow { check, outputs: vec![(Content::Absent, false); job.job.outputs.len()], ..JobRow::default() };
            self.remember(job, Last { row, has_run: true });
            (self.run.observe)(Event::Ignored { job, failure });
            return Ok(Outcome::Ended(Status::Succeeded));
        }
        let retry_in = job.rule.on_error.wait_after(attempt);
        (self.run.observe)(Event::Failed { job, failure, retry_in });
        Ok(retry_in.map_or(Outcome::Ended(Status::Failed), Outcome::Retry))
    }

    /// Gives a job that has just run another turn, as if it had failed.
    fn start_over(&self, job: Facts) -> Result<Outcome> {
        let row = self.last(job).map(|last| last.row).unwrap_or_default().invalidated();
        let row = JobRow { written: Vec::new(), ..row };
        self.record(job, Last { row, has_run: false }, None)?;
        self.save().map(|()| Outcome::Unclaimed)
    }

    /// `--touch`: takes the outputs as they are for the job's result. Only this workspace's state learns of it.
    pub fn touch(&self, job: Facts, miss: Miss) -> Result<Outcome> {
        // An output that is rightly absent stays so: a job that needs it must not find an empty file.
        self.last(job).map(|last| self.promise_absent(job, &last.row)).transpose()?;
        for &output in job.job.outputs.iter().filter(|&&output| self.files.promised(job.path(output)).is_none()) {
            let place = self.run.project.workspace.place(job.path(output))?;
            if self.files.stat(&place.path)?.is_there() { place.touch()? } else { drop(place.create()?) }
        }
        self.files.disturb();
        let mut row = JobRow {
            reads: self
                .last(job)
                .into_iter()
                .flat_map(|last| last.row.reads)
                .filter(|read| !read.aspect.is_binding())
                .collect(),
            scope: self.scope(job),
            ..JobRow::default()
        };
        if let Some((evidence, declared)) = &miss.basis {
            let found = self.found(job, &row.reads, &mut Look::new(Rigor::Usual))?;
            let parts = with_found(declared, &found);
            (row.check, row.key) = (self.check(job, evidence, &found), miss.is_reusable.then(|| parts.key()));
            lock(&self.files.news).parts(&job.identity(), &parts);
            for &output in &job.job.outputs {
                row.outputs.push(match self.files.promised(job.path(output)) {
                    Some(promised) => (promised, true),
                    None => (self.files.output(job.path(output), Rigor::Sure)?, false),
                });
            }
        }
        lock(&self.files.news).finished(&job.identity());
        // The content is not marked as made by `ox`, so it is rescued when the job does run.
        let outcome = self.conclude(job, Last { row, has_run: true }, None, Vec::new(), Status::Skipped)?;
        (self.run.observe)(Event::Touched(job));
        Ok(outcome)
    }

    fn check_outputs(&self, job: Facts) -> Result<()> {
        for (&output, entry) in job.job.outputs.iter().zip(&job.rule.outputs) {
            if !self.files.stat(job.path(output))?.is_there() {
                let what = if entry.is_hidden { "depfile" } else { "output" };
                let error =
                    Error::new(format!("it did not write its {what} `{}`", job.path(output).as_bstr())).at(&entry.span);
                return Err(error.hint("make the command write this path, or correct the path"));
            }
        }
        Ok(())
    }

    fn write_benchmark(&self, job: Facts, duration: Duration, usage: Option<Usage>) -> Result<()> {
        let Some(pattern) = &job.rule.benchmark else { return Ok(()) };
        let seconds = duration.as_secs();
        let clock = format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
        let used = usage
            .map(|usage| format!("{:.2}\t{:.2}", usage.max_rss as f64 / f64::from(1 << 20), usage.cpu.as_secs_f64()));
        let table = format!(
            "s\th:m:s\tmax_rss\tcpu_time\n{:.4}\t{clock}\t{}\n",
            duration.as_secs_f64(),
            used.as_deref().unwrap_or("-\t-")
        );
        self.write_own(job, &job.fill(pattern), table.as_bytes())
    }
}

fn check_end(job: Facts, end: End) -> Result<()> {
    Err(match end {
        End::Code(0) => return Ok(()),
        End::Code(code) => Error::new(format!("it exited with code {code}")),
        End::Signal(signal) => {
            let name = signal_hook::low_level::signal_name(signal).map(|name| format!(" ({name})")).unwrap_or_default();
            Error::new(format!("it was killed by signal {signal}{name}"))
        }
        End::TimedOut => Error::new(format!("it timed out after {:?}", job.rule.timeout.unwrap_or_default()))
            .hint("if it needs longer, raise its `timeout`"),
        End::Cancelled => Error::new("it was stopped"),
    })
}
