//! A Ninja build from start to end: the manifest is brought up to date, and then the targets.

use super::args::Args;
use super::reporter::{Reporter, warning};
use crate::action::{Graph, Job};
use crate::cli::interrupt::{INTERRUPTED, is_interrupted, with_wind_down};
use crate::cli::output;
use crate::cli::run::journal::Journal;
use crate::cli::run::record::{Ended, record};
use crate::engine::{self, Options, Prediction, Summary};
use crate::error::{Error, Result};
use crate::ninja::{Build, Goal};
use crate::process::Jobserver;
use crate::project::Project;
use crate::sync::lock;
use bstr::ByteSlice;
use std::sync::{Arc, Mutex};
use std::time::Instant;

/// How often a manifest is made anew before it is given up.
const MOST_REGENERATIONS: usize = 100;

const STOPPED_BY_USER: &str = "interrupted by user";

/// How the jobs of one goal ended.
struct Played {
    /// How many were run or restored, or would be.
    count: usize,
    /// Why the build has stopped, and the exit code for that.
    stop: Option<(&'static str, u8)>,
    summary: Summary,
    graph: Graph,
}

struct Builder<'a> {
    args: &'a Args,
    project: &'a Project,
    options: Options,
    journal: Journal,
}

pub fn load(args: &Args, project: &Project) -> Result<Arc<Build>> {
    let build = Build::load(&project.invocation, &args.manifest, args.settings.clone())?;
    build.warnings().iter().for_each(|text| warning(&Error::new(text)));
    Ok(build)
}

fn say(text: impl std::fmt::Display) {
    output::line(format_args!("ninja: {text}"));
}

pub fn build(args: &Args, project: &Project) -> Result<u8> {
    let start = Instant::now();
    let builder = Builder { args, project, options: options(args, project), journal: Journal::new(start) };
    let work = || {
        let ended = builder.make_all();
        let has_begun = ended.is_ok() || builder.journal.has_steps();
        if !args.is_dry && has_begun {
            builder.close(&ended, start);
        }
        let played = &*Box::leak(ended?.into());
        match played.stop {
            Some((why, _)) => say(format_args!("build stopped: {why}.")),
            None if played.count == 0 && !args.is_quiet => say("no work to do."),
            None => {}
        }
        Ok(played.stop.map_or(0, |(_, code)| code))
    };
    with_wind_down(work, || say(format_args!("build stopped: {STOPPED_BY_USER}.")))
}

fn options(args: &Args, project: &Project) -> Options {
    let variables = &project.invocation.variables;
    let joined =
        (args.jobs.is_none() && !args.is_dry).then(|| Jobserver::join(variables).inspect_err(warning).ok()?).flatten();
    if joined.is_some() && !args.is_quiet {
        say(format_args!("Jobserver mode detected: {}", variables.get("MAKEFLAGS").unwrap_or_default().as_bstr()));
    }
    let jobs = match args.jobs {
        Some(0) => Some(u32::MAX),
        None if joined.is_none() => Some(usual_width()),
        chosen => chosen,
    };
    Options {
        jobs,
        keep_going: true,
        most_failures: Some(args.most_failures),
        most_load: args.most_load,
        ..Options::default()
    }
}

/// Ninja runs a few more commands than there are cores, since each spends some of its time waiting.
fn usual_width() -> u32 {
    let cores = std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32);
    cores + if cores > 2 { 2 } else { 1 }
}

impl Builder<'_> {
    fn make_all(&self) -> Result<Played> {
        let Self { args, project, .. } = *self;
        for _ in 0..MOST_REGENERATIONS {
            let stamp = project.workspace.stat(&args.manifest)?.stamp;
            let build = std::thread::scope(|scope| {
                scope.spawn(|| project.warm_up());
                load(args, project)
            })?;
            if !args.is_dry {
                build.take_over(project)?;
            }
            if let Some(goal) = Goal::of_manifest(&build, project) {
                let failed = |error: Error| error.within(format!("rebuilding '{}'", args.manifest));
                let played = self.make(&goal).map_err(failed)?;
                if let Some((why, _)) = played.stop {
                    return Err(failed(Error::new(why)));
                }
                if played.count > 0 {
                    project.refresh();
                    if args.is_dry {
                        return Ok(played);
                    } else if project.workspace.stat(&args.manifest)?.stamp != stamp {
                        continue;
                    }
                }
            }
            let played = self.make(&Goal::new(&build, project, &args.words.names)?);
            // The system frees a large manifest faster.
            std::mem::forget(build);
            return played;
        }
        let message = format!("still dirty after {MOST_REGENERATIONS} tries, perhaps system time is not set");
        Err(Error::new(format!("manifest '{}' {message}", args.manifest)))
    }

    fn make(&self, goal: &Goal) -> Result<Played> {
        let (request, width) = (goal.request(self.options.clone())?, self.options.jobs.unwrap_or_else(usual_width));
        let reporter = Mutex::new(Reporter::new(self.args, goal, &self.project.invocation, width as usize)?);
        let ended = match self.args.is_dry {
            true => engine::dry_run(&request).map(|(graph, predictions)| {
                pretend(&mut lock(&reporter), &graph, &predictions);
                (Summary::default(), graph)
            }),
            false => engine::run(&request, &|event| {
                self.journal.note(event);
                lock(&reporter).report(event);
            }),
        };
        let reporter = &mut *lock(&reporter);
        reporter.close();
        let (summary, graph) = ended?;
        let stop = match reporter.failures {
            _ if is_interrupted() => Some((STOPPED_BY_USER, INTERRUPTED)),
            0 => (summary.cancelled > 0).then_some((STOPPED_BY_USER, INTERRUPTED)),
            failures if failures < self.args.most_failures => {
                Some(("cannot make progress due to previous errors", reporter.exit_code))
            }
            _ if self.args.most_failures > 1 => Some(("subcommands failed", reporter.exit_code)),
            _ => Some(("subcommand failed", reporter.exit_code)),
        };
        Ok(Played { count: reporter.counts.finished, stop, summary, graph })
    }

    /// Finishes the uploads, keeps the cache to its size, and adds the build to the history.
    fn close(&self, ended: &Result<Played>, start: Instant) {
        let (project, pages) = (self.project, self.journal.finish());
        project.stores.remotes.iter().for_each(|remote| remote.finish());
        crate::cli::gc::excesses(project).iter().for_each(warning);
        // A state that has grown so much is about to be rewritten anyway.
        if project.state.is_untidy() {
            project.refresh();
            let _ = project.snapshot().and_then(|snapshot| project.state.prune_bundles(&snapshot));
        }
        let ended = Ended {
            summary: ended.as_ref().map(|played| &played.summary),
            graph: ended.as_ref().ok().map(|played| &played.graph),
            targets: &self.args.words.names,
            note: None,
            duration: start.elapsed(),
        };
        project.close_during(|| record(project, ended, &pages).unwrap_or_else(|error| warning(&error)));
    }
}

fn pretend(reporter: &mut Reporter, graph: &Graph, predictions: &[Prediction]) {
    let stale = Job::all(graph).zip(predictions).filter_map(|(job, prediction)| match prediction {
        Prediction::Fresh(_) => None,
        Prediction::Restore(reason) | Prediction::Run(reason) | Prediction::Possible(reason) => Some((job, reason)),
    });
    let stale = Vec::from_iter(stale);
    stale.iter().for_each(|(job, _)| reporter.report(engine::Event::Expected(*job)));
    stale.into_iter().for_each(|(job, reason)| reporter.pass(job, reason));
}
