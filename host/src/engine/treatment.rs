//! How a run treats a job, whatever its files hold: whether it is traced, audited, cached or forced to run.

use super::event::Reason;
use super::run::Run;
use crate::action::{Binding, Caching, Job};
use crate::process::trace;

/// Whether the job's work is done by processes that `ox` starts itself, and so can trace.
pub fn is_traceable(run: &Run, job: Job) -> bool {
    let runs_elsewhere = |name| run.runtime.plugins.abilities(name).is_ok_and(|plugin| plugin.runs_elsewhere);
    run.is_local(job) && job.def.environment.as_ref().is_none_or(|choice| !runs_elsewhere(&choice.plugin))
}

/// Whether the job's result is keyed on a trace. Where none can be had, a job falls back on the files that it declares.
/// A loose job keeps its key even then, and its result says that it was not seen.
pub fn is_traced(run: &Run, job: Job) -> bool {
    job.def.wants_tracing()
        && is_traceable(run, job)
        && !(run.judges_by_time || run.options.no_cache || job.def.policy.caching == Caching::Off)
        && (job.def.declares_nothing() || job.def.is_loose() || trace::probe().is_ok())
}

/// Whether what the job uses is compared with what it declares.
pub fn is_audited(run: &Run, job: Job) -> bool {
    let is_wanted = job.def.policy.tracing.is_chosen.unwrap_or(run.options.audits);
    is_wanted && !job.def.declares_nothing() && is_traceable(run, job)
}

/// Whether the job is traced only to see whether it has effects beside its outputs.
pub fn is_watched(run: &Run, job: Job) -> bool {
    job.def.policy.binding == Binding::IfItHasEffects
        && is_traceable(run, job)
        && why_uncached(run, job).is_none()
        && trace::probe().is_ok()
}

/// Why no result of this job is kept.
pub fn why_uncached(run: &Run, job: Job) -> Option<Reason> {
    if run.options.no_cache {
        Some(Reason::CacheDisabled)
    } else if job.def.policy.caching == Caching::Off {
        Some(Reason::NotCacheable("its cache is off"))
    } else {
        let is_blind = job.def.declares_nothing() && !is_traced(run, job);
        is_blind.then_some(Reason::NotCacheable("an untraced task without inputs always runs"))
    }
}

/// Why the job runs in any case.
pub fn must_run(run: &Run, job: Job) -> Option<Reason> {
    let is_forced = || job.graph.forced.contains(&job.index) || (run.options.audits && is_audited(run, job));
    why_uncached(run, job).or_else(|| is_forced().then_some(Reason::Forced))
}
