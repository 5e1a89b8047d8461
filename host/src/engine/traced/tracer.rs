//! Setting up the tracer for a job that is traced or audited.

use super::audit::count_finding;
use crate::action::Job;
use crate::engine::round::Round;
use crate::engine::treatment::{is_audited, is_traceable, is_traced};
use crate::error::{Error, Result};
use crate::process::trace::{self, Scope, Tracer, WriteLog};
use crate::workspace::path;

pub fn tracer(round: &Round, job: Job) -> Result<Option<Tracer>> {
    let (run, tracing) = (round.run, &job.def.policy.tracing);
    if tracing.is_chosen == Some(true) && !is_traceable(run, job) {
        let why = "a container, a scheduler or a plugin does its work";
        run.warn(Error::new(format!("rule `{}` is not traced: {why}", job.def.name)));
    }
    if !is_traced(run, job) && !is_audited(run, job) {
        return Ok(None);
    }
    if let Err(why) = trace::probe() {
        let hint = "until they can, only declared inputs are cached on";
        run.warn(Error::new(format!("jobs cannot be traced, as {why}")).hint(hint));
        count_finding(run);
        return Ok(None);
    }
    let stores = &run.runtime.stores;
    let bases = stores.all.iter().map(|store| store.base.clone()).filter(|base| base != ".");
    let folders = [".".into(), (*job.folder()).into()].into_iter().chain(bases).collect();
    let caches =
        stores.caches.iter().filter_map(|cache| round.files.disk.real_path(path::bytes(cache.dir()))).collect();
    let log =
        WriteLog::open(&run.invocation.workspace, &job.identity()).inspect_err(|error| log::debug!("{error}")).ok();
    Ok(Some(Tracer::new(Scope {
        invocation: run.runtime.invocation.clone(),
        counted: tracing.counted()?,
        folders,
        caches,
        log,
    })))
}
