//! Uploading the results that are current, whenever they were made.

use super::foresee::look_ahead;
use crate::engine::decide::results::kept_blobs;
use crate::engine::round::Round;
use crate::engine::{Options, Outlook, Project, Reason};
use crate::error::Result;
use crate::graph::Facts;
use crate::remote::{Offer, Upload};
use crate::store::JobRow;
use crate::sync::{in_parallel, lock};
use crate::workflow::Materialize;
use bstr::BString;
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;

const AT_ONCE: usize = 32;

#[derive(serde::Serialize)]
pub struct Pushed {
    pub uploaded: usize,
    /// Results that the remote had already.
    pub present: usize,
    /// Jobs that are not up to date.
    pub stale: usize,
    /// Results that are not this run's to share: of another scope, committed, incremental, or not in the cache.
    pub withheld: usize,
}

pub fn push(project: &Project, targets: Vec<BString>) -> Result<Pushed> {
    let writable = project.sharing.some_remotes(true)?;
    // A result is current even if its files are not in the workspace.
    let options = Options { targets, materialize: Some(Materialize::Final), ..Options::default() };
    let (.., pushed) = look_ahead(project, &options, &|round, outlooks| round.push(outlooks))?;
    project.caches.iter().try_for_each(|cache| cache.check_index())?;
    writable.iter().try_for_each(|remote| remote.check_writable())?;
    Ok(pushed)
}

impl Round<'_> {
    fn push(&self, outlooks: &[Outlook]) -> Result<Pushed> {
        let (mut current, mut is_stale, mut stale) = (Vec::new(), Vec::<bool>::new(), 0);
        for (job, outlook) in self.graph.ids().map(|job| self.facts(job)).zip(outlooks) {
            // A job that always runs does not put those after it in doubt.
            let is_sheltered = job.job.deps.iter().all(|dep| !is_stale[dep.index()]);
            let judged = (matches!(outlook, Outlook::Possible(_)) && is_sheltered).then(|| {
                self.pretend(job)
                    .inspect_err(|error| self.invocation().warn(format!("job `{}` is left out: {error}", job.id())))
                    .ok()
            });
            let row = match judged.flatten().as_ref().unwrap_or(outlook) {
                Outlook::Run(Reason::NotCacheable(_)) => Some(JobRow::default()),
                Outlook::Fresh(_) | Outlook::Restore(Reason::OutputMissing(_)) => self.snapshot.job(&job.identity()),
                _ => None,
            };
            is_stale.push(row.is_none());
            if self.run.project.sharing.remote(job.rule.module).is_some() {
                stale += usize::from(row.is_none());
                current.extend(row.map(|row| (job, row)));
            }
        }
        let offers = Mutex::new(Vec::new());
        self.invocation().traffic.waiting.store(current.len() as u64, Relaxed);
        in_parallel(&current, AT_ONCE, |(job, row)| {
            let offer = self.offer(*job, row).unwrap_or(Offer::Withheld);
            lock(&offers).push(offer);
            self.invocation().traffic.waiting.fetch_sub(1, Relaxed);
            true
        });
        let count = |kind| lock(&offers).iter().filter(|offer| **offer == kind).count();
        let [uploaded, present, withheld] = [Offer::Uploaded, Offer::Present, Offer::Withheld].map(count);
        Ok(Pushed { uploaded, present, stale, withheld })
    }

    fn offer(&self, job: Facts, row: &JobRow) -> Option<Offer> {
        let (project, key) = (self.run.project, row.key.filter(|_| !row.is_bound())?);
        let (cache, remote) = (project.cache(job.rule).clone(), project.sharing.remote(job.rule.module)?);
        let record = cache.record(&key)?;
        let is_passed = |output: usize| job.rule.outputs[output].materialize == Some(Materialize::Never);
        let kept: Vec<_> = kept_blobs(job, &record, is_passed).collect();
        Some(remote.offer(Upload { cache, key, record, reads: row.reads.clone() }, &kept))
    }
}
