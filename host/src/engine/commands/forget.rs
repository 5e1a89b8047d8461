//! Forgetting results, so that their jobs run again.

use crate::engine::decide::Decision;
use crate::engine::files::Rigor;
use crate::engine::round::Round;
use crate::engine::run::Run;
use crate::engine::{Options, Project};
use crate::error::{Error, Result};
use crate::graph::{Facts, Graph, JobId};
use crate::sync::lock;

impl Round<'_> {
    /// A remote still has what was forgotten here, so it is not asked about such a job.
    pub fn is_forgotten(&self, job: Facts) -> bool {
        self.last(job).is_some_and(|last| last.row.is_forgotten())
    }
}

/// Forgets each job's last result, and any that would be restored in its place. `jobs` are in the graph's order.
pub fn forget(project: &Project, graph: &Graph, jobs: &[JobId], removes_outputs: bool) -> Result<()> {
    let (options, snapshot) = (Options::default(), project.snapshot()?);
    let run = Run::new(project, &options, &|_| ())?;
    let round = Round::new(&run, graph, graph.stats.clone(), &snapshot)?;
    round.survey()?;
    // From the end, so that each job still finds its inputs.
    for job in jobs.iter().rev().map(|&job| round.facts(job)) {
        let busy =
            || Error::new(format!("job `{}` is running", job.id())).hint("wait for it, or stop it with `ox cancel`");
        let _lock = round.lock_outputs(job)?.ok_or_else(busy)?;
        round.stop_stray(job)?;
        let last = round.last(job).map(|last| last.row);
        let next = match round.decide(job, Rigor::Usual, true) {
            Ok(Decision::Fresh(row, _) | Decision::Restore(row, ..)) => row.key,
            Ok(Decision::Run(_)) => None,
            Err(error) => {
                project.invocation.warn(format!(
                    "only the last result of job `{}` is forgotten, and another may be restored: {error}",
                    job.id()
                ));
                None
            }
        };
        let cache = project.cache(job.rule);
        for key in next.into_iter().chain(last.as_ref().and_then(|row| row.key)) {
            cache.forget(&key);
            if cache.record(&key).is_some() || cache.check_index().is_err() {
                let error = Error::new(format!("the cache cannot forget the result of job `{}`", job.id()));
                return Err(error.hint(format!("`ox run --forcerun {}` runs it regardless", job.rule.name)));
            }
        }
        let mut news = lock(&round.files.news);
        news.job(&job.identity(), &last.unwrap_or_default().forgotten());
        drop(news);
        round.save()?;
        for (&output, entry) in job.job.outputs.iter().zip(&job.rule.outputs).filter(|_| removes_outputs) {
            if round.files.stat(job.path(output))?.is_there() && !entry.is_protected {
                round.clear(job, &project.workspace.place(job.path(output))?)?;
            }
        }
    }
    Ok(())
}
