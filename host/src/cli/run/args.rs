//! The flags of `ox run` and `ox watch`, and what they ask of the engine.

use crate::action::Materialize;
use crate::cli::flags::{Targets, WorkflowArgs, assignment, bytes};
use crate::engine::Options;
use crate::error::{Error, Result};
use crate::graph::Filter;
use crate::project::{Goal, Project};
use crate::workflow::units;
use bstr::BString;
use std::path::PathBuf;

const WHICH: &str = "Which jobs";
const CACHE: &str = "Cache";
const MACHINE: &str = "Where and how many";
const REPORT: &str = "Reporting";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    targets: Targets,
    /// Appended to the command of each task among the targets
    #[arg(last = true, value_name = "ARGUMENT", value_parser = bytes())]
    arguments: Vec<BString>,
    #[command(flatten)]
    pub workflow: WorkflowArgs,
    /// List what would run and why, and change nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
    /// After a failure, go on with the jobs that do not depend on it
    #[arg(short, long)]
    keep_going: bool,

    /// Only this rule's jobs, without those before them (a name or /regex/)
    #[arg(long, value_name = "RULE", help_heading = WHICH)]
    rule: Vec<String>,
    /// Only this job or output, and what it needs
    #[arg(long, value_name = "JOB", help_heading = WHICH, value_parser = bytes())]
    until: Vec<BString>,
    /// Leave out this job or output, and what follows it
    #[arg(long, value_name = "JOB", help_heading = WHICH, value_parser = bytes())]
    omit_from: Vec<BString>,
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
    /// Remove a traced job's earlier outputs before it runs, and accept no incremental result
    #[arg(long, conflicts_with_all = ["no_cache", "touch"], help_heading = CACHE)]
    no_incremental: bool,
    /// When files are read: mtime+hash (the default), hash, mtime, or a plugin
    #[arg(long, value_name = "VALIDATOR", help_heading = CACHE)]
    cache_validation: Option<String>,
    /// How cached files are placed, tried in order: reflink, hardlink, symlink, copy, or a plugin
    #[arg(long, value_name = "MODES", value_delimiter = ',', help_heading = CACHE)]
    checkout_mode: Option<Vec<String>>,
    /// When outputs are put in the workspace: always, auto, final or never
    #[arg(long, value_name = "POLICY", hide_possible_values = true, help_heading = CACHE)]
    materialize: Option<Materialize>,
    /// Run nothing: create or re-date the outputs, and take them as current
    #[arg(long, help_heading = CACHE)]
    touch: bool,
    /// Run and trace every job that declares its files, and fail if it uses others
    #[arg(long, conflicts_with = "touch", help_heading = CACHE)]
    audit: bool,

    /// How many jobs run at once [default: the number of cores]
    #[arg(short, long, value_name = "N", value_parser = at_least_one, help_heading = MACHINE)]
    pub jobs: Option<u32>,
    /// How much there is of a resource, such as gpu=2 or mem=16G
    #[arg(long, value_name = "NAME=AMOUNT", value_parser = limit, value_delimiter = ',', help_heading = MACHINE)]
    resources: Vec<(String, f64)>,
    /// The scheduler that places the jobs [default: local]
    #[arg(long, value_name = "SCHEDULER", help_heading = MACHINE)]
    executor: Option<String>,
    /// The partition, or queue, to ask the scheduler for
    #[arg(long, value_name = "NAME", help_heading = MACHINE)]
    partition: Option<String>,
    /// The account that the scheduler charges
    #[arg(long, value_name = "NAME", help_heading = MACHINE)]
    account: Option<String>,
    /// The quality of service to ask the scheduler for
    #[arg(long, value_name = "NAME", help_heading = MACHINE)]
    qos: Option<String>,
    #[arg(long, hide = true)]
    pub slurm_api: Option<String>,

    /// Show jobs as they start; twice, also what they print
    #[arg(short, long, action = clap::ArgAction::Count, help_heading = REPORT)]
    pub verbose: u8,
    /// Print events, one JSON object to a line
    #[arg(long, help_heading = REPORT)]
    pub json: bool,
    /// Write those events to a file
    #[arg(long, value_name = "PATH", help_heading = REPORT)]
    pub report_json: Option<PathBuf>,
    /// Write the jobs' times as Chrome trace JSON
    #[arg(long, value_name = "PATH", help_heading = REPORT)]
    pub trace_file: Option<PathBuf>,
    /// Show the time of each phase, on stderr
    #[arg(long, help_heading = REPORT)]
    pub timings: bool,
    /// A label for this run in the history
    #[arg(long, value_name = "TEXT", help_heading = REPORT)]
    pub note: Option<String>,

    #[command(flatten)]
    pub accepted: Accepted,
}

// Flags that scripts for OxyMake pass, and that change nothing here.
#[derive(clap::Args)]
pub struct Accepted {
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

impl Accepted {
    /// Those that were given. `--follow` is left out, since it asks for what `ox` does anyway.
    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        let flags = [
            ("--memory-budget", self.memory_budget.is_some()),
            ("--warm-workers", self.warm_workers.is_some()),
            ("--open-dashboard", self.open_dashboard),
            ("--ray-address", self.ray_address.is_some()),
        ];
        flags.into_iter().filter_map(|(name, is_given)| is_given.then_some(name))
    }
}

fn at_least_one(text: &str) -> Result<u32, &'static str> {
    text.parse().ok().filter(|number| *number > 0).ok_or("expected a whole number, 1 or more")
}

fn limit(text: &str) -> Result<(String, f64)> {
    let (name, amount) = assignment(text).map_err(|_| Error::new("expected NAME=AMOUNT"))?;
    Ok((name, units::amount(&amount)?))
}

impl Args {
    pub fn goal(&self, project: &Project) -> Goal {
        let conditions = self.conditions.iter().map(|(name, value)| format!("{name}={value}"));
        let settings = [("partition", &self.partition), ("account", &self.account), ("qos", &self.qos)];
        // With no target before it, `--` only ends the flags.
        let (targets, arguments) = match &self.targets.names[..] {
            [] => (self.arguments.clone(), Vec::new()),
            names => (names.to_vec(), self.arguments.clone()),
        };
        let is_local = self.executor.as_ref().is_none_or(|name| name == "local");
        let options = Options {
            stamps_above: None,
            most_failures: None,
            most_load: None,
            base_folder: None,
            jobs: if is_local { self.workflow.snakemake.cores.or(self.jobs) } else { self.jobs },
            keep_going: self.keep_going,
            no_cache: self.no_cache,
            builds_clean: self.no_incremental,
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
        };
        Goal {
            targets: project.qualify(&targets),
            arguments,
            filter: Filter {
                rules: self.rule.clone(),
                until: self.until.clone(),
                omit_from: self.omit_from.clone(),
                tags: self.tag.iter().cloned().chain(conditions).collect(),
                excluded_tags: self.exclude_tag.clone(),
            },
            forced_rules: self.forcerun.clone(),
            options,
        }
    }
}
