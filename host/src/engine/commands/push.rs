//! Uploading the results that are current, whenever they were made.

use super::dry_run::{Prediction, look_ahead, pretend};
use crate::action::{Job, Materialize};
use crate::engine::event::Reason;
use crate::engine::request::Request;
use crate::engine::results::kept_blobs;
use crate::engine::round::Round;
use crate::error::{Error, Result};
use crate::remote::{Offer, Upload};
use crate::store::JobRow;
use crate::sync::{in_parallel, lock};
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;

const AT_ONCE: usize = 32;

#[derive(Default, serde::Serialize)]
pub struct Pushed {
    pub uploaded: usize,
    /// Results that the remote had already.
    pub present: usize,
    /// Jobs that are not up to date.
    pub stale: usize,
    /// Results that are not this run's to share: of another scope, committed, incremental, or not in the cache.
    pub withheld: usize,
}

pub fn push(mut request: Request) -> Result<Pushed> {
    let writable = request.runtime.stores.some_remotes(true)?;
    // A result is current even if its files are not in the workspace.
    request.options.materialize = Some(Materialize::Final);
    let (.., pushed) = look_ahead(&request, &push_current)?;
    request.runtime.stores.check_indexes()?;
    writable.iter().try_for_each(|remote| remote.check_writable()).map(|()| pushed)
}

fn push_current(round: &Round, predictions: &[Prediction]) -> Result<Pushed> {
    let (invocation, mut current, mut is_stale, mut stale) = (round.run.invocation, Vec::new(), Vec::<bool>::new(), 0);
    for (job, prediction) in Job::all(round.graph).zip(predictions) {
        // A job that always runs does not put those after it in doubt.
        let is_sheltered = job.node.deps.iter().all(|dep| !is_stale[dep.index()]);
        let left_out = |error: &Error| round.run.warn(error.clone().within(format!("job `{}` is left out", job.id())));
        let judged = (matches!(prediction, Prediction::Possible(_)) && is_sheltered)
            .then(|| pretend(round, job).inspect_err(left_out).ok());
        let row = match judged.flatten().as_ref().unwrap_or(prediction) {
            Prediction::Run(Reason::NotCacheable(_)) => Some(JobRow::default()),
            Prediction::Fresh(_) | Prediction::Restore(Reason::OutputMissing(_)) => {
                round.results.snapshot.job(&job.identity())
            }
            _ => None,
        };
        is_stale.push(row.is_none());
        if round.store(job).remote.is_some() {
            stale += usize::from(row.is_none());
            current.extend(row.map(|row| (job, row)));
        }
    }
    let offers = Mutex::new(Vec::new());
    invocation.traffic.waiting.store(current.len() as u64, Relaxed);
    in_parallel(&current, AT_ONCE, |(job, row)| {
        let offer = offer(round, *job, row).unwrap_or(Offer::Withheld);
        lock(&offers).push(offer);
        invocation.traffic.waiting.fetch_sub(1, Relaxed);
        true
    });
    let count = |kind| lock(&offers).iter().filter(|offer| **offer == kind).count();
    let [uploaded, present, withheld] = [Offer::Uploaded, Offer::Present, Offer::Withheld].map(count);
    Ok(Pushed { uploaded, present, stale, withheld })
}

fn offer(round: &Round, job: Job, row: &JobRow) -> Option<Offer> {
    let (store, key) = (round.store(job), row.key.filter(|_| !row.is_bound())?);
    let record = store.cache.record(&key)?;
    let is_passed = |output: usize| job.def.outputs[output].materialize == Some(Materialize::Never);
    let kept: Vec<_> = kept_blobs(job, &record, is_passed).collect();
    Some(
        store
            .remote
            .as_ref()?
            .offer(Upload { cache: store.cache.clone(), key, record, reads: round.results.reads(row).into() }, &kept),
    )
}
