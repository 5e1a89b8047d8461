//! Recording the result of a job that has run, if nothing that it read moved meanwhile.

use super::moved::Approach;
use super::replay::Transcript;
use crate::engine::Event;
use crate::engine::decide::Miss;
use crate::engine::decide::evidence::{bind, with_found};
use crate::engine::files::{Look, Rigor, Start};
use crate::engine::round::Round;
use crate::engine::traced::Observed;
use crate::error::{Error, Result};
use crate::graph::Facts;
use crate::key::Parts;
use crate::process::{Usage, trace};
use crate::store::{JobRow, Made, Output, Read, Record, Written, now};
use crate::sync::lock;
use crate::workflow::Caching;
use std::collections::BTreeSet;
use std::time::Duration;

/// An attempt that worked.
pub struct Success<'a> {
    pub start: Start,
    pub approach: Approach,
    pub duration: Duration,
    pub usage: Option<Usage>,
    /// What its depfile and its plugins name.
    pub reads: Vec<Read>,
    pub observed: Option<&'a Observed>,
    pub transcript: Option<Transcript>,
    pub was_typed_at: bool,
}

impl Round<'_> {
    /// Stores the outputs and then the record, and gives what the state is to know.
    pub fn keep(&self, job: Facts, miss: &Miss, success: Success) -> Result<(JobRow, Option<Parts>)> {
        let Success { start, approach, duration, usage, reads: named, observed, transcript, was_typed_at } = success;
        let mut reads = named.clone();
        reads.extend(observed.into_iter().flat_map(Observed::all_reads));
        if self.run.no_cache && job.rule.is_traced() {
            // It was not traced this time, and what it read before is what puts other jobs ahead of it.
            reads = self.last(job).map(|last| last.row.reads).unwrap_or(reads);
        }
        let is_known = observed.map_or(!self.is_traced(job), |observed| self.may_rest_on(job, observed));
        let is_reusable = miss.is_reusable && is_known && !was_typed_at;
        let duration_ms = duration.as_millis() as u64;
        let Some((evidence, declared)) = &miss.basis else {
            for &output in &job.job.outputs {
                let stamps = crate::engine::outputs::stamps_digest(self.workspace(), job.path(output))?;
                lock(&self.files.news).made(job.path(output), Made::Stamps(stamps));
            }
            lock(&self.files.news).finished(&job.identity());
            return Ok((JobRow { reads, duration_ms, ..JobRow::default() }, None));
        };
        let look = &mut Look::new(Rigor::Sure);
        let mut found = self.found(job, &reads, look)?;
        // This needs no warning: the run plans anew, and the job then waits for what it reads.
        let has_misread = self.has_misread(job, &reads, start)?;
        let mut moved = None;
        if is_reusable && !has_misread {
            // A plugin also names the files that it looked for in vain.
            let all_were_there = job.rule.depfile.is_some() || evidence.recipe.is_complete();
            moved = (observed.map(|observed| self.moved_in_trace(observed)).transpose()?.flatten())
                .or(self.moved_read(job, &named, look, start)?)
                .or(self.deleted_read(job, if all_were_there { &named } else { &[] }, start)?)
                .or(self.moved_input(job, evidence, &approach, start)?);
        }
        if let Some(file) = &moved {
            let warning =
                Error::new(format!("`{file}` changed while job `{}` was running, so its result is not kept", job.id()));
            (self.run.observe)(Event::Warning(&warning.hint("the job will run again next time")));
        }
        let is_reusable = is_reusable && moved.is_none() && !has_misread;

        let traced =
            observed.into_iter().flat_map(|observed| &observed.trace.paths).map(|(file, at)| (file, &at.before));
        let all = evidence.look.stats.iter().chain(&look.stats).map(|(file, stat)| (file, stat)).chain(traced);
        let stand_ins = self.stand_ins(job, all.filter(|(_, stat)| stat.is_link).map(|(file, _)| file));
        self.mend_copied_links(job, observed.map_or(&[], |observed| &observed.writes), &stand_ins)?;
        let mut marks = observed.map(|observed| observed.bonds(job)).unwrap_or_default();
        let (is_bound, is_shared) = (!marks.is_empty(), is_reusable && marks.is_empty());
        let keeps_all = job.rule.is_task() && job.rule.caching == Caching::Full;
        // Of a result that is never restored, only what the job rewrote from its own earlier version is worth keeping.
        let stores = |usage: &trace::Usage| keeps_all && (is_shared || (is_reusable && usage.old_content.is_some()));
        let mut written = observed.map_or(Ok(Vec::new()), |observed| self.take_in_written(job, observed, stores))?;
        observed.map(|observed| self.mark_unstored(job, observed)).transpose()?;
        let summary = |written: &[Written]| written.iter().map(Written::summary).collect::<Vec<_>>();
        if !job.rule.is_task() {
            // A rule has only the outputs that it declares. The rest is known as its own, and no more.
            self.mark_written(job, &summary(&std::mem::take(&mut written)))?;
        }
        let replay = transcript.filter(|_| is_reusable && keeps_all).map(|text| self.store_transcript(job, text));
        let outputs =
            (0..job.job.outputs.len()).map(|index| self.take_in(job, index, is_shared && self.keeps_bytes(job, index)));
        let outputs = outputs.collect::<Result<Vec<_>>>()?;
        if miss.is_reusable {
            marks.extend(self.traces(job, &outputs, &written, &stand_ins)?);
        }
        found.extend(self.found(job, &marks, look)?);
        let parts = with_found(declared, &found);
        let check = if moved.is_none() && !has_misread { self.check(job, evidence, &found) } else { JobRow::NO_CHECK };
        reads.extend(marks);
        let record = Record {
            job: job.id(),
            parts: if is_bound { bind(&parts, &summary(&written)) } else { parts },
            outputs,
            written,
            replay: replay.transpose()?.flatten(),
            duration_ms,
            max_rss: usage.map(|usage| usage.max_rss),
            created: now().as_secs(),
            parent: self.last(job).and_then(|last| last.row.key),
            is_committed: false,
            scope: self.scope(job),
        };
        let key = (is_reusable && self.is_storable(job, &record)).then(|| record.parts.key());
        match &key {
            // The record keeps what the job printed from `gc`, and lets `ox show` describe the result.
            Some(key) if is_bound => self.run.project.cache(job.rule).add(key, &record, key, &[]),
            Some(key) => {
                // This mends damaged blobs, which an upload would stop at.
                self.share_with_cache(job, &record)?;
                self.add_record(job, key, &record, &if reads.is_empty() { *key } else { declared.key() }, &reads);
            }
            None => {}
        }
        let changed = observed.map(|observed| observed.consumed.clone()).unwrap_or_default();
        Ok((JobRow { changed, ..JobRow::of(&record, check, key, reads) }, Some(record.parts)))
    }

    /// If it is not, this says why.
    fn is_storable(&self, job: Facts, record: &Record) -> bool {
        let Some(file) = record.outputs.iter().find_map(Output::special) else { return true };
        let warning =
            Error::new(format!("`{file}` is a pipe, a socket or a device, so job `{}` is not cached", job.id()));
        (self.run.observe)(Event::Warning(&warning.hint("let the job remove it before it ends")));
        false
    }

    /// A task that failed may have written some files, and what it read is what may mend it.
    pub fn note_failure(&self, job: Facts, observed: &Observed) -> Result<()> {
        let written = self.take_in_written(job, observed, |_| false)?;
        self.mark_unstored(job, observed)?;
        let written: Vec<_> = written.iter().map(Written::summary).collect();
        self.mark_written(job, &written)?;
        let earlier = self.last(job).into_iter().flat_map(|last| last.row.reads);
        let reads: BTreeSet<_> = observed.all_reads().chain(earlier).collect();
        let row = JobRow {
            written,
            changed: observed.consumed.clone(),
            reads: reads.into_iter().collect(),
            ..JobRow::default()
        };
        lock(&self.files.news).job(&job.identity(), &row);
        self.save()
    }
}
