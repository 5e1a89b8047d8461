//! Forgetting results, so that their jobs run again.

use crate::action::{Graph, Job, JobId};
use crate::engine::decide::{Decision, decide, survey};
use crate::engine::files::Strictness;
use crate::engine::locks::{lock_outputs, stop_orphan};
use crate::engine::request::Request;
use crate::engine::round::Round;
use crate::engine::run::Run;
use crate::error::{Error, ErrorKind, Result};

/// Forgets each job's last result, and any that would be restored in its place. `jobs` are in the graph's order.
pub fn forget(request: &Request, graph: &Graph, jobs: &[JobId], removes_outputs: bool) -> Result<()> {
    let (run, snapshot) = (Run::new(request, None)?, request.runtime.snapshot()?);
    let round = Round::new(&run, graph, graph.stats.clone(), &snapshot)?;
    survey(&round)?;
    // The last job goes first, so that each still finds its inputs.
    for job in jobs.iter().rev().map(|&job| Job::new(graph, job)) {
        let (id, cache, last) = (job.id(), &round.store(job).cache, round.results.row(job));
        let busy = || Error::new(format!("job `{id}` is running")).hint("wait for it, or stop it with `ox cancel`");
        let _lock = lock_outputs(&round, job)?.ok_or_else(|| busy().of_kind(ErrorKind::Busy))?;
        stop_orphan(&round, job)?;
        let next = match decide(&round, job, Strictness::Normal, true) {
            Ok(Decision::Fresh(row, _) | Decision::Restore(row, ..)) => row.key,
            Ok(Decision::Run(_)) => None,
            Err(error) => {
                let doubt = format!("only the last result of job `{id}` is forgotten, and another may be restored");
                run.warn(error.within(doubt));
                None
            }
        };
        for key in next.into_iter().chain(last.key) {
            cache.forget(&key);
            if cache.record(&key).is_some() || cache.check_index().is_err() {
                let error = Error::new(format!("the cache cannot forget the result of job `{id}`"));
                return Err(error.hint(format!("`ox run --forcerun {}` runs it regardless", job.def.name)));
            }
        }
        run.pending.add().job(&job.identity(), &last.forgotten());
        run.pending.save()?;
        for (output, _) in job.outputs().zip(&job.def.outputs).filter(|(_, slot)| removes_outputs && !slot.is_protected)
        {
            if round.files.stat(output)?.is_there() {
                round.materializer().clear(job, output)?;
            }
        }
    }
    Ok(())
}
