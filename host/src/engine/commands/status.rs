//! What `ox status` knows beyond a dry run: every difference behind a stale job, and where the lock file is behind.

use super::dry_run::{Prediction, look_ahead};
use super::lock::is_pinned;
use super::lock_file::Locked;
use crate::action::{Graph, Job};
use crate::engine::decide::last_parts;
use crate::engine::files::{Probe, Strictness::Normal};
use crate::engine::keying::{declared_parts, found, inputs, name_by_path, with_found};
use crate::engine::request::Request;
use crate::engine::round::Round;
use crate::error::Result;
use crate::key::{Change, Tag};

#[derive(Default)]
pub struct Status {
    pub graph: Graph,
    pub predictions: Vec<Prediction>,
    /// For each job, if that was asked for: how it differs from its last result.
    pub changes: Vec<Vec<Change>>,
    /// The jobs that have a result which is not the one in the lock file.
    pub unlocked: Vec<String>,
}

pub fn status(request: &Request, explains: bool, locked: Option<&Locked>) -> Result<Status> {
    let (graph, predictions, (changes, unlocked)) = look_ahead(request, &|round, predictions| {
        let unlocked = |(job, prediction): (Job, &Prediction)| {
            let locked = locked.filter(|_| !prediction.may_run() && !job.def.is_task())?;
            let (id, row) = (job.id(), Some(round.results.get(job)?.row).filter(|row| row.key.is_some())?);
            locked.job.get(&id).is_none_or(|locked| !is_pinned(locked, job, &row)).then_some(id)
        };
        let changes = |(job, prediction): (_, &Prediction)| match prediction {
            Prediction::Fresh(_) => Ok(Vec::new()),
            _ if round.run.judges_by_time => Ok(Vec::new()),
            Prediction::Restore(_) | Prediction::Run(_) => changes(round, job),
            // What an earlier job has yet to write is left out. It may even be a program that this job needs.
            Prediction::Possible(_) => {
                let is_pending = |change: &Change| {
                    let producer =
                        round.graph.output_above(&change.name).map(|(_, producer)| &predictions[producer.index()]);
                    change.tag == Tag::Needs || (change.tag.is_file() && producer.is_some_and(Prediction::may_run))
                };
                Ok(changes(round, job).into_iter().flatten().filter(|change| !is_pending(change)).collect())
            }
        };
        let jobs = || Job::all(round.graph).zip(predictions);
        Ok((
            jobs().take_while(|_| explains).map(changes).collect::<Result<_>>()?,
            jobs().filter_map(unlocked).collect(),
        ))
    })?;
    Ok(Status { graph, predictions, changes, unlocked })
}

fn changes(round: &Round, job: Job) -> Result<Vec<Change>> {
    let Some(old) = last_parts(round, job)? else { return Ok(Vec::new()) };
    let (declared, row) = (declared_parts(job, &inputs(round, job, Normal)?)?, round.results.row(job));
    let reads = round.results.reads(&row);
    let mut changes = with_found(&declared, &found(round, job, &reads, &mut Probe::new(Normal))?).changes_since(&old);
    changes.iter_mut().for_each(|change| name_by_path(job, change));
    Ok(changes)
}
