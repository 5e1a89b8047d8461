//! `checkout` and `commit`: moving results between the cache and the workspace, running nothing.

use super::locked::{LockedJob, spell};
use super::waves::in_waves;
use crate::engine::decide::evidence::with_found;
use crate::engine::decide::{Decision, Miss};
use crate::engine::files::{Look, Rigor};
use crate::engine::round::{Last, Round};
use crate::engine::run::{Run, plan};
use crate::engine::schedule::Status;
use crate::engine::{Locked, Options, Project, Reason};
use crate::error::{Error, Result};
use crate::graph::{Facts, Progress};
use crate::key::{Content, Digest};
use crate::store::{JobRow, Output, Record};
use crate::sync::lock;
use bstr::ByteSlice;
use foldhash::HashSet;

/// What `checkout` does about a file that is not as recorded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Overwrite {
    Nothing,
    /// What `ox` itself put there.
    Own,
    /// An edited file is rescued first.
    Anything,
}

/// What became of a job.
pub enum Handled {
    Untouched,
    /// Its outputs are now those of the result with this key, which came from where the text says.
    Done(Digest, &'static str),
    Refused(Error),
}

/// Puts in place each job's result: that of its present inputs, or else the one in `locked`, or else its last.
pub fn checkout(
    project: &Project,
    options: Options,
    locked: Option<&Locked>,
    overwrite: Overwrite,
) -> Result<Vec<(String, Handled)>> {
    let options = Options { replaces_protected: overwrite == Overwrite::Anything, ..by_content(project, options)? };
    each_job(project, &options, &|round, job, _| {
        round.check_out(job, locked.and_then(|locked| locked.job.get(&job.id())), overwrite)
    })
}

/// Records the present outputs of each job that is not up to date as the result of its present inputs.
pub fn commit(project: &Project, options: Options) -> Result<Vec<(String, Handled)>> {
    each_job(project, &options, &|round, job, follows_refusal| match follows_refusal {
        true => Err(Error::new("it follows a job that could not be committed")),
        false => round.commit(job),
    })
}

/// Times cannot tell which result a file belongs to.
pub fn by_content(project: &Project, options: Options) -> Result<Options> {
    let judges_by_time = Run::new(project, &options, &|_| ())?.judges_by_time;
    Ok(if judges_by_time {
        Options { validator: Some(crate::plugin::defaults::VALIDATOR.into()), ..options }
    } else {
        options
    })
}

/// It is told whether a job before this one was refused.
type Act<'a> = &'a (dyn Fn(&Round, Facts, bool) -> Result<Handled> + Sync);

/// Acts on each job with outputs, after those that it follows and under its lock. Gives them with their ids.
fn each_job(project: &Project, options: &Options, act: Act) -> Result<Vec<(String, Handled)>> {
    let run = Run::new(project, options, &|_| ())?;
    let mut progress = Progress { finished: Some(HashSet::default()), ..Progress::default() };
    let (mut seen, mut all) = (HashSet::<Vec<u8>>::default(), Vec::new());
    loop {
        let (mut graph, snapshot) = (plan(project, options, &progress)?, project.snapshot()?);
        let stats = std::mem::take(&mut graph.stats);
        let round = Round::new(&run, &graph, stats, &snapshot)?;
        round.survey()?;
        let answers = in_waves(&graph, project.sharing.lookups_at_once(), |job, earlier| {
            let job = round.facts(job);
            if job.rule.is_task() {
                // Jobs that need it count on its key. If that cannot be had, they say so themselves.
                drop(round.pretend(job));
            }
            if job.rule.is_task() || seen.contains(&*job.identity()) {
                return Ok(None);
            }
            let follows_refusal =
                job.job.deps.iter().any(|dep| matches!(earlier[dep.index()], Some(Some(Handled::Refused(_)))));
            let busy = || Error::new("it is running").hint("wait for it, or stop it with `ox cancel`");
            let handled = round.lock_outputs(job)?.ok_or_else(busy).and_then(|_lock| {
                round.stop_stray(job)?;
                round.catch_up_if_shared(job)?;
                act(&round, job, follows_refusal)
            });
            Ok(Some(handled.unwrap_or_else(Handled::Refused)))
        })?;
        for (job, handled) in graph.ids().map(|job| round.facts(job)).zip(answers) {
            seen.insert(job.identity().into_owned());
            all.extend(handled.map(|handled| (job.id(), handled)));
        }
        round.files.settle();
        round.save()?;
        if graph.preliminary.is_empty() {
            return Ok(all);
        }
        progress.finished.get_or_insert_default().extend(&graph.preliminary);
        project.refresh();
    }
}

impl Round<'_> {
    fn catch_up_if_shared(&self, job: Facts) -> Result<()> {
        if self.has_company() { self.catch_up(job) } else { Ok(()) }
    }

    fn check_out(&self, job: Facts, locked: Option<&LockedJob>, overwrite: Overwrite) -> Result<Handled> {
        let (row, record, origin) = match self.decide(job, Rigor::Usual, true) {
            Ok(Decision::Fresh(row, parts)) => return self.leave_fresh(job, row, parts),
            Ok(Decision::Restore(row, record, _)) => (row, *record, "the result of its present inputs"),
            // This machine may lack a tool that only running the job takes.
            undecided => match self.recorded(job, locked) {
                Some(found) => found,
                None => {
                    undecided?;
                    return self.do_without(job, locked, overwrite);
                }
            },
        };
        // `restore` leaves alone whatever fits the row that it is given.
        let (mut wanted, mut is_in_place) = (row.clone(), true);
        for (index, &output) in job.job.outputs.iter().enumerate() {
            let file = job.path(output);
            if self.fits(job, &row, index, Rigor::Usual)? {
                continue;
            }
            match self.files.output(file, Rigor::Usual)? {
                Content::Absent => is_in_place = false,
                present if overwrite == Overwrite::Nothing => wanted.outputs[index].0 = present,
                _ if overwrite == Overwrite::Anything || self.is_own(job, file)? => is_in_place = false,
                _ => {
                    let hint =
                        "`--force` replaces it and keeps a copy, `--only-missing` leaves it, `ox commit` accepts it";
                    return Err(Error::new(format!("`{}` was edited", file.as_bstr())).hint(hint));
                }
            }
        }
        if !is_in_place && self.restore(job, &wanted, &record)?.is_none() {
            return Err(not_cached(job));
        }
        let key = row.key.unwrap_or_default();
        if is_in_place && (wanted != row || self.last(job).is_some_and(|last| last.row.key == row.key)) {
            self.promise_absent(job, &row)?;
            return Ok(Handled::Untouched);
        }
        self.run.project.cache(job.rule).note_use(&key);
        self.conclude(job, Last { row, has_run: false }, Some(&record.parts), Vec::new(), Status::Skipped)?;
        Ok(if is_in_place { Handled::Untouched } else { Handled::Done(key, origin) })
    }

    fn leave_fresh(&self, job: Facts, row: JobRow, parts: Option<crate::key::Parts>) -> Result<Handled> {
        self.promise_absent(job, &row)?;
        if parts.is_some() {
            self.record(job, Last { row, has_run: false }, parts.as_ref())?;
        }
        Ok(Handled::Untouched)
    }

    /// A result that is not that of the present inputs. Its row has no check, so the next run still finds it stale.
    fn recorded(&self, job: Facts, locked: Option<&LockedJob>) -> Option<(JobRow, Record, &'static str)> {
        let (locked, last) = (locked.filter(|locked| locked.key.is_some()), self.last(job).map(|last| last.row));
        let key = match locked {
            Some(locked) => Digest::from_hex(locked.key.as_ref()?)?,
            None => last.as_ref()?.key?,
        };
        let record = self.find_record(job, &key).filter(|record| record.outputs.len() == job.job.outputs.len())?;
        let is_as_locked = |locked: &LockedJob| {
            let name = |&output| job.path(output).to_str_lossy();
            let mut outputs = job.job.outputs.iter().map(name).zip(&record.outputs);
            outputs.all(|(name, output)| locked.output.get(&*name) == Some(&spell(output.content())))
        };
        let reads = last.filter(|last| last.key == Some(key)).map(|last| last.reads).unwrap_or_default();
        let origin = if locked.is_some() { "as in the lock file" } else { "its last result" };
        locked
            .is_none_or(is_as_locked)
            .then(|| (JobRow::of(&record, JobRow::NO_CHECK, Some(key), reads), record, origin))
    }

    /// The cache has nothing for the job. That is fine only if its outputs are already what was recorded.
    fn do_without(&self, job: Facts, locked: Option<&LockedJob>, overwrite: Overwrite) -> Result<Handled> {
        let last = self.last(job).map(|last| last.row).unwrap_or_default();
        for (index, &output) in job.job.outputs.iter().enumerate() {
            let present = self.files.output(job.path(output), Rigor::Usual)?;
            let in_lock = locked.and_then(|locked| locked.output.get(&*job.path(output).to_str_lossy()));
            let recorded = in_lock.cloned().or_else(|| last.outputs.get(index).map(|(content, _)| spell(*content)));
            let is_fine = match present {
                Content::Absent => self.may_be_absent(job, index),
                _ => overwrite == Overwrite::Nothing || recorded == Some(spell(present)),
            };
            if !is_fine {
                return Err(not_cached(job));
            }
        }
        Ok(Handled::Untouched)
    }

    fn commit(&self, job: Facts) -> Result<Handled> {
        let (evidence, declared) = match self.decide(job, Rigor::Sure, false)? {
            Decision::Fresh(row, parts) if !self.run.judges_by_time => return self.leave_fresh(job, row, parts),
            Decision::Run(Miss { basis: Some(basis), is_reusable: true, .. }) => basis,
            Decision::Run(Miss { reason: Reason::NotCacheable(_), .. }) => return Ok(Handled::Untouched),
            _ => return Err(Error::new("these settings cache nothing").hint("`ox run --touch` re-dates outputs")),
        };
        for file in job.job.outputs.iter().map(|&output| job.path(output)) {
            if !self.files.stat(file)?.is_there() {
                let hint = "`ox checkout --only-missing` brings back its last version, and `ox run` makes it";
                return Err(Error::new(format!("`{}` does not exist", file.as_bstr())).hint(hint));
            }
        }
        let last = self.last(job).map(|last| last.row).unwrap_or_default();
        if self.is_traced(job) && last.key.is_none() {
            return Err(Error::new("what it reads is known only once it has run").hint("`ox run` it first"));
        }
        let mut reads =
            self.discovered(job, last.reads.iter().filter(|read| read.aspect.is_input()).cloned().collect())?;
        let outputs = (0..job.job.outputs.len()).map(|index| self.take_in(job, index, self.keeps_bytes(job, index)));
        let outputs = outputs.collect::<Result<Vec<_>>>()?;
        reads.extend(self.traces(job, &outputs, &[], &[])?);
        let found = self.found(job, &reads, &mut Look::new(Rigor::Sure))?;
        let record = Record {
            written: Vec::new(),
            replay: None,
            job: job.id(),
            parts: with_found(&declared, &found),
            outputs,
            duration_ms: last.duration_ms,
            max_rss: None,
            created: crate::store::now().as_secs(),
            parent: last.key,
            is_committed: true,
            scope: self.scope(job),
        };
        if let Some(file) = record.outputs.iter().find_map(Output::special) {
            return Err(Error::new(format!("`{file}` is a pipe, a socket or a device")).hint("remove it first"));
        }
        let (key, check) = (record.parts.key(), self.check(job, &evidence, &found));
        self.add_record(job, &key, &record, &declared.key(), &reads);
        // The content is not marked as made by `ox`: an edit is rescued, even after the cache has dropped it.
        for file in job.job.outputs.iter().map(|&output| job.path(output)) {
            if self.run.project.state.made(file)?.is_none() {
                lock(&self.files.news).made(file, crate::store::Made::Content(crate::key::Content::Absent));
            }
        }
        let mut news = lock(&self.files.news);
        news.parts(&job.identity(), &record.parts);
        news.finished(&job.identity());
        drop(news);
        let last = Last { row: JobRow::of(&record, check, Some(key), reads), has_run: false };
        self.conclude(job, last, None, Vec::new(), Status::Skipped)?;
        Ok(Handled::Done(key, "its present outputs"))
    }
}

fn not_cached(job: Facts) -> Error {
    Error::new("the cache does not have its result").hint(format!("`ox run {}` makes it", job.id()))
}
