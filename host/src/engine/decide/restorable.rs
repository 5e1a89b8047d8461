//! Comparing a result with the workspace: whether it is in place, and whether it could be put there.

use crate::action::{Caching, Job};
use crate::engine::event::Reason;
use crate::engine::files::{Strictness, unplaced};
use crate::engine::round::Round;
use crate::engine::treatment::is_traced;
use crate::error::Result;
use crate::key::{Content, Digest};
use crate::store::{Aspect, JobRow, Read, Record};
use crate::workspace::{Kind, path, tree};
use bstr::BString;

/// A remote still has the results that the user had `ox` forget, so it is not asked about such a job.
pub fn find_record(round: &Round, job: Job, key: &Digest) -> Option<Record> {
    round.store(job).find(job, key, || !round.results.row(job).is_forgotten())
}

/// What is wrong with the first output that is not as `row` has it, or with a task's other effects.
pub fn mismatch(round: &Round, job: Job, row: &JobRow, strictness: Strictness) -> Result<Option<Reason>> {
    let reason = |file: &[u8], is_missing| match is_missing {
        true => Some(Reason::OutputMissing(file.into())),
        false => Some(Reason::OutputEdited(file.into())),
    };
    // A later job may work on what a loose one has left, as when it strips a program or adds to a common log.
    let is_passed_on = |file: &[u8], present| -> Result<bool> {
        let is_last = || round.results.row(job).key == row.key;
        Ok(job.def.is_loose() && round.results.is_left_by_another(job, file, present)? && is_last())
    };
    for (index, file) in job.outputs().enumerate() {
        let is_taken_over = || match round.files.at(file, strictness)? {
            Content::Absent => Ok(false),
            present => is_passed_on(file, present),
        };
        if index >= row.outputs.len()
            || !(round.demand().fits(job, row, index, strictness)? || (job.def.is_loose() && is_taken_over()?))
        {
            return Ok(reason(file, round.files.stat(file)?.kind == Kind::Absent));
        }
    }
    for (file, content) in &row.written {
        let present = round.files.at(file, strictness)?;
        if present != *content && !is_passed_on(file, present)? {
            return Ok(reason(file, present == Content::Absent));
        }
    }
    if row.effect != 0 && row.effects_before != round.results.effects_before(job) {
        return Ok(Some(Reason::NeededTaskRan));
    }
    let lacks_transcript = row
        .replay
        .is_some_and(|digest| !job.def.is_loose() && job.is_shown() && !round.store(job).cache.is_intact(&digest));
    Ok(lacks_transcript.then_some(Reason::NotKept))
}

/// Whether the store has, or may be able to fetch, every blob that a restore would need.
pub fn can_restore(round: &Round, job: Job, row: &JobRow, record: &Record, strictness: Strictness) -> Result<bool> {
    let (demand, may_have) = (round.demand(), |(digest, _)| round.store(job).may_have_blob(record, &digest));
    for (index, output) in record.outputs.iter().enumerate() {
        let is_at_hand = || demand.keeps_bytes(job, index) && output.blobs().all(may_have);
        if !(demand.may_be_absent(job, row, index) || demand.fits(job, row, index, strictness)? || is_at_hand()) {
            return Ok(false);
        }
    }
    let unplaced = unplaced(&round.files, record, strictness)?;
    let mut blobs = unplaced.iter().flat_map(|one| one.output.blobs()).chain(record.replay.filter(|_| job.is_shown()));
    Ok(blobs.all(|blob| job.def.policy.caching == Caching::Full && may_have(blob)))
}

/// A path that keeps what a traced job wrote from being restored, as that might not leave what a run would. Nobody
/// declared these paths, so each is checked.
pub fn obstacle(
    round: &Round,
    job: Job,
    record: &Record,
    reads: &[Read],
    strictness: Strictness,
) -> Result<Option<BString>> {
    let is_named = |file: &[u8]| record.written.binary_search_by(|other| other.output.path[..].cmp(file)).is_ok();
    let is_of_another_job = |file: &[u8]| -> Result<bool> {
        Ok(round.results.state.made(file)?.is_some() && round.results.made_by(job, file)?.is_none())
    };
    let is_sought = |file: &[u8]| reads.iter().rev().any(|read| read.aspect == Aspect::Sought && read.path == file);
    for (index, (file, output)) in job.outputs().zip(&record.outputs).enumerate().filter(|_| job.def.is_loose()) {
        let present = round.demand().present(job, index, strictness)?;
        // A command may write through a hard link, which a restore would cut.
        let is_special = || present == tree::FOLDER || round.files.stat(file).is_ok_and(|stat| stat.links > 1);
        if ![Content::Absent, output.content()].contains(&present) && (is_special() || is_sought(file)) {
            return Ok(Some(file.into()));
        }
    }
    if !(job.def.writes_freely() && is_traced(round.run, job)) {
        return Ok(record.written.first().map(|written| written.output.path.clone()));
    }
    for written in &record.written {
        let file = &written.output.path;
        for above in path::ancestors(file) {
            let stat = round.files.stat(above)?;
            if stat.is_link || !matches!(stat.kind, Kind::Folder | Kind::Absent) {
                return Ok(Some(above.into()));
            }
        }
        let (present, wanted) = (round.files.at(file, strictness)?, written.content());
        if job.def.is_loose() && present != Content::Absent && is_sought(file) {
            return Ok(Some(file.clone()));
        }
        // The task might treat somebody else's file in another way than it treated its own.
        let is_careful = written.was_seen || wanted == Content::Absent || present == tree::FOLDER;
        if is_careful
            && ![wanted, Content::Absent].contains(&present)
            && round.results.made_by(job, file)? != Some(present)
        {
            return Ok(Some(file.clone()));
        }
        // The task may have emptied a folder that it made anew. What other jobs add to that is their affair.
        if present == tree::FOLDER && (written.was_created || wanted != present) {
            for name in round.files.disk.names(file)? {
                let member = path::join(file, &name);
                if !(is_named(&member)
                    || (wanted == present && (tree::is_ignored(&name) || is_of_another_job(&member)?)))
                {
                    return Ok(Some(member));
                }
            }
        }
    }
    Ok(None)
}
