//! Deciding by content, in three tiers: the job's check is the recorded one; its key is; or a store has its key.

use super::decision::{Decision, Miss};
use super::explain::{explain, is_trusted};
use super::restorable::{can_restore, find_record, mismatch, obstacle};
use crate::action::Job;
use crate::engine::event::Reason;
use crate::engine::files::{Probe, Strictness};
use crate::engine::keying::{self, Found, Inputs, bind, declared_parts, with_found};
use crate::engine::results::Last;
use crate::engine::round::Round;
use crate::engine::treatment::{must_run, why_uncached};
use crate::error::Result;
use crate::key::Content;
use crate::store::{Aspect, JobRow, Read};
use std::borrow::Cow;

/// The first tier alone.
pub fn passes_check(round: &Round, job: Job) -> Result<bool> {
    let is_usable =
        |last: &Last| last.has_run || (is_trusted(round, job, &last.row) && must_run(round.run, job).is_none());
    let Some(Last { row, .. }) = round.results.get(job).filter(is_usable) else { return Ok(false) };
    let mut inputs = keying::inputs(round, job, Strictness::Quick)?;
    let sums = keying::bundle_sums(round, job, &row, &mut inputs.probe)?;
    let found = keying::found(round, job, &row.reads, &mut inputs.probe)?;
    Ok(keying::check_after_bundles(job, &inputs, &sums, &found) == row.check
        && mismatch(round, job, &row, Strictness::Quick)?.is_none())
}

pub fn decide(round: &Round, job: Job, strictness: Strictness, may_restore: bool) -> Result<Decision> {
    let (last, inputs) = (round.results.get(job), keying::inputs(round, job, strictness)?);
    // There is no key until the executors have read their files. The job's turn has those put in place.
    if let Some(producer) = round.demand().producer_of_deferred(job, &inputs.toolchain.unread) {
        let reason = Reason::Follows(job.other(producer).id());
        return Ok(Decision::Run(Miss { reason, basis: None, is_reusable: false }));
    }
    let (probe, mismatch) = (&mut Probe::new(strictness), |row: &JobRow| mismatch(round, job, row, strictness));
    let uncached = why_uncached(round.run, job).or_else(|| why_unkeyable(job, &inputs));
    let has_run = last.as_ref().is_some_and(|last| last.has_run);
    let forced_by = uncached.clone().or_else(|| must_run(round.run, job)).filter(|_| !has_run);
    let last = last.as_ref().map(|last| &last.row);
    let usable = last.filter(|row| forced_by.is_none() && (has_run || is_trusted(round, job, row)));
    let last_reads = last.map(|row| round.results.reads(row)).unwrap_or_default();
    let last_reads = &*last_reads;

    let found = keying::found(round, job, last_reads, probe)?;
    let check = keying::check(job, &inputs, &found);
    if let Some(row) = usable.filter(|row| row.check == check)
        && mismatch(row)?.is_none()
    {
        log::debug!("{} is up to date: nothing that it depends on has changed", job.id());
        return Ok(Decision::Fresh(row.clone(), None));
    }

    let declared = declared_parts(job, &inputs)?;
    let parts = if found.is_empty() { Cow::Borrowed(&declared) } else { Cow::Owned(with_found(&declared, &found)) };
    let key = parts.key();
    let has_same_key =
        last.is_some_and(|row| row.key == Some(if row.is_bound() { bind(&parts, &row.written).key() } else { key }));
    let explain = |mismatch| explain(round, job, Some(&*parts).filter(|_| !has_same_key), mismatch);
    if let Some(row) = usable.filter(|_| has_same_key)
        && mismatch(row)?.is_none()
    {
        log::debug!("{} is up to date: its key is the recorded one", job.id());
        return Ok(Decision::Fresh(JobRow { check, ..row.clone() }, None));
    }

    let (mut unrestorable, mut passed_over) = (None, None);
    // What an untraced task did is in no store, so only its last run says how things stand.
    if forced_by.is_none() && uncached.is_none() && (!job.def.is_task() || inputs.is_traced) {
        // Each set of files that the job has been found to read gives a key. The latest set is tried first.
        let latest: Vec<_> = last_reads.iter().filter(|read| !read.aspect.is_binding()).cloned().collect();
        let others = std::iter::once_with(|| {
            let is_readable =
                |set: &[Read]| keying::found(round, job, set, &mut Probe::new(Strictness::Normal)).is_ok();
            let sets = round.store(job).read_sets(&if found.is_empty() { key } else { declared.key() }, is_readable);
            sets.into_iter().chain([Vec::new()]).filter(|set| *set != latest)
        });
        for reads in std::iter::once(latest.clone()).chain(others.flatten()) {
            let other = (reads != last_reads).then(|| keying::found(round, job, &reads, probe)).transpose()?;
            if job.def.is_loose() && lacks_reported(other.as_ref().unwrap_or(&found)) {
                continue;
            }
            let (key, check) = other.map_or((key, check), |found| {
                (with_found(&declared, &found).key(), keying::check(job, &inputs, &found))
            });
            let Some(record) = find_record(round, job, &key) else {
                passed_over = passed_over.or_else(|| why_not_for_here(&reads));
                continue;
            };
            if let Some(file) = obstacle(round, job, &record, &reads, strictness)? {
                unrestorable = Some(Reason::InTheWay(file));
                continue;
            }
            let row = JobRow::of(&record, check, Some(key), reads);
            // To go from one result of a loose job to another is a restore, even if both have the same outputs.
            let is_other = job.def.is_loose() && may_restore && last.is_some_and(|last| last.key != row.key);
            let Some(mismatch) = mismatch(&row)?.or(is_other.then_some(Reason::NotKept)) else {
                log::debug!("{} is up to date: its outputs are those of a cached result", job.id());
                return Ok(Decision::Fresh(row, Some(record.parts)));
            };
            if may_restore && can_restore(round, job, &row, &record, strictness)? {
                let reason = match explain(Some(mismatch))? {
                    Reason::NeverBuilt => Reason::BuiltElsewhere,
                    reason => reason,
                };
                log::debug!("{} can be restored: {reason}", job.id());
                return Ok(Decision::Restore(row, Box::new(record), reason));
            }
            unrestorable = Some(mismatch);
        }
    }
    let reason = match (forced_by, usable) {
        (Some(reason), _) => reason,
        // The outputs matter to the reason only if the key is the same, and reading them may take long.
        (None, Some(row)) if unrestorable.is_none() && has_same_key => explain(mismatch(row)?)?,
        (None, _) => match (explain(unrestorable)?, passed_over) {
            (Reason::NeverBuilt, Some(reason)) | (reason, _) => reason,
        },
    };
    log::debug!("{} must run: {reason}", job.id());
    Ok(Decision::Run(Miss { reason, basis: Some((inputs, declared)), is_reusable: uncached.is_none() }))
}

/// Whether a file is gone that a loose job has reported to read. A result with the same key has only looked for it.
fn lacks_reported(found: &Found) -> bool {
    found.iter().any(|(read, content)| read.aspect == Aspect::Content && *content == Content::Absent)
}

/// Why a result that was made with these reads may serve only other workspaces.
fn why_not_for_here(reads: &[Read]) -> Option<Reason> {
    reads.iter().find_map(|read| match read.aspect {
        Aspect::Location => Some(Reason::Located(read.path.clone())),
        Aspect::Linked => Some(Reason::MadeFromLink(read.path.clone())),
        _ => None,
    })
}

/// Why no key can stand for these inputs.
fn why_unkeyable(job: Job, inputs: &Inputs) -> Option<Reason> {
    let is_missed = |(input, content): (_, &Content)| {
        *content == Content::Absent && job.slot(input).is_none_or(|slot| !slot.is_optional)
    };
    if job.def.is_loose() && job.node.inputs.iter().zip(&inputs.contents).any(is_missed) {
        return Some(Reason::NotCacheable("one of its inputs does not exist"));
    }
    if inputs.tasks.contains(&None) {
        return Some(Reason::NotCacheable("it needs a task that always runs"));
    }
    inputs.contents.contains(&Content::Special).then_some(Reason::NotCacheable("an input is a pipe or a device"))
}
