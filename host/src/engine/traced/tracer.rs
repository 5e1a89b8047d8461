//! Setting up the tracer for a job that is traced, audited or watched.

use super::audit::count_finding;
use super::system_headers::system_folders;
use crate::action::Job;
use crate::engine::round::Round;
use crate::engine::treatment::{is_audited, is_traceable, is_traced, is_watched};
use crate::error::{Error, Result};
use crate::process::trace::{self, Detail, Scope, Surroundings, Tracer, WriteLog};
use crate::workspace::path;
use bstr::BString;
use std::sync::Arc;

/// Files that nearly every program reads, that differ between machines, and that say nothing about a build.
const BESIDE_THE_POINT: [&str; 9] = [
    "/etc/ld.so.cache",
    "/etc/passwd",
    "/etc/group",
    "/etc/nsswitch.conf",
    "/etc/hosts",
    "/etc/resolv.conf",
    "/etc/locale.alias",
    "/usr/lib/locale",
    "/usr/share/locale",
];

/// Where `ox` and ccache keep what is only a copy: a variable, and the way on from the folder that it names.
const USER_CACHES: [(&str, &str); 7] = [
    ("XDG_CACHE_HOME", "ox"),
    ("HOME", ".cache/ox"),
    ("CCACHE_DIR", "."),
    ("XDG_CACHE_HOME", "ccache"),
    ("XDG_RUNTIME_DIR", "ccache-tmp"),
    ("HOME", ".cache/ccache"),
    ("HOME", ".ccache"),
];

pub fn tracer(round: &Round, job: Job) -> Result<Option<Tracer>> {
    let (run, tracing) = (round.run, &job.def.policy.tracing);
    if tracing.is_chosen == Some(true) && !is_traceable(run, job) {
        let why = "a container, a scheduler or a plugin does its work";
        run.warn(Error::new(format!("rule `{}` is not traced: {why}", job.def.name)));
    }
    if !(is_traced(run, job) || is_audited(run, job) || is_watched(run, job))
        || (job.def.is_loose() && wants_privileges(job)?)
    {
        return Ok(None);
    }
    if let Err(why) = trace::probe() {
        let hint = match job.def.is_loose() {
            true => "until they can, results are not added to the cache, and jobs run when their inputs' times change",
            false => "until they can, only declared inputs are cached on",
        };
        // A build inside a traced job is the usual way to build another project, and the outer trace covers it.
        if !(job.def.is_loose() && why == trace::BELOW_OX) {
            run.warn(Error::new(format!("jobs cannot be traced, as {why}")).hint(hint));
        }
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
        surroundings: job.def.is_loose().then(|| surroundings(round).clone()),
        outputs: job.outputs().filter(|_| job.def.is_loose()).map(Into::into).collect(),
        detail: if system_folders(round, job).is_some() { Detail::Brief } else { Detail::Full },
    })))
}

/// A traced process cannot gain privileges, and a loose job has no way to say that it needs them.
fn wants_privileges(job: Job) -> Result<bool> {
    let command = job.program(None)?.code;
    let mut words = command.split(|byte| b" \t;&|(\"'".contains(byte));
    Ok(words.any(|word| matches!(path::split(word).1, b"sudo" | b"doas" | b"pkexec" | b"su")))
}

/// What lies around the workspace, for the traces of loose jobs.
pub fn surroundings<'r>(round: &'r Round) -> &'r Arc<Surroundings> {
    round.run.memo.surroundings.get_or_init(|| {
        let (run, disk) = (round.run, round.files.disk);
        let real = |file: BString| disk.real_path(&file).unwrap_or(file);
        let variables = &run.invocation.variables;
        let below = |variable: &str, rest: &str| Some(path::join(variables.get(variable)?, rest.as_bytes()));
        let of_user = USER_CACHES.iter().filter_map(|(variable, rest)| below(variable, rest));
        let caches = run.runtime.stores.caches.iter().map(|cache| path::bytes(cache.dir()).into());
        let ignored = BESIDE_THE_POINT.map(BString::from).into_iter().chain(of_user).chain(caches);
        Arc::new(Surroundings {
            sources: run.request.frontend.source_folders().into_iter().map(real).collect(),
            ignored: ignored.filter(|file| path::is_absolute(file)).map(real).collect(),
            base: run.options.base_folder.clone(),
        })
    })
}
