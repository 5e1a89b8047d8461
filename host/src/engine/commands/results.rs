//! The result that each job has, or that a run would restore for it.

use super::dry_run::{Prediction, look_ahead};
use super::each_job::by_content;
use crate::action::{Graph, Job};
use crate::engine::decide::find_record;
use crate::engine::request::Request;
use crate::error::Result;
use crate::key::Parts;
use crate::store::JobRow;

/// For each job that `choose` marks: its row and the parts of its key, unless it has never had a result. Those of a
/// job that may run are of its last result.
pub type Results = Vec<Option<(JobRow, Parts)>>;

pub fn results(request: Request, choose: &dyn Fn(&Graph) -> Vec<bool>) -> Result<(Graph, Vec<Prediction>, Results)> {
    look_ahead(&by_content(request)?, &|round, _| {
        let result = |(job, is_chosen): (Job, bool)| {
            let Some(last) = is_chosen.then(|| round.results.get(job)).flatten() else { return Ok(None) };
            let kept = round.results.state.parts(&job.identity())?;
            let parts = match last.row.key {
                Some(key) if kept.as_ref().is_none_or(|parts| parts.key() != key) => {
                    find_record(round, job, &key).map(|record| record.parts)
                }
                _ => kept,
            };
            Ok(Some((last.row, parts.unwrap_or_default())))
        };
        Job::all(round.graph).zip(choose(round.graph)).map(result).collect()
    })
}
