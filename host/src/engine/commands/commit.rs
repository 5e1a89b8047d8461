//! `ox commit`: recording the present outputs of each stale job as the result of its present inputs.

use super::each_job::{Handled, each_job, leave_fresh};
use crate::action::{Job, Materialize};
use crate::engine::conclude::conclude;
use crate::engine::decide::{Decision, Miss, decide};
use crate::engine::event::Reason;
use crate::engine::execute::{add_record, discovered, ingest_outputs, provenance};
use crate::engine::files::{Probe, Strictness::Strict};
use crate::engine::keying::{bind, check, found, with_found};
use crate::engine::outcome::Status;
use crate::engine::request::Request;
use crate::engine::results::Last;
use crate::engine::round::Round;
use crate::engine::traced::bond;
use crate::error::{Error, Result};
use crate::key::{Content, Frame, Purpose};
use crate::store::{Entry, JobRow, Made, Node, Output, Record, now};
use bstr::{BString, ByteSlice};
use foldhash::HashMap;

/// What another tool says of the outputs that it has made: those that it would make again, each with its reason.
pub type Outdated = HashMap<BString, String>;

/// With `outdated`, a job that has no result yet adopts what that tool has made, which may have removed temporary files.
pub fn commit(request: &Request, outdated: Option<&Outdated>) -> Result<Vec<(String, Handled)>> {
    each_job(request, &|round, job, follows_refusal| match follows_refusal {
        true => Err(Error::new("it follows a job that could not be committed")),
        false => commit_job(round, job, outdated.filter(|_| round.results.row(job).key.is_none())),
    })
}

fn commit_job(round: &Round, job: Job, outdated: Option<&Outdated>) -> Result<Handled> {
    let (inputs, declared) = match decide(round, job, Strict, false)? {
        Decision::Fresh(row, parts) if !round.run.judges_by_time => return leave_fresh(round, job, row, parts),
        Decision::Run(Miss { basis: Some(basis), is_reusable: true, .. }) => basis,
        Decision::Run(Miss { reason: Reason::NotCacheable(_), .. }) => return Ok(Handled::Untouched),
        _ => return Err(Error::new("these settings cache nothing").hint("`ox run --touch` re-dates outputs")),
    };
    if let Some(why) = outdated.and_then(|outdated| job.outputs().find_map(|file| outdated.get(file.as_bstr()))) {
        let error = Error::new("the tool that made its outputs would run it again").note(why);
        return Err(error.hint("`ox run` runs it; if its outputs are right, first have that tool touch them"));
    }
    let (demand, mut removed, mut logs) = (round.demand(), Vec::new(), Vec::new());
    for (index, file) in job.outputs().enumerate() {
        let is_temporary = demand.policy(job, index) == Materialize::Never && demand.is_on_demand(job, index);
        match round.files.stat(file)?.is_there() {
            true => {}
            false if job.def.outputs[index].is_log => logs.push(file),
            false if is_temporary && outdated.is_some() => removed.push(index),
            false => {
                let hint = "`ox checkout --only-missing` brings back its last version, and `ox run` makes it";
                return Err(Error::new(format!("`{}` does not exist", file.as_bstr())).hint(hint));
            }
        }
    }
    logs.into_iter().try_for_each(|log| round.materializer().touch(log))?;
    let last = round.results.row(job);
    if inputs.is_traced && last.key.is_none() {
        return Err(Error::new("what it reads is known only once it has run").hint("`ox run` it first"));
    }
    let mut reads = discovered(round, job, last.reads.into_iter().filter(|read| read.aspect.is_input()).collect())?;
    let mut outputs = ingest_outputs(round, job, true)?;
    for index in removed {
        // Its bytes are unknown. The jobs that read it are keyed on what it was made from, until it is made again.
        let digest = Frame::new(Purpose::Layout).field(declared.key().0).number(index as u64).finish();
        let node = Node::File { digest, size: 0, executable: false };
        outputs[index].entries = vec![Entry { path: ".".into(), node, withheld: 0 }];
    }
    if let Some(file) = outputs.iter().find_map(Output::special) {
        return Err(Error::new(format!("`{file}` is a pipe, a socket or a device")).hint("remove it first"));
    }
    reads.extend(provenance(round, job, &outputs, &[], &[])?);
    let bond = bond(job, None);
    let is_bound = bond.is_some();
    reads.extend(bond);
    let found = found(round, job, &reads, &mut Probe::new(Strict))?;
    let parts = with_found(&declared, &found);
    let record = Record {
        written: Vec::new(),
        replay: None,
        job: job.id(),
        parts: if is_bound { bind(&parts, &[]) } else { parts },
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
    add_record(round, job, (&key, &record), (&declared.key(), if is_bound { &[] } else { &reads }));
    // Only another tool's work is marked as made by `ox`, so an edit is rescued even after the cache has dropped it.
    for (file, output) in job.outputs().zip(&record.outputs) {
        if outdated.is_some() {
            round.results.pending.add().made(file, Made::Content(output.content()));
        } else if round.results.state.made(file)?.is_none() {
            round.results.pending.add().made(file, Made::Content(Content::Absent));
        }
    }
    let last = Last { row: JobRow::of(&record, check, Some(key), reads), has_run: false };
    conclude(round, job, last, Some(&record.parts), Status::Skipped)?;
    Ok(Handled::Done(key, "its present outputs"))
}
