//! Recording the result of a job that has run, if nothing that it read moved meanwhile.

use super::replay::Transcript;
use crate::engine::Event;
use crate::engine::decide::Miss;
use crate::engine::decide::evidence::{Evidence, with_found};
use crate::engine::files::{Look, Rigor, Start};
use crate::engine::round::Round;
use crate::engine::traced::Observed;
use crate::error::{Error, Result};
use crate::graph::Facts;
use crate::key::{Digest, Parts};
use crate::process::Usage;
use crate::store::{JobRow, Made, Output, Read, Record, Written, now};
use crate::sync::lock;
use crate::workflow::Caching;
use bstr::BString;
use std::collections::BTreeSet;
use std::time::Duration;

/// An attempt that worked.
pub struct Success<'a> {
    pub start: Start,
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
        let Success { start, duration, usage, mut reads, observed, transcript, was_typed_at } = success;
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
                let stamps = crate::engine::outputs::stamps_digest(job.path(output))?;
                lock(&self.files.news).made(job.path(output), Made::Stamps(stamps));
            }
            lock(&self.files.news).finished(&job.identity());
            return Ok((JobRow { reads, duration_ms, ..JobRow::default() }, None));
        };
        let look = &mut Look::new(Rigor::Sure);
        let found = self.found(&reads, look)?;
        // This needs no warning: the run plans anew, and the job then waits for what it reads.
        let has_misread = self.has_misread(job, &reads, start)?;
        let moved = match is_reusable && !has_misread {
            true => {
                let traced = observed.map(|observed| self.moved_in_trace(observed)).transpose()?.flatten();
                traced.or(self.files.moved_since(start, look)?).or_else(|| self.moved_input(job, evidence))
            }
            false => None,
        };
        if let Some(file) = &moved {
            let warning =
                Error::new(format!("`{file}` changed while job `{}` was running, so its result is not kept", job.id()));
            (self.run.observe)(Event::Warning(&warning.hint("the job will run again next time")));
        }
        let is_reusable = is_reusable && moved.is_none() && !has_misread;
        let stores = is_reusable && job.rule.is_task() && job.rule.caching == Caching::Full;
        let mut written = observed.map_or(Ok(Vec::new()), |observed| self.take_in_written(job, observed, stores))?;
        if !job.rule.is_task() {
            // A rule has only the outputs that it declares. The rest is known as its own, and no more.
            self.mark_written(job, &written.drain(..).map(|one| one.summary()).collect::<Vec<_>>());
        }
        let replay = transcript.filter(|_| stores).map(|transcript| self.store_transcript(job, transcript));
        let outputs = (0..job.job.outputs.len())
            .map(|index| self.take_in(job, index, is_reusable && self.keeps_bytes(job, index)));
        let record = Record {
            job: job.id(),
            parts: with_found(declared, &found),
            outputs: outputs.collect::<Result<_>>()?,
            written,
            replay: replay.transpose()?.flatten(),
            duration_ms,
            max_rss: usage.map(|usage| usage.max_rss),
            created: now().as_secs(),
            parent: self.last(job).and_then(|last| last.row.key),
            is_committed: false,
            scope: self.scope(job),
        };
        let special = record.outputs.iter().find_map(Output::special).filter(|_| is_reusable);
        if let Some(file) = &special {
            let warning =
                Error::new(format!("`{file}` is a pipe, a socket or a device, so job `{}` is not cached", job.id()));
            (self.run.observe)(Event::Warning(&warning.hint("let the job remove it before it ends")));
        }
        let key = (is_reusable && special.is_none()).then(|| record.parts.key());
        if let Some(key) = &key {
            let declared = if reads.is_empty() { *key } else { declared.key() };
            // This mends damaged blobs, which an upload would stop at.
            self.share_with_cache(job, &record)?;
            self.add_record(job, key, &record, &declared, &reads);
        }
        let check = if moved.is_none() && !has_misread { self.check(job, evidence, &found) } else { Digest::default() };
        let changed = observed.map(|observed| observed.consumed.clone()).unwrap_or_default();
        Ok((JobRow { changed, ..JobRow::of(&record, check, key, reads) }, Some(record.parts)))
    }

    /// Something that the job declares, and that is not as it was before the job ran.
    fn moved_input(&self, job: Facts, before: &Evidence) -> Option<BString> {
        let Ok(after) = self.evidence(job, Rigor::Sure) else { return Some("an input".into()) };
        let [old, new] = [before, &after].map(|evidence| {
            let is_pinned = |file: &BString| evidence.recipe.pinned.contains(file);
            evidence.look.stats.iter().filter(|(file, _)| !is_pinned(file)).collect::<Vec<_>>()
        });
        let mut pairs = old.iter().zip(&new);
        let moved = pairs.find(|((a, old), (b, new))| a != b || (old != new && !new.may_be_relinked(old)));
        let moved =
            moved.map(|((a, _), (b, _))| a.min(b)).or_else(|| Some(&old.get(new.len()).or(new.get(old.len()))?.0));
        let inputs = job.job.inputs.iter().zip(before.inputs.iter().zip(&after.inputs));
        let counts = |file: &BString| !(before.recipe.pinned.contains(file) && before.recipe.uncounted.contains(file));
        let edited =
            || inputs.filter(|(_, (old, new))| old != new).map(|(input, _)| job.path(input.path).into()).find(counts);
        let retooled =
            || after.recipe.parts.changes_since(&before.recipe.parts).into_iter().next().map(|change| change.name);
        let recoded =
            || (after.recipe.fingerprint().code != before.recipe.fingerprint().code).then(|| "its code".into());
        moved.cloned().or_else(edited).or_else(retooled).or_else(recoded).or_else(|| self.glob_change(job).ok()?)
    }

    /// A task that failed may have written some files, and what it read is what may mend it.
    pub fn note_failure(&self, job: Facts, observed: &Observed) -> Result<()> {
        let written = self.take_in_written(job, observed, false)?;
        let written: Vec<_> = written.iter().map(Written::summary).collect();
        self.mark_written(job, &written);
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
