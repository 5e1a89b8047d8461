//! What `ox status` knows beyond a dry run: every difference behind a stale job, not only the first.

use super::foresee::look_ahead;
use crate::engine::decide::evidence::{name_by_path, with_found};
use crate::engine::files::{Look, Rigor};
use crate::engine::round::Round;
use crate::engine::{Options, Outlook, Project};
use crate::error::Result;
use crate::graph::{Facts, Graph};
use crate::key::{Change, Tag};

/// By job: its outlook, and how it differs from its last result.
pub fn explained(project: &Project, options: &Options) -> Result<(Graph, Vec<Outlook>, Vec<Vec<Change>>)> {
    look_ahead(project, options, &|round, outlooks| {
        let changes = |(job, outlook): (_, &Outlook)| match outlook {
            Outlook::Fresh(_) => Ok(Vec::new()),
            _ if round.run.judges_by_time => Ok(Vec::new()),
            Outlook::Restore(_) | Outlook::Run(_) => round.changes(round.facts(job)),
            // What an earlier job has yet to write is no news, and may even be a program that this one needs.
            Outlook::Possible(_) => {
                let is_pending = |change: &Change| {
                    let maker = round.graph.output_above(&change.name).map(|(_, maker)| &outlooks[maker.index()]);
                    change.tag == Tag::Needs || (change.tag.is_file() && maker.is_some_and(Outlook::may_run))
                };
                let changes = round.changes(round.facts(job)).unwrap_or_default();
                Ok(changes.into_iter().filter(|change| !is_pending(change)).collect())
            }
        };
        round.graph.ids().zip(outlooks).map(changes).collect()
    })
}

impl Round<'_> {
    fn changes(&self, job: Facts) -> Result<Vec<Change>> {
        let Some(old) = self.run.project.state.parts(&job.identity())? else { return Ok(Vec::new()) };
        let declared = self.parts(job, &self.evidence(job, Rigor::Usual)?)?;
        let reads = self.last(job).map(|last| last.row.reads).unwrap_or_default();
        let mut changes =
            with_found(&declared, &self.found(job, &reads, &mut Look::new(Rigor::Usual))?).changes_since(&old);
        changes.iter_mut().for_each(|change| name_by_path(job, change));
        Ok(changes)
    }
}
