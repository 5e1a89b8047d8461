//! `ox run`: its flags, and the reporters that listen to its events.

mod dry;
pub mod journal;
mod json;
mod lines;
mod relay;
mod terminal;

use super::project::{WorkflowArgs, assignment, bytes};
use super::{output, transfers};
use crate::engine::{self, Event, Options, Project, Summary};
use crate::error::{Error, Result};
use crate::graph::Filter;
use crate::process::{catch_interrupts, is_interrupted};
use crate::store::{Access, History, RunEntry};
use crate::sync::lock;
use crate::workflow::{Materialize, units};
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

const WHICH: &str = "Which jobs";
const CACHE: &str = "Cache";
const MACHINE: &str = "Where and how many";
const REPORT: &str = "Reporting";

#[derive(clap::Args)]
pub struct Args {
    /// Files, rules, job ids or patterns [default: the rule `all`]
    #[arg(value_name = "TARGET")]
    targets: Vec<OsString>,
    /// Appended to the command of each task among the targets
    #[arg(last = true, value_name = "ARGUMENT")]
    arguments: Vec<OsString>,
    #[command(flatten)]
    pub workflow: WorkflowArgs,
    /// List what would run and why, and change nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    /// After a failure, go on with the jobs that do not depend on it
    #[arg(short, long)]
    keep_going: bool,

    /// Only this rule's jobs, without those before them (a name or /regex/)
    #[arg(long, value_name = "RULE", help_heading = WHICH)]
    rule: Vec<String>,
    /// Only this job or output, and what it needs
    #[arg(long, value_name = "JOB", help_heading = WHICH)]
    until: Vec<OsString>,
    /// Leave out this job or output, and what follows it
    #[arg(long, value_name = "JOB", help_heading = WHICH)]
    omit_from: Vec<OsString>,
    /// Only jobs with this tag, and what they need (NAME, VALUE or NAME=VALUE)
    #[arg(long, help_heading = WHICH)]
    tag: Vec<String>,
    /// Leave out jobs with this tag, and what follows them
    #[arg(long, value_name = "TAG", help_heading = WHICH)]
    exclude_tag: Vec<String>,
    /// Only jobs whose tag or wildcard has this value, and what they need
    #[arg(long = "where", value_name = "KEY=VALUE", value_parser = assignment, help_heading = WHICH)]
    conditions: Vec<(String, String)>,
    /// Run this rule's jobs again, and all that follow them (a name or /regex/)
    #[arg(long, value_name = "RULE", help_heading = WHICH)]
    forcerun: Vec<String>,
    /// Replace protected outputs
    #[arg(long, help_heading = WHICH)]
    force: bool,

    /// Run everything, and cache nothing
    #[arg(long, help_heading = CACHE)]
    no_cache: bool,
    /// When files are read: mtime+hash (the default), hash, mtime, or a plugin
    #[arg(long, value_name = "VALIDATOR", help_heading = CACHE)]
    cache_validation: Option<String>,
    /// How cached files are placed, tried in order: reflink, hardlink, symlink, copy, or a plugin
    #[arg(long, value_name = "MODES", value_delimiter = ',', help_heading = CACHE)]
    checkout_mode: Option<Vec<String>>,
    /// One policy for every output
    #[arg(long, value_name = "POLICY", help_heading = CACHE)]
    materialize: Option<Materialize>,
    /// Run nothing: create or re-date the outputs, and take them as current
    #[arg(long, help_heading = CACHE)]
    touch: bool,
    /// Run and trace every job that declares its files, and fail if it uses others
    #[arg(long, conflicts_with = "touch", help_heading = CACHE)]
    audit: bool,

    /// How many jobs run at once [default: the number of cores]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..), help_heading = MACHINE)]
    jobs: Option<u32>,
    /// How much there is of a resource, such as gpu=2 or mem=16G
    #[arg(long, value_name = "NAME=AMOUNT", value_parser = limit, value_delimiter = ',', help_heading = MACHINE)]
    resources: Vec<(String, f64)>,
    /// The scheduler that places the jobs [default: local]
    #[arg(long, value_name = "SCHEDULER", help_heading = MACHINE)]
    executor: Option<String>,
    /// For the scheduler
    #[arg(long, help_heading = MACHINE)]
    partition: Option<String>,
    /// For the scheduler
    #[arg(long, help_heading = MACHINE)]
    account: Option<String>,
    /// For the scheduler
    #[arg(long, help_heading = MACHINE)]
    qos: Option<String>,
    #[arg(long, hide = true)]
    slurm_api: Option<String>,

    /// Show jobs as they start; twice, also what they print
    #[arg(short, long, action = clap::ArgAction::Count, help_heading = REPORT)]
    verbose: u8,
    /// Print events, one JSON object to a line
    #[arg(long, help_heading = REPORT)]
    pub json: bool,
    /// Write those events to a file
    #[arg(long, value_name = "PATH", help_heading = REPORT)]
    report_json: Option<PathBuf>,
    /// Write the jobs' times as Chrome trace JSON
    #[arg(long, value_name = "PATH", help_heading = REPORT)]
    trace_file: Option<PathBuf>,
    /// Show the time of each phase, on stderr
    #[arg(long, help_heading = REPORT)]
    timings: bool,
    /// A label for this run in the history
    #[arg(long, value_name = "TEXT", help_heading = REPORT)]
    note: Option<String>,

    #[command(flatten)]
    _accepted: Accepted,
}

/// Flags that scripts for OxyMake pass, and that change nothing here.
#[derive(clap::Args)]
struct Accepted {
    #[arg(long, hide = true, value_parser = |text: &str| units::size(text))]
    memory_budget: Option<u64>,
    #[arg(long, hide = true, value_parser = ["fork", "persistent"])]
    warm_workers: Option<String>,
    #[arg(long, hide = true)]
    follow: bool,
    #[arg(long, hide = true)]
    open_dashboard: bool,
    #[arg(long, hide = true)]
    ray_address: Option<String>,
}

fn limit(text: &str) -> Result<(String, f64)> {
    let (name, amount) = assignment(text).map_err(|_| Error::new("expected NAME=AMOUNT"))?;
    Ok((name, units::amount(&amount)?))
}

impl Args {
    pub fn options(&self) -> Options {
        let conditions = self.conditions.iter().map(|(name, value)| format!("{name}={value}"));
        let settings = [("partition", &self.partition), ("account", &self.account), ("qos", &self.qos)];
        // With no target before it, `--` only ends the flags.
        let (targets, arguments) =
            if self.targets.is_empty() { (&self.arguments, &self.targets) } else { (&self.targets, &self.arguments) };
        Options {
            targets: bytes(targets),
            arguments: bytes(arguments),
            filter: Filter {
                rules: self.rule.clone(),
                until: bytes(&self.until),
                omit_from: bytes(&self.omit_from),
                tags: self.tag.iter().cloned().chain(conditions).collect(),
                excluded_tags: self.exclude_tag.clone(),
            },
            jobs: self.jobs,
            keep_going: self.keep_going,
            no_cache: self.no_cache,
            forced_rules: self.forcerun.clone(),
            replaces_protected: self.force,
            only_touches: self.touch,
            audits: self.audit,
            lends_terminal: !self.json && self.verbose < 2,
            validator: self.cache_validation.clone(),
            checkout: self.checkout_mode.clone(),
            materialize: self.materialize,
            limits: self.resources.clone(),
            scheduler: self.executor.clone(),
            scheduler_settings: settings
                .into_iter()
                .filter_map(|(name, value)| Some((name.into(), value.clone()?)))
                .collect(),
        }
    }
}

pub fn run(args: Args) -> Result<ExitCode> {
    let start = Instant::now();
    let project = args.workflow.open(if args.dry_run { Access::Read } else { Access::Write })?;
    let (options, profile) = (args.options(), &project.workflow.profile);
    let scheduler = &options.scheduler.clone().or(profile.executor.clone()).unwrap_or("local".into());
    if scheduler == "ray" && project.plugins.specs().all(|spec| spec.name != "ray") {
        return Ok(super::not_offered("--executor ray"));
    }
    if args.slurm_api.is_some() {
        let error = Error::new("`--slurm-api` is not offered: ox does not use Slurm's REST API");
        return Ok(super::bad_usage(&error.hint("leave it out, and run ox where `sbatch` works")));
    }
    let may_submit = scheduler != "local" || project.workflow.rules.iter().any(|rule| rule.executor_key.is_some());
    if let Some((flag, _)) = options.scheduler_settings.first().filter(|_| !may_submit) {
        output::warning(&Error::new(format!("`--{flag}` has no effect on a local run")).hint("add `--executor slurm`"));
    }
    let verbosity = if args.verbose > 0 { args.verbose } else { profile.verbose };
    let report = args.report_json.as_ref().map(|file| project.location.resolve(file));
    let mut json = json::Reporter::new(args.json, report, scheduler, verbosity)?;
    if args.dry_run {
        dry::run(&project, &options, &mut json)?;
        return json.finish().map(|()| ExitCode::SUCCESS);
    }

    catch_interrupts();
    let (loading, terminal) = (start.elapsed(), terminal::Reporter::new(args.json, verbosity));
    let is_json_heard = json.is_heard();
    let reporters = Mutex::new((json, terminal));
    let submitted = Mutex::new(foldhash::HashSet::default());
    let journal = journal::Journal::new(start);
    let ended = engine::run(&project, &options, &|event| {
        journal.note(event);
        if let (Event::Started(job, _), true) = (event, scheduler != "local")
            && job.rule.executor_key.as_ref().is_none_or(|(name, _)| name != "local")
        {
            lock(&submitted).insert(job.id());
        }
        if is_json_heard || !matches!(event, Event::Output(..)) || verbosity > 1 || terminal::shows_output(event) {
            let (json, terminal) = &mut *lock(&reporters);
            json.report(event);
            terminal.report(event);
        }
    });
    let (json, terminal) = &mut *lock(&reporters);
    terminal.stop_progress();
    if !project.sharing.remotes.is_empty() {
        transfers::show_during(|| project.sharing.finish());
    }
    if let Some(moved) = Some(transfers::so_far()).filter(|moved| !moved.is_empty() && !args.json) {
        output::line(format_args!("Remote: {moved}."));
    }
    if let Err(error) = project.trim_caches() {
        output::warning(&error.within("cannot shrink the cache"));
    }
    let pages = journal.finish();
    project.close_during(|| note_in_history(&project, &args, &ended, &pages, start.elapsed()));
    let summary = ended.inspect_err(|error| json.run_failed(error))?;
    if args.timings {
        let [planning, checking, jobs] = summary.phases;
        let phases = [
            ("workflow", loading),
            ("planning", planning),
            ("checking", checking),
            ("jobs", jobs),
            ("total", start.elapsed()),
        ];
        phases.iter().for_each(|(phase, time)| output::message(format_args!("{phase:<9}{:>9.3}s", time.as_secs_f64())));
    }
    if scheduler != "local" {
        let fields = serde_json::json!({
            "executor": scheduler, "submitted_jobs": lock(&submitted).len(), "cached_jobs": summary.skipped,
            "total_jobs": summary.total(),
        });
        json.send("run_submitted", fields);
    }
    json.run_completed(&summary, start.elapsed());
    terminal.run_completed(&summary, start.elapsed());
    json.finish()?;
    args.trace_file.iter().try_for_each(|file| journal::write_trace(&project.location.resolve(file), &pages.steps))?;
    // Nothing is left to write, and the system frees memory faster.
    std::mem::forget(project);
    Ok(ExitCode::from(if is_interrupted() {
        130
    } else {
        u8::from(summary.failed + summary.cancelled + summary.findings > 0)
    }))
}

/// A workspace that cannot be written can still be up to date.
fn note_in_history(
    project: &Project,
    args: &Args,
    ended: &Result<Summary>,
    pages: &journal::Pages,
    duration: Duration,
) {
    let started = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(duration);
    let &Summary { succeeded, failed, skipped, cancelled, .. } = ended.as_ref().unwrap_or(&Summary::default());
    let entry = RunEntry {
        run_id: format!("{}-{}", started.as_secs(), std::process::id()),
        started: started.as_secs(),
        duration_ms: duration.as_millis() as u64,
        targets: args.targets.iter().map(|target| target.to_string_lossy().into_owned()).collect(),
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
