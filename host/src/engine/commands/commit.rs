//! `ox commit`: recording the present outputs of each stale job as the result of its present inputs.

use super::each_job::{Handled, each_job, leave_fresh};
use crate::action::Job;
use crate::engine::conclude::conclude;
use crate::engine::decide::{Decision, Miss, decide};
use crate::engine::event::Reason;
use crate::engine::execute::{add_record, discovered, ingest_outputs, provenance};
use crate::engine::files::{Probe, Strictness::Strict};
use crate::engine::keying::{check, found, with_found};
use crate::engine::outcome::Status;
use crate::engine::request::Request;
use crate::engine::results::Last;
use crate::engine::round::Round;
use crate::error::{Error, Result};
use crate::key::Content;
use crate::store::{JobRow, Made, Output, Record, now};
use bstr::ByteSlice;

pub fn commit(request: &Request) -> Result<Vec<(String, Handled)>> {
    each_job(request, &|round, job, follows_refusal| match follows_refusal {
        true => Err(Error::new("it follows a job that could not be committed")),
        false => commit_job(round, job),
    })
}

fn commit_job(round: &Round, job: Job) -> Result<Handled> {
    let (inputs, declared) = match decide(round, job, Strict, false)? {
        Decision::Fresh(row, parts) if !round.run.judges_by_time => return leave_fresh(round, job, row, parts),
        Decision::Run(Miss { basis: Some(basis), is_reusable: true, .. }) => basis,
        Decision::Run(Miss { reason: Reason::NotCacheable(_), .. }) => return Ok(Handled::Untouched),
        _ => return Err(Error::new("these settings cache nothing").hint("`ox run --touch` re-dates outputs")),
    };
    for file in job.outputs() {
        if !round.files.stat(file)?.is_there() {
            let hint = "`ox checkout --only-missing` brings back its last version, and `ox run` makes it";
            return Err(Error::new(format!("`{}` does not exist", file.as_bstr())).hint(hint));
        }
    }
    let last = round.results.row(job);
    if inputs.is_traced && last.key.is_none() {
        return Err(Error::new("what it reads is known only once it has run").hint("`ox run` it first"));
    }
    let mut reads = discovered(round, job, last.reads.into_iter().filter(|read| read.aspect.is_input()).collect())?;
    let outputs = ingest_outputs(round, job, true)?;
    if let Some(file) = outputs.iter().find_map(Output::special) {
        return Err(Error::new(format!("`{file}` is a pipe, a socket or a device")).hint("remove it first"));
    }
    reads.extend(provenance(round, job, &outputs, &[], &[])?);
    let found = found(round, job, &reads, &mut Probe::new(Strict))?;
    let record = Record {
        written: Vec::new(),
        replay: None,
        job: job.id(),
        parts: with_found(&declared, &found),
        outputs,
        duration_ms: last.duration_ms,
        max_rss: None,
        created: now().as_secs(),
        parent: last.key,
        is_committed: true,
        scope: round.store(job).trust.scope.clone(),
        call: None,
    };
    let (key, check) = (record.parts.key(), check(job, &inputs, &found));
    add_record(round, job, (&key, &record), (&declared.key(), &reads));
    // The content is not marked as made by `ox`, so an edit is rescued even after the cache has dropped it.
    for file in job.outputs() {
        if round.results.state.made(file)?.is_none() {
            round.results.pending.add().made(file, Made::Content(Content::Absent));
        }
    }
    let last = Last { row: JobRow::of(&record, check, Some(key), reads), has_run: false };
    conclude(round, job, last, Some(&record.parts), Status::Skipped)?;
    Ok(Handled::Done(key, "its present outputs"))
}
