//! Whether a job is up to date, can be restored, or must run, and why. A run and a dry run both ask here.

pub mod answers;
pub mod evidence;
pub mod recipe;
pub mod results;
mod surroundings;

use super::Reason;
use super::files::{Look, Rigor};
use super::round::{Last, Round};
use crate::error::Result;
use crate::graph::Facts;
use crate::key::{Change, Content, Parts, Tag};
use crate::store::{Aspect, JobRow, Read, Record};
use crate::workflow::Caching;
use crate::workspace::tree::View;
use crate::workspace::{Kind, Stamp};
use evidence::{Evidence, TRACER_VERSION, bind, name_by_path, with_found};
use std::borrow::Cow;

pub enum Decision {
    /// With its row, and with its parts if the state has other ones.
    Fresh(JobRow, Option<Parts>),
    Restore(JobRow, Box<Record>, Reason),
    Run(Miss),
}

pub struct Miss {
    pub reason: Reason,
    /// What the result will be recorded under, with the parts that this gives. Judging by time gathers none.
    pub basis: Option<(Evidence, Parts)>,
    /// Whether the result may be used again.
    pub is_reusable: bool,
}

impl Round<'_> {
    /// Tier 1 alone, if that takes no more than a glance.
    pub fn is_plainly_fresh(&self, job: Facts) -> bool {
        let is_fresh = || -> Result<bool> {
            if self.run.judges_by_time {
                return Ok(matches!(self.decide_by_time(job)?, Decision::Fresh(..)));
            }
            let Some(last) = self
                .last(job)
                .filter(|last| last.has_run || (self.trusts(job, &last.row) && self.must_run(job).is_none()))
            else {
                return Ok(false);
            };
            let mut evidence = self.evidence(job, Rigor::Glance)?;
            let found = self.found(job, &last.row.reads, &mut evidence.look)?;
            Ok(self.check(job, &evidence, &found) == last.row.check
                && self.misfit(job, &last.row, Rigor::Glance)?.is_none())
        };
        let is_fresh = is_fresh().unwrap_or(false);
        log::debug!("{} {}", job.id(), if is_fresh { "is up to date at a glance" } else { "takes a closer look" });
        is_fresh
    }

    pub fn decide(&self, job: Facts, rigor: Rigor, may_restore: bool) -> Result<Decision> {
        if self.run.judges_by_time {
            return self.decide_by_time(job);
        }
        let (last, evidence) = (self.last(job), self.evidence(job, rigor)?);
        let look = &mut Look::new(rigor);
        let has_run = last.as_ref().is_some_and(|last| last.has_run);
        let unkept = self.unkept(job).or_else(|| unkept_by(&evidence));
        let demand = unkept.clone().or_else(|| self.must_run(job)).filter(|_| !has_run);
        let last_reads = last.as_ref().map(|last| last.row.reads.clone()).unwrap_or_default();
        let found = self.found(job, &last_reads, look)?;
        let check = self.check(job, &evidence, &found);

        let usable = last.as_ref().filter(|last| demand.is_none() && (last.has_run || self.trusts(job, &last.row)));
        if let Some(Last { row, .. }) = usable.filter(|last| last.row.check == check)
            && self.misfit(job, row, rigor)?.is_none()
        {
            log::debug!("{} is up to date: nothing that it depends on has changed", job.id());
            return Ok(Decision::Fresh(row.clone(), None));
        }
        let declared = self.parts(job, &evidence)?;
        let parts = if found.is_empty() { Cow::Borrowed(&declared) } else { Cow::Owned(with_found(&declared, &found)) };
        let key = parts.key();
        let has_same_key = last.as_ref().is_some_and(|Last { row, .. }| {
            row.key == Some(if row.is_bound() { bind(&parts, &row.written).key() } else { key })
        });
        let explain = |misfit| self.explain(job, Some(&*parts).filter(|_| !has_same_key), misfit);
        if let Some(Last { row, .. }) = usable.filter(|_| has_same_key)
            && self.misfit(job, row, rigor)?.is_none()
        {
            log::debug!("{} is up to date: its key is the recorded one", job.id());
            return Ok(Decision::Fresh(JobRow { check, ..row.clone() }, None));
        }

        let (mut lost, mut passed_over) = (None, None);
        // What an untraced task did is not in the cache, so only its last run says how things stand.
        if demand.is_none() && unkept.is_none() && (!job.rule.is_task() || self.is_traced(job)) {
            let latest: Vec<_> = last_reads.iter().filter(|read| !read.aspect.is_binding()).cloned().collect();
            let others = std::iter::once_with(|| {
                let sets = self.read_sets(job, &if found.is_empty() { key } else { declared.key() });
                sets.into_iter().chain([Vec::new()]).filter(|set| *set != latest)
            });
            for reads in std::iter::once(latest.clone()).chain(others.flatten()) {
                let (key, check) = if reads == last_reads {
                    (key, check)
                } else {
                    let found = self.found(job, &reads, look)?;
                    (with_found(&declared, &found).key(), self.check(job, &evidence, &found))
                };
                let Some(record) =
                    self.find_record(job, &key).filter(|record| record.outputs.len() == job.job.outputs.len())
                else {
                    passed_over = passed_over.or_else(|| why_not_for_here(&reads));
                    continue;
                };
                if let Some(file) = self.obstacle(job, &record, rigor)? {
                    lost = Some(Reason::InTheWay(file));
                    continue;
                }
                let row = JobRow::of(&record, check, Some(key), reads);
                let Some(misfit) = self.misfit(job, &row, rigor)? else {
                    log::debug!("{} is up to date: its outputs are those of a cached result", job.id());
                    return Ok(Decision::Fresh(row, Some(record.parts)));
                };
                if may_restore && self.can_restore(job, &row, &record, rigor)? {
                    let reason = match explain(Some(misfit))? {
                        Reason::NeverBuilt => Reason::BuiltElsewhere,
                        reason => reason,
                    };
                    log::debug!("{} can be restored: {reason}", job.id());
                    return Ok(Decision::Restore(row, Box::new(record), reason));
                }
                lost = Some(misfit);
            }
        }
        let reason = match (demand, usable) {
            (Some(reason), _) => reason,
            // The outputs matter to the reason only if the key is the same, and reading them may take long.
            (None, Some(last)) if lost.is_none() && has_same_key => explain(self.misfit(job, &last.row, rigor)?)?,
            (None, _) => match (explain(lost)?, passed_over) {
                (Reason::NeverBuilt, Some(reason)) | (reason, _) => reason,
            },
        };
        log::debug!("{} must run: {reason}", job.id());
        Ok(Decision::Run(Miss { reason, basis: Some((evidence, declared)), is_reusable: unkept.is_none() }))
    }

    /// Why no result of this job is kept, whatever its inputs.
    fn unkept(&self, job: Facts) -> Option<Reason> {
        if self.run.no_cache {
            Some(Reason::CacheDisabled)
        } else if job.rule.caching == Caching::Off {
            Some(Reason::NotCacheable("its cache is off"))
        } else {
            let is_blind = job.rule.is_blind() && !self.is_traced(job);
            is_blind.then_some(Reason::NotCacheable("an untraced task without inputs always runs"))
        }
    }

    /// Why the job runs, whatever its inputs.
    pub fn must_run(&self, job: Facts) -> Option<Reason> {
        self.unkept(job).or_else(|| {
            let is_audited = self.run.options.audits && self.is_checked(job);
            (is_audited || self.forced.get(job.index.index()) == Some(&true)).then_some(Reason::Forced)
        })
    }

    /// Whether one of the job's outputs is as `row` has it, or rightly absent.
    pub fn fits(&self, job: Facts, row: &JobRow, index: usize, rigor: Rigor) -> Result<bool> {
        let (file, (content, is_plain)) = (job.path(job.job.outputs[index]), row.outputs[index]);
        let present = self.files.output(file, rigor)?;
        Ok(present == content || (present == Content::Absent && is_plain && self.may_be_absent(job, index)))
    }

    /// What is wrong with the first output that does not fit.
    fn misfit(&self, job: Facts, row: &JobRow, rigor: Rigor) -> Result<Option<Reason>> {
        for (index, &output) in job.job.outputs.iter().enumerate() {
            if index >= row.outputs.len() || !self.fits(job, row, index, rigor)? {
                let file = job.path(output);
                let is_missing = self.files.stat(file)?.kind == Kind::Absent;
                return Ok(Some(if is_missing {
                    Reason::OutputMissing(file.into())
                } else {
                    Reason::OutputEdited(file.into())
                }));
            }
        }
        Ok(self.written_misfit(row, rigor)?.or_else(|| self.lacks_transcript(job, row).then_some(Reason::NotKept)))
    }

    fn can_restore(&self, job: Facts, row: &JobRow, record: &Record, rigor: Rigor) -> Result<bool> {
        for (index, output) in record.outputs.iter().enumerate() {
            let is_at_hand = || {
                self.keeps_bytes(job, index)
                    && output.blobs().all(|(digest, _)| self.may_have_blob(job, record, &digest))
            };
            let may_be_absent = row.outputs[index].1 && self.may_be_absent(job, index);
            if !(may_be_absent || self.fits(job, row, index, rigor)? || is_at_hand()) {
                return Ok(false);
            }
        }
        let unplaced = self.unplaced(record, rigor)?;
        let mut blobs =
            unplaced.iter().flat_map(|one| one.output.blobs()).chain(record.replay.filter(|_| job.is_shown()));
        Ok(blobs.all(|(digest, _)| job.rule.caching == Caching::Full && self.may_have_blob(job, record, &digest)))
    }

    /// The first difference between `parts` and those of the job's last key, or else what is wrong with its outputs.
    /// There are no `parts` if the key is the same.
    fn explain(&self, job: Facts, parts: Option<&Parts>, misfit: Option<Reason>) -> Result<Reason> {
        let unchanged = |misfit: Option<Reason>| {
            let forgotten = self.is_forgotten(job).then_some(Reason::Invalidated);
            forgotten.or_else(|| self.distrust(job)).or(misfit).unwrap_or(Reason::NotKept)
        };
        let Some(parts) = parts else { return Ok(unchanged(misfit)) };
        let old = self.last(job).map(|_| self.run.project.state.parts(&job.identity())).transpose()?;
        let Some(old) = old.flatten() else { return Ok(Reason::NeverBuilt) };
        // After a failure the reads are those of the failed attempt. That they are others than before is no cause.
        let is_cause = |change: &Change| {
            !matches!(change.tag, Tag::Discovered | Tag::Listing) || (change.old.is_some() && change.new.is_some())
        };
        // Another tracer describes the same files in another way.
        let changes = parts.changes_since(&old).into_iter().filter(is_cause);
        let is_upgrade = |change: &Change| change.name == TRACER_VERSION && old.iter().any(|part| part.name == "trace");
        Ok(match changes.min_by_key(|change| !(is_upgrade(change) && change.new.is_some())) {
            Some(mut change) => {
                name_by_path(job, &mut change);
                let is_file = matches!(change.tag, Tag::Input | Tag::Discovered);
                let is_upstream =
                    change.tag == Tag::Needs || (is_file && self.graph.output_above(&change.name).is_some());
                Reason::Changed { change, is_upstream }
            }
            None => unchanged(misfit),
        })
    }

    /// Make's way: no content is read, and nothing is cached.
    fn decide_by_time(&self, job: Facts) -> Result<Decision> {
        let last = self.last(job);
        let has_run = last.as_ref().is_some_and(|last| last.has_run);
        let row = last.map(|last| last.row).unwrap_or_default();
        let run = |reason| Ok(Decision::Run(Miss { reason, basis: None, is_reusable: false }));
        if let Some(reason) = self.must_run(job).filter(|_| !has_run) {
            return run(reason);
        }
        if !has_run && (job.rule.is_task() || !job.job.extra().tasks.is_empty()) {
            return run(Reason::NotCacheable("times cannot tell whether a task is done"));
        }
        let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
        for file in job.job.outputs.iter().map(|&output| job.path(output)) {
            // A job that has run and left nothing had its failure ignored.
            if !self.files.stat(file)?.is_there() && has_run {
                return Ok(Decision::Fresh(row, None));
            } else if !self.files.stat(file)?.is_there() {
                return run(Reason::OutputMissing(file.into()));
            }
            outputs.extend(self.stamps(file)?.into_iter().max_by_key(|stamp| stamp.mtime));
        }
        if !has_run && self.run.unfinished.contains_key(&*job.identity()) {
            return run(Reason::Unfinished);
        }
        let is_input = |read: &&Read| read.aspect.is_input();
        for file in job
            .job
            .inputs
            .iter()
            .map(|input| job.path(input.path))
            .chain(row.reads.iter().filter(is_input).map(|read| &read.path[..]))
        {
            if self.files.stat(file)?.kind == Kind::Absent && !has_run {
                return run(Reason::Outdated);
            }
            inputs.extend(self.stamps(file)?);
        }
        if self.run.validator.is_fresh(&inputs, &outputs)? {
            Ok(Decision::Fresh(row, None))
        } else {
            run(Reason::Outdated)
        }
    }

    /// Of a path, and of all that lies in it.
    fn stamps(&self, file: &[u8]) -> Result<Vec<Stamp>> {
        let stat = self.files.stat(file)?;
        let members =
            if stat.kind == Kind::Folder { self.workspace().walk(file, View::Input, &|_| false)? } else { Vec::new() };
        Ok(members.iter().map(|(_, stat)| stat.stamp).chain([stat.stamp]).collect())
    }
}

/// Why a result that was made with these reads may serve only other workspaces.
fn why_not_for_here(reads: &[Read]) -> Option<Reason> {
    reads.iter().find_map(|read| match read.aspect {
        Aspect::Location => Some(Reason::Located(read.path.clone())),
        Aspect::Linked => Some(Reason::MadeFromLink(read.path.clone())),
        _ => None,
    })
}

/// Why a result with this evidence is not kept.
fn unkept_by(evidence: &Evidence) -> Option<Reason> {
    if evidence.tasks.contains(&None) {
        return Some(Reason::NotCacheable("it needs a task that always runs"));
    }
    evidence.inputs.contains(&Content::Special).then_some(Reason::NotCacheable("an input is a pipe or a device"))
}
