//! One turn of one job: lock its outputs, decide, and act on that.

use super::decide::{Decision, Miss};
use super::files::Rigor;
use super::round::{Last, Round};
use super::schedule::{Outcome, Status, Turn};
use super::{Event, Failure};
use crate::error::{Error, Result};
use crate::graph::{Facts, Input};
use crate::key::{Content, Parts};
use crate::store::{JobLock, JobRow, MOST_LOCKS};
use crate::sync::lock;
use crate::workflow::{Files, Materialize, OnError};
use crate::workspace::Kind;
use bstr::{BString, ByteSlice};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// A short wait for another process is not worth a line.
const SILENT_WAITS: u32 = 40;

impl Round<'_> {
    pub fn is_cancelled(&self, job: Facts) -> bool {
        self.invocation().cancel.is_cancelled() || self.cancelled[job.index.index()].load(Relaxed)
    }

    pub fn end_cancelled(&self, job: Facts) -> Outcome {
        (self.run.observe)(Event::Cancelled(
            job,
            if self.invocation().cancel.is_cancelled() { "the run was interrupted" } else { "it was cancelled" },
        ));
        Outcome::Ended(Status::Cancelled)
    }

    pub fn take_turn(&self, turn: &Turn) -> Outcome {
        let job = self.facts(turn.job);
        if let Some(status) = self.run.setback(job) {
            return Outcome::Ended(status);
        }
        match (!self.is_cancelled(job)).then(|| self.lock_and_act(job, turn)) {
            Some(Ok(outcome)) => outcome,
            Some(Err(error)) if !self.invocation().cancel.is_cancelled() => {
                (self.run.observe)(Event::Failed { job, failure: &Failure::from(error), retry_in: None });
                Outcome::Ended(Status::Failed)
            }
            _ => self.end_cancelled(job),
        }
    }

    /// None if another process has the job's outputs. Of many, the same job there asks for the same first ones.
    pub fn lock_outputs(&self, job: Facts) -> Result<Option<JobLock<'_>>> {
        let (identity, outputs) = (job.identity(), job.job.outputs.iter().take(MOST_LOCKS));
        let mut names: Vec<_> = outputs.map(|&output| job.path(output)).chain([&*identity]).collect();
        names.sort();
        names.dedup();
        self.run.locks()?.attempt(names)
    }

    fn is_lazy(&self, job: Facts) -> bool {
        (0..job.job.outputs.len()).any(|output| self.policy(job, output) != Materialize::Always)
    }

    /// Whether an equal run may take the job's outputs away. Those that are made on demand come and go, and their siblings
    /// with them; and every run makes anew those that are not cached.
    fn is_fleeting(&self, job: Facts) -> bool {
        let is_unkept = || !self.run.judges_by_time && self.ran_unkept(job);
        !job.job.outputs.is_empty() && (self.is_lazy(job) || self.must_run(job).is_some() || is_unkept())
    }

    /// Whether another process may be reading the job's outputs, although their locks were free.
    pub fn may_be_read_in_bulk(&self, job: Facts) -> Result<bool> {
        let was_unkept = || self.last(job).is_some_and(|last| last.row.key.is_none());
        Ok(self.run.locks()?.has_bulk_reader() && (self.is_fleeting(job) || was_unkept()))
    }

    /// Keeps the fleeting outputs that the job reads as they are. None if one of their jobs is at work.
    fn pin_inputs(&self, job: Facts) -> Result<Option<JobLock<'_>>> {
        let fleeting = job.job.deps.iter().map(|&dep| self.facts(dep)).filter(|maker| self.is_fleeting(*maker));
        let mut makers: Vec<_> = fleeting.collect();
        let names: Vec<_> = makers.iter().map(|maker| maker.path(maker.job.outputs[0])).collect();
        let pins = self.run.locks()?.attempt_shared(&names)?;
        makers.retain(|maker| self.is_lazy(*maker));
        // Another process may have removed them, or put them back.
        if pins.is_some() && !makers.is_empty() {
            self.files.disturb();
            for maker in makers {
                self.last(maker).map(|last| self.promise_absent(maker, &last.row)).transpose()?;
            }
        }
        Ok(pins)
    }

    fn lock_and_act(&self, job: Facts, turn: &Turn) -> Result<Outcome> {
        let Some(_locks) = self.lock_outputs(job)?.zip(self.pin_inputs(job)?) else {
            if turn.waits == SILENT_WAITS && !self.has_promised(job) {
                (self.run.observe)(Event::Waiting(job));
            }
            return Ok(Outcome::Busy);
        };
        let has_company = turn.waits > 0 || self.has_company();
        if has_company {
            if self.may_be_read_in_bulk(job)? {
                return Ok(Outcome::Busy);
            }
            self.catch_up(job)?;
            if self.has_replaced_input(job) {
                return Ok(Outcome::Replan(Status::Open));
            }
        }
        // Jobs before it may have changed what its globs match.
        if !job.job.deps.is_empty() && self.glob_change(job)?.is_some() {
            return Ok(Outcome::Replan(Status::Open));
        }
        // A restore that fails has dropped what was damaged, and the remote may have that.
        let (mut rigor, mut restores_left, mut may_clean) = (Rigor::Usual, 2, true);
        loop {
            match self.decide(job, rigor, restores_left > 0)? {
                Decision::Fresh(row, parts) => {
                    if self.run.options.builds_clean && row.key.is_some() {
                        self.remove_other_outputs(job, &row)?;
                    }
                    self.promise_absent(job, &row)?;
                    let has_new_edge = self.has_new_edge(job, &row);
                    if parts.is_some() || self.last(job).is_none_or(|last| last.row != row) && !self.run.judges_by_time
                    {
                        let has_run = self.last(job).is_some_and(|last| last.has_run);
                        self.record(job, Last { row, has_run }, parts.as_ref())?;
                    }
                    return Ok(if has_new_edge { Outcome::Replan(Status::Open) } else { Outcome::Fresh });
                }
                Decision::Restore(row, record, reason) if !self.run.options.only_touches => {
                    if has_company || self.may_be_stray(job) {
                        self.stop_stray(job)?;
                    }
                    self.remove_other_outputs(job, &row)?;
                    let promised = self.promises(job);
                    let Some(has_placed) = self.restore(job, &row, &record)? else {
                        restores_left -= 1;
                        continue;
                    };
                    row.key.iter().for_each(|key| self.run.project.cache(job.rule).note_use(key));
                    let outcome = self.conclude(
                        job,
                        Last { row, has_run: false },
                        Some(&record.parts),
                        promised,
                        Status::Skipped,
                    )?;
                    self.replay(job);
                    let saved = Duration::from_millis(record.duration_ms);
                    (self.run.observe)(if has_placed {
                        Event::Restored(job, &reason, saved)
                    } else {
                        Event::Fresh(job)
                    });
                    return Ok(outcome);
                }
                Decision::Restore(..) => restores_left = 0,
                // A result is never recorded under a digest that is only the validator's guess.
                Decision::Run(Miss { basis: Some((evidence, _)), .. })
                    if evidence.look.took_word && rigor != Rigor::Sure =>
                {
                    rigor = Rigor::Sure
                }
                Decision::Run(miss) if self.run.options.only_touches => return self.touch(job, miss),
                Decision::Run(miss) => {
                    let makers = self.call_in_promises(job);
                    if !makers.is_empty() {
                        return Ok(Outcome::Needs(makers));
                    }
                    if !self.has_inputs(job)? {
                        return Ok(Outcome::Replan(Status::Open));
                    }
                    let Some(claim) = &turn.claim else { return Ok(Outcome::Unclaimed) };
                    // Without its earlier outputs, a cached result may fit.
                    if std::mem::replace(&mut may_clean, false) && self.must_start_clean(job)? {
                        self.remove_earlier_outputs(job, |_| true)?;
                        continue;
                    }
                    return self.execute(job, miss, turn.attempt, claim);
                }
            }
        }
    }

    /// Takes in what another process did to this job.
    pub fn catch_up(&self, job: Facts) -> Result<()> {
        self.files.disturb();
        let own = self.last(job).filter(|last| last.has_run);
        // A job that has run here runs no second time because an equal run has repeated it.
        if let Some(row) = self.run.project.state.job(&job.identity())?
            && own.as_ref().is_none_or(|own| own.row.check == row.check)
        {
            self.remember(job, Last { row, has_run: own.is_some() });
        }
        Ok(())
    }

    /// If the job has its turn only to put an output back: what its outputs held when its readers were decided.
    pub fn promises(&self, job: Facts) -> Vec<Content> {
        let last = self.last(job).filter(|_| job.job.outputs.iter().any(|&output| self.is_needed(output)));
        last.into_iter().flat_map(|last| last.row.outputs).map(|(content, _)| content).collect()
    }

    /// Records a result whose outputs are in place, before the job's lock is given up.
    pub fn conclude(
        &self,
        job: Facts,
        last: Last,
        parts: Option<&Parts>,
        promised: Vec<Content>,
        status: Status,
    ) -> Result<Outcome> {
        let row: &JobRow = &last.row;
        // Other readers have counted on the promise.
        if promised.iter().zip(&row.outputs).any(|(promised, (content, _))| promised != content) {
            self.is_outdated.store(true, Relaxed);
        }
        job.job.outputs.iter().for_each(|&output| self.files.promise(job.path(output), None));
        self.promise_absent(job, row)?;
        let was_listed = self.run.listed.contains(&job.job.rule);
        let outdates_plan = self.has_new_edge(job, row)
            || (was_listed && self.last(job).is_none_or(|old| old.row.outputs != row.outputs));
        self.record(job, last, parts)?;
        self.save()?;
        Ok(if outdates_plan { Outcome::Replan(status) } else { Outcome::Ended(status) })
    }

    /// An absent input is an error, but for a member that has just gone from an output folder. Perhaps the job was
    /// planned only for what it once made of that, so the next plan decides.
    fn has_inputs(&self, job: Facts) -> Result<bool> {
        let mut lacking = Vec::new();
        for input in &job.job.inputs {
            let file = job.path(input.path);
            if self.files.stat(file)?.kind != Kind::Absent {
                continue;
            }
            let error = Error::new(format!("its input `{}` does not exist", file.as_bstr()));
            let error = match self.graph.output_above(file).map(|(_, maker)| self.facts(maker)) {
                Some(maker) if maker.rule.on_error == OnError::Ignore => continue,
                Some(_)
                    if self.graph.producer(input.path).is_none()
                        && !self.run.progress.lacking.contains(file.as_bstr()) =>
                {
                    lacking.push(file.into());
                    continue;
                }
                Some(maker) => error.hint(format!("job `{}` was to make it; see whether its command does", maker.id())),
                None => error.hint("create it, or let the job that makes it run too"),
            };
            return Err(error.at(job
                .rule
                .inputs
                .get(input.entry as usize)
                .map_or(&job.rule.span, |entry| &entry.span)));
        }
        let has_all = lacking.is_empty();
        lock(&self.lacking).extend(lacking);
        Ok(has_all)
    }

    /// A file that has come to match one of the job's globs since the plan was made, or has ceased to.
    pub fn glob_change(&self, job: Facts) -> Result<Option<BString>> {
        for globbed in &job.job.extra().globs {
            let is_new = |file: &BString| {
                globbed.files.binary_search(file).is_err()
                    && self.graph.paths.get(file).and_then(|id| self.graph.producer(id)).is_none()
            };
            // What a job after this one wrote in its folder is no input.
            let is_later = |file: &BString| self.graph.output_above(file).is_some_and(|(_, maker)| maker >= job.index);
            if let Some(file) =
                globbed.glob.entries(self.workspace(), false)?.into_iter().find(|file| is_new(file) && !is_later(file))
            {
                return Ok(Some(file));
            }
        }
        // A folder that is only promised may hold matches. The next plan knows it for a folder, and calls for it.
        for output in job.job.deps.iter().flat_map(|&dep| &self.graph[dep].outputs).map(|&output| job.path(output)) {
            if job.job.extra().globs.iter().any(|globbed| globbed.glob.looks_into(output))
                && matches!(self.files.promised(output), Some(Content::Tree(_)))
            {
                return Ok(Some(output.into()));
            }
        }
        let is_globbed = |input: &&Input| {
            job.rule.inputs.get(input.entry as usize).is_some_and(|entry| matches!(entry.files, Files::Glob { .. }))
        };
        for input in job.job.inputs.iter().filter(is_globbed).filter(|input| self.graph.producer(input.path).is_none())
        {
            if self.files.stat(job.path(input.path))?.kind == Kind::Absent {
                return Ok(Some(job.path(input.path).into()));
            }
        }
        Ok(None)
    }
}
