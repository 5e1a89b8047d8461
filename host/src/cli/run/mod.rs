//! `ox run`: starting the engine, and handing its events to the reporters.

mod args;
pub mod details;
mod dry;
mod idle;
pub mod journal;
mod json;
mod lines;
pub mod record;
mod relay;
mod terminal;
pub mod timeline;

pub use args::Args;

use super::interrupt::{INTERRUPTED, is_interrupted, with_wind_down};
use super::progress::{self, Progress};
use super::{output, tracked, usage};
use crate::action::Graph;
use crate::data;
use crate::engine::{self, Event, Summary};
use crate::error::{Error, Result};
use crate::project::{Goal, Project};
use crate::store::Access;
use crate::sync::lock;
use std::process::ExitCode;
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

pub fn run(args: Args) -> Result<ExitCode> {
    let start = Instant::now();
    let project = args.workflow.open(if args.dry_run { Access::Read } else { Access::Write })?;
    let (goal, profile) = (args.goal(&project), &project.workflow.profile);
    let scheduler = &goal.options.scheduler.clone().or(profile.executor.clone()).unwrap_or("local".into());
    if let Err(error) = check_scheduler(&project, &args, scheduler) {
        return Ok(usage::refuse(&error));
    }
    idle::warnings(&project, &args, &goal, scheduler).iter().for_each(output::warning);
    for data in data::orphans(&project.data)? {
        output::warning(&Error::new(format!("`{data}` is no longer tracked here")).hint(tracked::ORPHANED));
    }
    super::snakemake::warn_of_foreign_outputs(
        &project,
        &goal,
        !(args.dry_run || args.json || goal.options.only_touches),
    )?;
    let verbosity = if args.verbose > 0 { args.verbose } else { profile.verbose };
    let mut json = json::Reporter::new(&project, &args, scheduler, verbosity)?;
    if args.dry_run {
        dry::run(&project, &goal, &mut json)?;
        return json.finish().map(|()| ExitCode::SUCCESS);
    }

    let reporting = Reporting {
        args: &args,
        project: &project,
        goal: &goal,
        start,
        wants_all_output: json.is_heard() || verbosity > 1,
        reporters: Mutex::new((json, terminal::Reporter::new(project.invocation.clone(), args.json, verbosity))),
        journal: journal::Journal::new(start),
        ran: Mutex::default(),
        log: Mutex::default(),
        ended: OnceLock::new(),
        graph: OnceLock::new(),
        pages: OnceLock::new(),
        code: OnceLock::new(),
    };
    let code = with_wind_down(|| reporting.play(), || _ = reporting.conclude());
    drop(reporting);
    project.workspace.finish_staging();
    // Nothing is left to write, and the system frees memory faster.
    std::mem::forget(project);
    Ok(code)
}

/// A run that is under way. After an interrupt a second thread may conclude it, so each closing step happens once.
struct Reporting<'a> {
    args: &'a Args,
    project: &'a Project,
    goal: &'a Goal,
    start: Instant,
    wants_all_output: bool,
    reporters: Mutex<(json::Reporter<'a>, terminal::Reporter)>,
    journal: journal::Journal,
    /// The jobs that have run, if the lock file is to be updated.
    ran: Mutex<foldhash::HashSet<String>>,
    /// For a Snakefile's handlers: a line for each job that was not up to date.
    log: Mutex<String>,
    ended: OnceLock<Result<Summary>>,
    graph: OnceLock<&'static Graph>,
    /// Set when the run is in the history.
    pages: OnceLock<journal::Pages>,
    /// Set when the run's end has been reported.
    code: OnceLock<ExitCode>,
}

impl Reporting<'_> {
    fn play(&self) -> ExitCode {
        let (project, loading) = (self.project, self.start.elapsed());
        let ended = self.goal.request(project).and_then(|request| engine::run(&request, &|event| self.observe(event)));
        // Freeing a large graph takes longer than the rest of a run with nothing to do.
        let ended = ended.map(|(summary, graph)| (summary, self.graph.set(Box::leak(graph.into()))).0);
        lock(&self.reporters).1.stop_progress();
        let update = || {
            super::lock::update(project, self.goal, &lock(&self.ran))
                .map_err(|error| error.within("cannot update `ox.lock`"))
        };
        let ended = ended.and_then(|summary| self.call_handler(&summary).map(|()| summary));
        let _ = self.ended.set(ended.and_then(|summary| match summary.failed + summary.cancelled {
            0 if !self.goal.options.no_cache => update().map(|()| summary),
            _ => Ok(summary),
        }));
        finish_uploads(project, self.args.json);
        super::gc::trim(project);
        project.close_during(|| _ = self.record());
        if let (Ok(summary), true) = (self.ended(), self.args.timings) {
            print_timings(loading, summary, self.start.elapsed());
        }
        self.conclude()
    }

    /// As under Snakemake, a run with nothing to do calls no handler.
    fn call_handler(&self, summary: &Summary) -> Result<()> {
        let (events, snakefile) = (lock(&self.log), self.project.snakefile.as_ref());
        let snakefile = snakefile.filter(|_| !events.is_empty() && !is_interrupted());
        snakefile.map_or(Ok(()), |snakefile| snakefile.conclude(summary.failed + summary.cancelled == 0, &events))
    }

    fn observe(&self, event: Event) {
        self.journal.note(event);
        if self.project.snakefile.is_some() {
            lock(&self.log).extend(super::snakemake::log_line(event));
        }
        if let (Event::Completed { job, .. }, true) = (event, self.project.workflow.updates_lock) {
            lock(&self.ran).insert(job.id());
        }
        if self.wants_all_output || !matches!(event, Event::Output(..)) || terminal::shows_output(event) {
            let (json, terminal) = &mut *lock(&self.reporters);
            if self.code.get().is_none() {
                json.report(event);
                terminal.report(event);
            }
        }
    }

    /// How the engine ended. If it has not, the run was cut off.
    fn ended(&self) -> &Result<Summary> {
        self.ended.get_or_init(|| Err(Error::new("the run was interrupted")))
    }

    /// Adds the run to the history.
    fn record(&self) -> &journal::Pages {
        self.pages.get_or_init(|| {
            let pages = self.journal.finish();
            self.note_in_history(&pages);
            pages
        })
    }

    /// A workspace that cannot be written can still be up to date.
    fn note_in_history(&self, pages: &journal::Pages) {
        let ended = record::Ended {
            summary: self.ended().as_ref(),
            graph: self.graph.get().copied(),
            targets: &self.goal.targets,
            note: self.args.note.clone(),
            duration: self.start.elapsed(),
        };
        record::record(self.project, ended, pages).unwrap_or_else(|error| output::warning(&error));
    }

    /// Records the run, reports its end, and gives the exit code.
    fn conclude(&self) -> ExitCode {
        let (pages, elapsed) = (self.record(), self.start.elapsed());
        let (json, terminal) = &mut *lock(&self.reporters);
        let mut report = || {
            terminal.stop_progress();
            let summary = self.ended().as_ref().map_err(Error::clone).inspect_err(|error| json.run_failed(error))?;
            json.run_completed(summary, elapsed);
            terminal.run_completed(&self.project.workflow, summary, elapsed);
            json.finish()?;
            if let Some(file) = &self.args.trace_file {
                timeline::write_trace(&self.project.workspace, &self.project.location.resolve(file), &pages.steps)?;
            }
            Ok(summary.failed + summary.cancelled + summary.findings > 0)
        };
        *self.code.get_or_init(|| {
            let has_failed = report().inspect_err(output::error).unwrap_or(true);
            ExitCode::from(if is_interrupted() { INTERRUPTED } else { u8::from(has_failed) })
        })
    }
}

/// Refuses the ways to a cluster that only OxyMake has.
fn check_scheduler(project: &Project, args: &Args, scheduler: &str) -> Result<()> {
    if scheduler == "ray" && project.plugins.specs().all(|spec| spec.name != "ray") {
        return Err(usage::not_offered("--executor ray"));
    }
    if args.slurm_api.is_some() {
        let error = Error::new("`--slurm-api` is not offered: ox does not use Slurm's REST API");
        return Err(error.hint("leave it out, and run ox where `sbatch` works"));
    }
    Ok(())
}

fn finish_uploads(project: &Project, is_quiet: bool) {
    let progress = project.stores.remotes.first().and_then(|_| Progress::of_transfers(&project.invocation));
    project.stores.remotes.iter().for_each(|remote| remote.finish());
    drop(progress);
    if !is_quiet {
        progress::print_transfers(&project.invocation);
    }
}

fn print_timings(loading: Duration, summary: &Summary, total: Duration) {
    let [planning, checking, jobs] = summary.phases;
    let names = ["workflow", "planning", "checking", "jobs", "total"];
    for (phase, time) in names.into_iter().zip([loading, planning, checking, jobs, total]) {
        output::message(format_args!("{phase:<9}{:>9.3}s", time.as_secs_f64()));
    }
}
