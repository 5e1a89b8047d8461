//! Storing the result of a job that has run, if nothing that it read changed meanwhile.

use super::changed::{Baseline, changed_input, changed_read, deleted_read};
use super::provenance::{mend_copied_links, provenance, stand_ins};
use super::replay::Transcript;
use super::undeclared::has_misread;
use crate::action::{Caching, Job, Materialize};
use crate::engine::decide::Miss;
use crate::engine::files::{Moment, Probe, Strictness, ingest};
use crate::engine::keying::{self, bind, with_found};
use crate::engine::results::kept_blobs;
use crate::engine::round::Round;
use crate::engine::traced::{Accesses, changed_in_trace, ingest_written, is_cacheable, mark_unstored};
use crate::engine::treatment::is_traced;
use crate::error::{Error, Result};
use crate::key::{Content, Digest, Parts};
use crate::process::{Usage, trace};
use crate::store::{Aspect, JobRow, Made, Output, Read, Record, Written, now};
use bstr::BString;
use std::collections::BTreeSet;
use std::time::Duration;

/// An attempt that worked.
pub struct Success<'a> {
    pub start: Moment,
    pub baseline: Baseline,
    pub duration: Duration,
    pub usage: Option<Usage>,
    /// What its depfile and its plugins name.
    pub reads: Vec<Read>,
    pub accesses: Option<&'a Accesses>,
    pub transcript: Option<Transcript>,
    pub was_typed_at: bool,
    /// An incremental output that it found in place.
    pub resumes_from: Option<BString>,
    /// What binds its result to the workspace by its policy.
    pub bond: Option<Read>,
}

/// Stores the outputs and then the record, and gives what the state is to know.
pub fn keep(round: &Round, job: Job, miss: &Miss, success: Success) -> Result<(JobRow, Option<Parts>)> {
    let Success {
        start,
        baseline,
        duration,
        usage,
        reads: named,
        accesses,
        transcript,
        was_typed_at,
        resumes_from,
        bond,
    } = success;
    let duration_ms = duration.as_millis() as u64;
    let mut reads = Vec::from_iter(named.iter().cloned().chain(accesses.into_iter().flat_map(Accesses::all_reads)));
    if round.run.options.no_cache && job.def.wants_tracing() {
        // The job was not traced this time, and what it read before is what puts other jobs ahead of it.
        reads = round.results.get(job).map_or(reads, |last| last.row.reads);
    }
    let is_known = accesses.map_or(!is_traced(round.run, job), |accesses| is_cacheable(round, job, accesses));
    let is_reusable = miss.is_reusable && is_known && !was_typed_at;
    let Some((inputs, declared)) = &miss.basis else {
        for output in job.outputs() {
            let stamps = round.files.disk.stamps_digest(output)?;
            round.results.pending.add().made(output, Made::Stamps(stamps));
        }
        round.results.pending.add().finished(&job.identity());
        return Ok((JobRow { reads, duration_ms, ..JobRow::default() }, None));
    };

    let probe = &mut Probe::new(Strictness::Strict);
    let mut found = keying::found(round, job, &reads, probe)?;
    // This needs no warning: the run plans anew, and the job then waits for what it reads.
    let has_misread = has_misread(round, job, &reads, start)?;
    let mut moved = None;
    if is_reusable && !has_misread {
        // A plugin also names the files that it looked for in vain.
        let all_were_there = job.def.depfile.is_some() || inputs.toolchain.is_complete();
        moved = (accesses
            .map(|accesses| changed_in_trace(round.files.disk, accesses, |file| round.files.disk.stat(file)))
            .transpose()?
            .flatten())
        .or(changed_read(round, job, &named, probe, start)?)
        .or(deleted_read(round, job, if all_were_there { &named } else { &[] }, start)?)
        .or(changed_input(round, job, inputs, &baseline, start)?);
    }
    moved.iter().for_each(|file| warn_of_change(round, job, file));
    let is_steady = moved.is_none() && !has_misread;
    let is_reusable = is_reusable && is_steady;

    let traced = accesses.into_iter().flat_map(|accesses| &accesses.trace.paths).map(|(file, at)| (file, &at.before));
    let all = inputs.probe.stats.iter().chain(&probe.stats).map(|(file, stat)| (file, stat)).chain(traced);
    let stand_ins = stand_ins(round, job, all.filter(|(_, stat)| stat.is_link).map(|(file, _)| file));
    mend_copied_links(round, job, accesses.map_or(&[], |accesses| &accesses.writes), &stand_ins)?;
    let mut marks = accesses.map(|accesses| accesses.bonds(job)).unwrap_or_default();
    marks.extend(resumes_from.map(|path| Read { path, aspect: Aspect::Earlier }).into_iter().chain(bond));
    let (is_bound, is_shared) = (!marks.is_empty(), is_reusable && marks.is_empty());
    let keeps_all = job.def.is_task() && job.def.policy.caching == Caching::Full;
    // Of a result that is never restored, only what the job rewrote from its own earlier version is worth keeping.
    let stores = |usage: &trace::Usage| keeps_all && (is_shared || (is_reusable && usage.old_content.is_some()));
    let mut written = accesses.map_or(Ok(Vec::new()), |accesses| ingest_written(round, job, accesses, stores))?;
    accesses.map(|accesses| mark_unstored(round, job, accesses)).transpose()?;
    if !job.def.is_task() {
        // A job with outputs has only those that it declares. The rest is marked as its own, and no more.
        round.results.mark_written(job, &summary(&std::mem::take(&mut written)))?;
    }
    let replay = transcript.filter(|_| is_reusable && keeps_all).map(|transcript| transcript.store(round, job));
    let outputs = ingest_outputs(round, job, is_shared)?;
    if miss.is_reusable {
        marks.extend(provenance(round, job, &outputs, &written, &stand_ins)?);
    }
    found.extend(keying::found(round, job, &marks, probe)?);
    let parts = with_found(declared, &found);
    let check = if is_steady { keying::check(job, inputs, &found) } else { JobRow::NO_CHECK };
    reads.extend(marks);
    let parts = if is_bound { bind(&parts, &summary(&written)) } else { parts };
    let record = Record {
        outputs,
        written,
        replay: replay.transpose()?.flatten(),
        ..new_record(round, job, parts, duration, usage)
    };
    let key = is_reusable.then(|| store_record(round, job, &record, declared, &reads)).transpose()?.flatten();
    let changed = accesses.map(|accesses| accesses.consumed.clone()).unwrap_or_default();
    let mut row = JobRow { changed, ..JobRow::of(&record, check, key, reads) };
    if job.def.is_task() && (accesses.is_none() || row.first_read(Aspect::SideEffect).is_some()) {
        round.results.note_effect(job, &mut row);
    }
    Ok((row, Some(record.parts)))
}

/// The record of a job that has just run, still without its files.
pub fn new_record(round: &Round, job: Job, parts: Parts, duration: Duration, usage: Option<Usage>) -> Record {
    Record {
        job: job.id(),
        parts,
        outputs: Vec::new(),
        written: Vec::new(),
        replay: None,
        duration_ms: duration.as_millis() as u64,
        max_rss: usage.map(|usage| usage.max_rss),
        created: now().as_secs(),
        parent: round.results.row(job).key,
        is_committed: false,
        scope: round.store(job).trust.scope.clone(),
        call: None,
    }
}

/// Stores a new record, and gives its key unless no cache can hold it.
pub fn store_record(
    round: &Round,
    job: Job,
    record: &Record,
    declared: &Parts,
    reads: &[Read],
) -> Result<Option<Digest>> {
    let Some(key) = is_storable(round, record).then(|| record.parts.key()) else { return Ok(None) };
    if reads.iter().any(|read| read.aspect.is_binding()) {
        // No look-up finds this record. It keeps what the job printed from `gc`, and lets `ox show` describe the result.
        round.store(job).cache.add(&key, record, &key, &[]);
    } else {
        // This comes first because it mends damaged blobs, at which an upload would stop.
        round.materializer().share_with_cache(job, record)?;
        add_record(round, job, (&key, record), (&if reads.is_empty() { key } else { declared.key() }, reads));
    }
    Ok(Some(key))
}

pub fn warn_of_change(round: &Round, job: Job, file: &BString) {
    let message = format!("`{file}` changed while job `{}` was running, so its result is not kept", job.id());
    round.run.warn(Error::new(message).hint("the job will run again next time"));
}

/// Describes the job's declared outputs. If it `stores`, those whose bytes belong in the cache go there.
pub fn ingest_outputs(round: &Round, job: Job, stores: bool) -> Result<Vec<Output>> {
    let cache = |index| (stores && round.demand().keeps_bytes(job, index)).then_some(&*round.store(job).cache);
    job.outputs().enumerate().map(|(index, output)| ingest(&round.files, output, cache(index))).collect()
}

/// Adds a record to the job's store; see `ResultStore::add`.
pub fn add_record(round: &Round, job: Job, result: (&Digest, &Record), reads: (&Digest, &[Read])) {
    let is_passed = |output| round.demand().policy(job, output) == Materialize::Never;
    // A lock file may pin the result that a forced run replaces, and that may never come out the same again.
    let (key, store) = (result.0, round.store(job));
    let old = (result.1.parent == Some(*key) && !job.def.is_task()).then(|| store.cache.record(key)).flatten();
    if let Some(old) = old.filter(|old| old.as_superseded().key() != result.1.as_superseded().key()) {
        let old = Record { parts: old.as_superseded(), ..old };
        store.add((&old.parts.key(), &old), (key, &[]), kept_blobs(job, &old, is_passed));
    }
    store.add(result, reads, kept_blobs(job, result.1, is_passed));
}

pub fn summary(written: &[Written]) -> Vec<(BString, Content)> {
    written.iter().map(Written::summary).collect()
}

/// Whether all outputs are of a kind that a cache can hold. If not, this warns.
fn is_storable(round: &Round, record: &Record) -> bool {
    let Some(file) = record.outputs.iter().find_map(Output::special) else { return true };
    let message = format!("`{file}` is a pipe, a socket or a device, so job `{}` is not cached", record.job);
    round.run.warn(Error::new(message).hint("let the job remove it before it ends"));
    false
}

/// Records what a traced job that failed has written, and what it read: a change to that may mend it.
pub fn note_failure(round: &Round, job: Job, accesses: &Accesses) -> Result<()> {
    let written = summary(&ingest_written(round, job, accesses, |_| false)?);
    mark_unstored(round, job, accesses)?;
    round.results.mark_written(job, &written)?;
    let last = round.results.row(job);
    let reads =
        Vec::from_iter(BTreeSet::from_iter(accesses.all_reads().chain(round.results.reads(&last).into_owned())));
    let row = round
        .results
        .bundle_up(job, JobRow { written, changed: accesses.consumed.clone(), reads, ..JobRow::default() });
    round.results.pending.add().job(&job.identity(), &row);
    round.results.pending.save()
}
