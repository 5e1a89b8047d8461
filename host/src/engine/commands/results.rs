//! Which jobs have a result that holds now, and what result each has.

use super::dry_run::{Prediction, look_ahead, pretend};
use super::each_job::by_content;
use crate::action::{Graph, Job};
use crate::engine::decide::find_record;
use crate::engine::event::Reason;
use crate::engine::files::Strictness;
use crate::engine::keying::{declared_parts, inputs};
use crate::engine::request::Request;
use crate::engine::round::Round;
use crate::error::Result;
use crate::key::{Parts, Tag};
use crate::store::JobRow;

/// For each job that `choose` marks, unless it has never had a result: a row, the parts of its key, and whether that
/// result is out of date.
pub type Results = Vec<Option<(JobRow, Parts, bool)>>;

/// For each job: whether a run would find its result in place, or restore it. A job that always runs counts as long as
/// it would run as it did last time, and so do the jobs after it.
pub fn current(round: &Round, predictions: &[Prediction]) -> Vec<bool> {
    let mut marks = Vec::<bool>::new();
    for (job, prediction) in Job::all(round.graph).zip(predictions) {
        let is_sheltered = job.node.deps.iter().all(|dep| marks[dep.index()]);
        let judged = (matches!(prediction, Prediction::Possible(_)) && is_sheltered).then(|| pretend(round, job).ok());
        let is_as_before = || -> Option<bool> {
            let before = round.results.state.parts(&job.identity()).ok()??.without(&[Tag::Discovered, Tag::Listing]);
            Some(declared_parts(job, &inputs(round, job, Strictness::Normal).ok()?).ok()?.key() == before.key())
        };
        marks.push(match judged.flatten().as_ref().unwrap_or(prediction) {
            Prediction::Run(Reason::NotCacheable(_)) => {
                is_sheltered && (job.def.is_task() || is_as_before() == Some(true))
            }
            prediction => !prediction.may_run(),
        });
    }
    marks
}

/// A job's last result in this workspace comes before one that a run would restore.
pub fn results(request: Request, choose: &dyn Fn(&Graph) -> Vec<bool>) -> Result<(Graph, Results)> {
    let found = look_ahead(&by_content(request)?, &|round, predictions| {
        let result = |((job, is_chosen), is_current): ((Job, bool), bool)| {
            let Some(next) = is_chosen.then(|| round.results.get(job)).flatten() else { return Ok(None) };
            let last = round.results.snapshot.job(&job.identity());
            // A run without the cache leaves files of which nothing is known.
            let is_restored = matches!(predictions[job.index.index()], Prediction::Restore(_));
            let is_current = is_current && !(is_restored && last.as_ref().is_some_and(|last| last.key.is_none()));
            let last = last.filter(|last| last.key.is_some() && last.key != next.row.key);
            let (is_stale, row) = (!is_current || last.is_some(), last.unwrap_or(next.row));
            let kept = round.results.state.parts(&job.identity())?;
            let parts = match row.key {
                Some(key) if kept.as_ref().is_none_or(|parts| parts.key() != key) => {
                    find_record(round, job, &key).map(|record| record.parts)
                }
                _ => kept,
            };
            Ok(Some((row, parts.unwrap_or_default(), is_stale)))
        };
        Job::all(round.graph).zip(choose(round.graph)).zip(current(round, predictions)).map(result).collect()
    });
    found.map(|(graph, _, results)| (graph, results))
}
