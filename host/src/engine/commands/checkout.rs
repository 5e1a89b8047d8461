//! `ox checkout`: putting recorded results in place.

use super::each_job::{Handled, by_content, each_job, leave_fresh};
use super::lock::is_pinned;
use super::lock_file::{Locked, LockedJob, spell};
use crate::action::Job;
use crate::data::Overwrite;
use crate::engine::conclude::conclude;
use crate::engine::decide::{Decision, decide, find_record};
use crate::engine::files::Strictness::Normal;
use crate::engine::outcome::Status;
use crate::engine::request::Request;
use crate::engine::results::Last;
use crate::engine::round::Round;
use crate::error::{Error, ErrorKind, Result};
use crate::key::{Content, Digest};
use crate::store::{JobRow, Record};
use bstr::ByteSlice;

/// Puts in place each job's result: that of its present inputs, or else the one in `locked`, or else its last.
pub fn checkout(request: Request, locked: Option<&Locked>, overwrite: Overwrite) -> Result<Vec<(String, Handled)>> {
    let mut request = by_content(request)?;
    request.options.replaces_protected = overwrite == Overwrite::Anything;
    each_job(&request, &|round, job, _| {
        check_out(round, job, locked.and_then(|locked| locked.job.get(&job.id())), overwrite)
    })
}

fn check_out(round: &Round, job: Job, locked: Option<&LockedJob>, overwrite: Overwrite) -> Result<Handled> {
    let decided = decide(round, job, Normal, true);
    let pinned = match &decided {
        Ok(Decision::Fresh(row, _) | Decision::Restore(row, ..)) if overwrite != Overwrite::Nothing => {
            locked.and_then(|locked| pinned_instead(round, job, row, locked))
        }
        _ => None,
    };
    let (row, record, origin) = match decided {
        _ if let Some((row, record, _)) = pinned.clone() => (row, record, "as in the lock file"),
        Ok(Decision::Fresh(row, parts)) => return leave_fresh(round, job, row, parts),
        Ok(Decision::Restore(row, record, _)) => (row, *record, "the result of its present inputs"),
        // This machine may lack a tool that only running the job takes.
        undecided => match recorded(round, job, locked) {
            Some(found) => found,
            None => return undecided.and_then(|_| do_without(round, job, locked, overwrite)),
        },
    };
    // A restore leaves alone whatever fits the row that it is given.
    let (mut wanted, mut is_in_place, materializer) = (row.clone(), true, round.materializer());
    for (index, file) in job.outputs().enumerate() {
        if round.demand().fits(job, &row, index, Normal)? {
            continue;
        }
        match round.files.output(file, Normal)? {
            Content::Absent => is_in_place = false,
            present if overwrite == Overwrite::Nothing => wanted.outputs[index].0 = present,
            _ if overwrite == Overwrite::Anything || materializer.is_own(job, file)? => is_in_place = false,
            _ => {
                let hint = "`--force` replaces it and keeps a copy, `--only-missing` leaves it, `ox commit` accepts it";
                return Err(Error::new(format!("`{}` was edited", file.as_bstr())).hint(hint));
            }
        }
    }
    if !is_in_place && materializer.restore(job, &wanted, &record)?.is_none() {
        return Err(not_cached(job));
    }
    let (key, cache) = (row.key.unwrap_or_default(), &round.store(job).cache);
    if let Some((.., replaced)) = &pinned {
        // The two results trade places, or the next run would restore the other again.
        cache.add(&replaced.parts.key(), replaced, &key, &[]);
        cache.add(&key, &record, &key, &[]);
    } else if is_in_place && (wanted != row || round.results.row(job).key == row.key) {
        return leave_fresh(round, job, row, None);
    }
    cache.note_use(&key);
    conclude(round, job, Last { row, has_run: false }, Some(&record.parts), Status::Skipped)?;
    Ok(if is_in_place { Handled::Untouched } else { Handled::Done(key, origin) })
}

/// The pinned result, if it has the key of `row` and other outputs; and the record that it is to supersede.
fn pinned_instead(round: &Round, job: Job, row: &JobRow, locked: &LockedJob) -> Option<(JobRow, Record, Record)> {
    let key = row.key.filter(|key| locked.key == Some(key.to_string()) && !is_pinned(locked, job, row))?;
    let present = find_record(round, job, &key)?;
    let pinned =
        Record { parts: present.parts.clone(), ..round.store(job).variant(present.clone(), &locked.contents())? };
    let row = JobRow::of(&pinned, row.check, Some(key), row.reads.clone());
    is_pinned(locked, job, &row).then(|| (row, pinned, Record { parts: present.as_superseded(), ..present }))
}

/// A result that is not that of the present inputs. Its row has no check, so the next run still finds it stale.
fn recorded(round: &Round, job: Job, locked: Option<&LockedJob>) -> Option<(JobRow, Record, &'static str)> {
    let (locked, last) = (locked.filter(|locked| locked.key.is_some()), round.results.row(job));
    let key = locked.map_or(last.key, |locked| Digest::from_hex(locked.key.as_ref()?))?;
    let record = find_record(round, job, &key)?;
    let is_as_locked = |locked: &LockedJob| {
        let mut outputs = job.outputs().zip(&record.outputs);
        outputs.all(|(file, output)| locked.output.get(&*file.to_str_lossy()) == Some(&spell(output.content())))
    };
    let reads = if last.key == Some(key) { last.reads } else { Vec::new() };
    let origin = if locked.is_some() { "as in the lock file" } else { "its last result" };
    locked.is_none_or(is_as_locked).then(|| (JobRow::of(&record, JobRow::NO_CHECK, Some(key), reads), record, origin))
}

/// Deals with a job for which the store has nothing. That is fine only if its outputs are already what was recorded.
fn do_without(round: &Round, job: Job, locked: Option<&LockedJob>, overwrite: Overwrite) -> Result<Handled> {
    let last = round.results.row(job);
    for (index, file) in job.outputs().enumerate() {
        let in_lock = locked.and_then(|locked| locked.output.get(&*file.to_str_lossy()));
        let recorded = in_lock.cloned().or_else(|| last.outputs.get(index).map(|(content, _)| spell(*content)));
        let is_fine = match round.files.output(file, Normal)? {
            Content::Absent => round.demand().is_unneeded(job, index),
            present => overwrite == Overwrite::Nothing || recorded == Some(spell(present)),
        };
        if !is_fine {
            return if recorded.is_some() { Err(not_cached(job)) } else { Ok(Handled::Unrecorded(not_cached(job))) };
        }
    }
    Ok(Handled::Untouched)
}

fn not_cached(job: Job) -> Error {
    let error = Error::new("the cache does not have its result").of_kind(ErrorKind::NotFound);
    error.hint(format!("`ox run {}` makes it", job.id()))
}
