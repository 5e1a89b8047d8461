//! How each job last ended: in this run if it has had its turn, and otherwise as the state had it when the round began.

use super::pending::PendingWrites;
use crate::action::Job;
use crate::error::Result;
use crate::key::{Content, Digest, Parts};
use crate::store::{JobRow, Made, Read, Snapshot, State, bundle, now};
use crate::sync::Unpoisoned;
use bstr::BString;
use foldhash::HashMap;
use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, RwLock};

#[derive(Clone)]
pub struct Last {
    pub row: JobRow,
    /// The job ran in this very run. Its result then stands, even if it is not kept.
    pub has_run: bool,
}

/// The results that a run has come to, by their jobs' identities. The flags spare a run with nothing to do the lock.
#[derive(Default)]
pub struct Recent {
    results: RwLock<HashMap<Vec<u8>, Last>>,
    has_any: AtomicBool,
    has_uncached: AtomicBool,
    /// The bundles of those results, by their ids.
    bundles: RwLock<HashMap<Digest, Arc<[Read]>>>,
}

#[derive(Clone, Copy)]
pub struct LastResults<'a> {
    pub state: &'a State,
    pub snapshot: &'a Snapshot,
    pub recent: &'a Recent,
    pub pending: &'a PendingWrites<'a>,
}

impl LastResults<'_> {
    pub fn get(&self, job: Job) -> Option<Last> {
        let (identity, Recent { results, has_any, .. }) = (job.identity(), self.recent);
        let recent = has_any.load(Relaxed).then(|| results.read().unpoisoned().get(&*identity).cloned());
        recent.flatten().or_else(|| Some(Last { row: self.snapshot.job(&identity)?, has_run: false }))
    }

    /// The job's last row, or an empty one.
    pub fn row(&self, job: Job) -> JobRow {
        self.get(job).map(|last| last.row).unwrap_or_default()
    }

    /// A bundle that has been lost counts as empty, so that its rows pass no check.
    pub fn bundle(&self, id: &Digest) -> Arc<[Read]> {
        let recent = self.recent.bundles.read().unpoisoned().get(id).cloned();
        let stored = || self.snapshot.bundle(id).or_else(|| self.state.bundle(id).ok()?).unwrap_or_default();
        recent.unwrap_or_else(|| stored().into())
    }

    /// All the reads of a row, with those in its bundles.
    pub fn reads<'r>(&self, row: &'r JobRow) -> Cow<'r, [Read]> {
        let mut all = Vec::new();
        row.bundles.iter().for_each(|id| all.extend_from_slice(&self.bundle(id)));
        if all.is_empty() {
            Cow::Borrowed(&row.reads)
        } else {
            all.into_iter().chain(row.reads.iter().cloned()).collect()
        }
    }

    /// Moves the reads of a loose job's new row into bundles.
    pub fn bundle_up(&self, job: Job, mut row: JobRow) -> JobRow {
        if job.def.is_loose() {
            let (bundles, rest) = bundle::split(&row.reads, |read| read);
            for reads in bundles {
                let id = bundle::id(reads);
                let shared = self.recent.bundles.write().unpoisoned().entry(id).or_insert_with(|| reads.into()).clone();
                self.pending.add().bundle(id, shared);
                row.bundles.push(id);
            }
            row.reads = rest.into();
        }
        row
    }

    /// The sum of the `effect` of each task that the job needs. It changes whenever one of them has an effect anew.
    pub fn effects_before(&self, job: Job) -> u64 {
        job.needed_tasks().fold(0, |sum, task| sum.wrapping_add(self.row(task).effect))
    }

    /// Marks a task's new row as that of a run whose effect lies outside what `ox` stores.
    pub fn note_effect(&self, job: Job, row: &mut JobRow) {
        (row.effect, row.effects_before) = (now().as_nanos() as u64, self.effects_before(job));
    }

    pub fn has_run(&self, job: Job) -> bool {
        let has_run = |last: &Last| last.has_run;
        self.recent.has_any.load(Relaxed)
            && self.recent.results.read().unpoisoned().get(&*job.identity()).is_some_and(has_run)
    }

    /// Whether the job has run in this very run, to a result that is not kept.
    pub fn ran_uncached(&self, job: Job) -> bool {
        let is_uncached = |last: &Last| last.has_run && last.row.key.is_none();
        self.recent.has_uncached.load(Relaxed)
            && self.recent.results.read().unpoisoned().get(&*job.identity()).is_some_and(is_uncached)
    }

    /// Makes `last` the job's last result for the rest of this run, and tells the state nothing.
    pub fn remember(&self, job: Job, last: Last) {
        self.recent.has_any.store(true, Relaxed);
        if last.row.key.is_none() {
            self.recent.has_uncached.store(true, Relaxed);
        }
        self.recent.results.write().unpoisoned().insert(job.identity().into_owned(), last);
    }

    /// Makes `last` the job's last result in the state too. With `parts` it is a new result, and the job is finished.
    /// That is saved at once, since another process may start the job as soon as its lock is free.
    pub fn record(&self, job: Job, last: Last, parts: Option<&Parts>) -> Result<()> {
        let (identity, last) = (job.identity(), Last { row: self.bundle_up(job, last.row), ..last });
        let Some(parts) = parts else {
            self.pending.add().job(&identity, &last.row);
            self.remember(job, last);
            return Ok(());
        };
        let has_same_parts = last.row.key.is_some() && self.row(job).key == last.row.key;
        let mut rows = self.pending.add();
        rows.job(&identity, &last.row);
        // A loose job has hundreds of parts, and its record has them too.
        if job.def.is_loose() && last.row.key.is_some() {
            rows.forget_parts(&identity);
        } else if !has_same_parts {
            rows.parts(&identity, parts);
        }
        rows.finished(&identity);
        // An output that the user committed is still the user's work.
        let outputs = job.outputs().zip(&last.row.outputs).filter(|_| !last.row.is_committed);
        outputs.for_each(|(output, (content, _))| rows.made(output, Made::Content(*content)));
        drop(rows);
        self.mark_written(job, &last.row.written)?;
        self.remember(job, last);
        self.pending.save()
    }

    /// What the job was traced to leave at a path, unless another job has written there since.
    pub fn made_by(&self, job: Job, file: &[u8]) -> Result<Option<Content>> {
        Ok(match self.state.made(file)? {
            Some(Made::Traced { by, content } | Made::Accrued { by, content }) if by == Digest::of(&job.identity()) => {
                Some(content)
            }
            _ => None,
        })
    }

    /// Whether another job was traced to leave this at a path.
    pub fn is_left_by_another(&self, job: Job, file: &[u8], present: Content) -> Result<bool> {
        Ok(matches!(self.state.made(file)?, Some(Made::Traced { by, content } | Made::Accrued { by, content })
            if content == present && by != Digest::of(&job.identity())))
    }

    /// Notes these files as the job's own. A file that it has accrued keeps that mark while it stays the same.
    pub fn mark_written(&self, job: Job, written: &[(BString, Content)]) -> Result<()> {
        let by = Digest::of(&job.identity());
        for &(ref file, content) in written.iter().filter(|(_, content)| *content != Content::Absent) {
            if self.state.made(file)? != Some(Made::Accrued { by, content }) {
                self.pending.add().made(file, Made::Traced { by, content });
            }
        }
        Ok(())
    }
}
