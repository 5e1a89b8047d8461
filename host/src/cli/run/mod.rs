//! `ox run`: starting the engine, and handing its events to the reporters.

mod args;
mod dry;
mod journal;
mod json;
mod lines;
mod relay;
mod terminal;
pub mod timeline;

pub use args::Args;

use super::progress::{self, Progress};
use super::{output, usage};
use crate::engine::{self, Event, Options, Project, Summary};
use crate::error::{Error, Result};
use crate::process::{catch_interrupts, is_interrupted};
use crate::store::{Access, History, RunEntry};
use crate::sync::lock;
use std::process::ExitCode;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// The exit code after an interrupt, as shells give it.
pub const INTERRUPTED: u8 = 130;

pub fn run(args: Args) -> Result<ExitCode> {
    let start = Instant::now();
    let project = args.workflow.open(if args.dry_run { Access::Read } else { Access::Write })?;
    let (options, profile) = (args.options(&project), &project.workflow.profile);
    let scheduler = &options.scheduler.clone().or(profile.executor.clone()).unwrap_or("local".into());
    if let Err(error) = check_scheduler(&project, &args, &options, scheduler) {
        return Ok(usage::refuse(&error));
    }
    let verbosity = if args.verbose > 0 { args.verbose } else { profile.verbose };
    let report = args.report_json.as_ref().map(|file| project.location.resolve(file));
    let mut json = json::Reporter::new(args.json, report, scheduler, verbosity)?;
    if args.dry_run {
        dry::run(&project, &options, &mut json)?;
        return json.finish().map(|()| ExitCode::SUCCESS);
    }

    catch_interrupts();
    let loading = start.elapsed();
    let wants_all_output = json.is_heard() || verbosity > 1;
    let reporters = Mutex::new((json, terminal::Reporter::new(args.json, verbosity)));
    let journal = journal::Journal::new(start);
    let ended = engine::run(&project, &options, &|event| {
        journal.note(event);
        if wants_all_output || !matches!(event, Event::Output(..)) || terminal::shows_output(event) {
            let (json, terminal) = &mut *lock(&reporters);
            json.report(event);
            terminal.report(event);
        }
    });
    let (json, terminal) = &mut *lock(&reporters);
    terminal.stop_progress();
    finish_uploads(&project, args.json);
    if let Err(error) = project.trim_caches() {
        output::warning(&error.within("cannot shrink the cache"));
    }
    let pages = journal.finish();
    project.close_during(|| note_in_history(&project, &args, &options, &ended, &pages, start.elapsed()));

    let summary = ended.inspect_err(|error| json.run_failed(error))?;
    if args.timings {
        print_timings(loading, &summary, start.elapsed());
    }
    json.run_completed(&summary, start.elapsed());
    terminal.run_completed(&project.workflow, &summary, start.elapsed());
    json.finish()?;
    if let Some(file) = &args.trace_file {
        timeline::write_trace(&project.location.resolve(file), &pages.steps)?;
    }
    let has_failed = summary.failed + summary.cancelled + summary.findings > 0;
    // Nothing is left to write, and the system frees memory faster.
    std::mem::forget(project);
    Ok(ExitCode::from(if is_interrupted() { INTERRUPTED } else { u8::from(has_failed) }))
}

/// Refuses the ways to a cluster that only OxyMake has, and warns of settings that no scheduler will get.
fn check_scheduler(project: &Project, args: &Args, options: &Options, scheduler: &str) -> Result<()> {
    if scheduler == "ray" && project.plugins.specs().all(|spec| spec.name != "ray") {
        return Err(usage::not_offered("--executor ray"));
    }
    if args.slurm_api.is_some() {
        let error = Error::new("`--slurm-api` is not offered: ox does not use Slurm's REST API");
        return Err(error.hint("leave it out, and run ox where `sbatch` works"));
    }
    let may_submit = scheduler != "local" || project.workflow.rules.iter().any(|rule| rule.executor_key.is_some());
    if let Some((flag, _)) = options.scheduler_settings.first().filter(|_| !may_submit) {
        output::warning(&Error::new(format!("`--{flag}` has no effect on a local run")).hint("add `--executor slurm`"));
    }
    Ok(())
}

fn finish_uploads(project: &Project, is_quiet: bool) {
    if project.sharing.remotes.is_empty() {
        return;
    }
    let progress = Progress::of_transfers();
    project.sharing.finish();
    drop(progress);
    if let Some(moved) = progress::transfers().filter(|_| !is_quiet) {
        output::line(format_args!("Remote: {moved}."));
    }
}

fn print_timings(loading: Duration, summary: &Summary, total: Duration) {
    let [planning, checking, jobs] = summary.phases;
    let names = ["workflow", "planning", "checking", "jobs", "total"];
    for (phase, time) in names.into_iter().zip([loading, planning, checking, jobs, total]) {
        output::message(format_args!("{phase:<9}{:>9.3}s", time.as_secs_f64()));
    }
}

/// A workspace that cannot be written can still be up to date.
fn note_in_history(
    project: &Project,
    args: &Args,
    options: &Options,
    ended: &Result<Summary>,
    pages: &journal::Pages,
    duration: Duration,
) {
    let started = crate::store::now().saturating_sub(duration);
    let &Summary { succeeded, failed, skipped, cancelled, .. } = ended.as_ref().unwrap_or(&Summary::default());
    let entry = RunEntry {
        run_id: format!("{}-{}", started.as_secs(), std::process::id()),
        started: started.as_secs(),
        duration_ms: duration.as_millis() as u64,
        targets: options.targets.iter().map(ToString::to_string).collect(),
        folder: project.location.start.to_string(),
        note: args.note.clone(),
        succeeded,
        failed,
        skipped,
        cancelled,
        restored: pages.restored,
        saved_ms: pages.saved_ms,
        error: ended.as_ref().err().map(Error::to_string),
    };
    if let Err(error) = History(&project.workspace).append(&entry, &pages.steps) {
        output::warning(&error);
    }
}
