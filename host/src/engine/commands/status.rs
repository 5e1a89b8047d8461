//! What `ox status` knows beyond a dry run: every difference behind a stale job, not only the first.

use super::foresee::{Outlook, look_ahead};
use crate::action::{Graph, Job};
use crate::engine::files::{Probe, Strictness::Normal};
use crate::engine::keying::{declared_parts, found, inputs, name_by_path, with_found};
use crate::engine::request::Request;
use crate::engine::round::Round;
use crate::error::Result;
use crate::key::{Change, Tag};

/// For each job: its outlook, and how it differs from its last result.
pub fn explained(request: &Request) -> Result<(Graph, Vec<Outlook>, Vec<Vec<Change>>)> {
    look_ahead(request, &|round, outlooks| {
        let changes = |(job, outlook): (_, &Outlook)| match outlook {
            Outlook::Fresh(_) => Ok(Vec::new()),
            _ if round.run.judges_by_time => Ok(Vec::new()),
            Outlook::Restore(_) | Outlook::Run(_) => changes(round, job),
            // What an earlier job has yet to write is left out. It may even be a program that this job needs.
            Outlook::Possible(_) => {
                let is_pending = |change: &Change| {
                    let maker = round.graph.output_above(&change.name).map(|(_, maker)| &outlooks[maker.index()]);
                    change.tag == Tag::Needs || (change.tag.is_file() && maker.is_some_and(Outlook::may_run))
                };
                Ok(changes(round, job).into_iter().flatten().filter(|change| !is_pending(change)).collect())
            }
        };
        Job::all(round.graph).zip(outlooks).map(changes).collect()
    })
}

fn changes(round: &Round, job: Job) -> Result<Vec<Change>> {
    let Some(old) = round.results.state.parts(&job.identity())? else { return Ok(Vec::new()) };
    let (declared, reads) = (declared_parts(job, &inputs(round, job, Normal)?)?, round.results.row(job).reads);
    let mut changes = with_found(&declared, &found(round, job, &reads, &mut Probe::new(Normal))?).changes_since(&old);
    changes.iter_mut().for_each(|change| name_by_path(job, change));
    Ok(changes)
}
