//! `ox status`: what is stale and why, and what found the rest fresh. It changes nothing.

use super::flags::{JsonFlag, Targets, WorkflowArgs};
use super::prediction::{STATES, state, state_name, tier, why};
use super::tracked::{self, Selection};
use super::words::count;
use super::{describe, history, invocation, output};
use crate::action::{Graph, Job};
use crate::data::{self, Store};
use crate::engine::{self, Locked, Prediction};
use crate::error::Result;
use crate::key::Change;
use crate::ninja::{Build, Goal};
use crate::project::{LOCK_FILE, Project};
use crate::store::{Access, History};
use crate::workspace::path;
use bstr::ByteSlice;
use foldhash::HashSet;
use serde::Serialize;
use serde_json::json;
use std::collections::BTreeMap;
use std::process::ExitCode;

/// More fresh jobs than this are only counted, unless `--explain` asks for them.
const MOST_FRESH_LISTED: usize = 100;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    targets: Targets,
    #[command(flatten)]
    workflow: WorkflowArgs,
    /// Show every change behind a stale job, and what each tier means
    #[arg(long)]
    explain: bool,
    /// Exit with 1 unless every job is fresh, and no tracked data differs from its pointer
    #[arg(long)]
    check: bool,
    /// Count the jobs of each rule, or of each value of the tag `stage`
    #[arg(long, value_name = "WHAT", value_parser = ["rule", "stage"])]
    group_by: Option<String>,
    /// Show what this past run did instead
    #[arg(long, value_name = "ID", conflicts_with_all = ["targets", "explain", "check"])]
    run: Option<String>,
    /// When files are read, as for `ox run`
    #[arg(long, value_name = "VALIDATOR")]
    cache_validation: Option<String>,
    /// Accepted for OxyMake's scripts; it has no effect
    #[arg(long, hide = true)]
    ray_address: Option<String>,
    #[command(flatten)]
    json: JsonFlag,
}

#[derive(Serialize)]
struct JobStatus<'a> {
    job_id: String,
    rule: &'a str,
    state: &'static str,
    tier: Option<u8>,
    why: String,
    changes: Vec<serde_json::Value>,
}

#[derive(Serialize)]
struct Report<'a> {
    counts: BTreeMap<&'static str, usize>,
    jobs: Vec<JobStatus<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    groups: Option<serde_json::Value>,
    data: &'a [DataStatus],
    unlocked: &'a [String],
}

#[derive(Serialize)]
struct DataStatus {
    path: String,
    state: &'static str,
    why: String,
}

pub fn run(args: Args) -> Result<ExitCode> {
    if let Some(id) = &args.run {
        return show_past_run(&args, id);
    }
    let (build, typed) = (invocation::locate_build(args.workflow.file.file.as_deref())?, &args.targets.names);
    let location = build.map_or_else(|| args.workflow.file.locate_data(), Ok)?;
    let selection = match location.manifest {
        Some(_) => Selection::default(),
        None => tracked::select(&Store::new(location.invocation.clone()), &location, typed)?,
    };
    let project = args.workflow.open_beside_data(&location, Access::Read, !selection.data.is_empty())?;
    let mut goal = selection.goal(&project, typed);
    goal.iter_mut().for_each(|goal| goal.options.validator.clone_from(&args.cache_validation));
    let has_lock = project.workspace.exists(LOCK_FILE.as_bytes());
    let locked = has_lock.then(|| Locked::read(&project.workspace, LOCK_FILE.as_bytes()).inspect_err(output::warning));
    let locked = locked.and_then(Result::ok);
    let explains = args.explain || args.json.is_set;
    let status = match &location.manifest {
        Some(manifest) => Some(status_of_build(&args, &project, manifest, explains)?),
        None => goal.map(|goal| engine::status(&goal.request(&project)?, explains, locked.as_ref())).transpose()?,
    };
    let has_jobs = status.is_some();
    let engine::Status { graph, predictions, changes, unlocked } = status.unwrap_or_default();
    let data = match location.manifest {
        Some(_) => Vec::new(),
        None => data_status(&project, selection, (!typed.is_empty()).then_some(&graph))?,
    };
    graph.warnings.iter().for_each(output::warning);
    let jobs = || {
        let changes = |job: Job| changes.get(job.index.index()).map_or(&[][..], Vec::as_slice);
        let real = Job::all(&graph).zip(&predictions).filter(|(job, _)| !job.def.is_junction);
        real.map(move |(job, prediction)| (job, prediction, changes(job)))
    };
    let (mut counts, mut groups) = ([0; 4], BTreeMap::<String, [usize; 4]>::new());
    for (job, prediction, _) in jobs() {
        counts[state(prediction)] += 1;
        if let Some(by) = &args.group_by {
            let stage = (by == "stage").then(|| job.tags().remove("stage")).flatten();
            groups.entry(stage.unwrap_or_else(|| job.def.name.clone())).or_default()[state(prediction)] += 1;
        }
    }
    let named = |counts: [usize; 4]| BTreeMap::from_iter(STATES.into_iter().zip(counts));
    if args.json.is_set {
        let entries = jobs().map(|(job, prediction, changes)| entry(job, prediction, changes));
        let groups = groups.into_iter().map(|(name, counts)| (name, named(counts)));
        let groups = args.group_by.as_ref().map(|_| json!(BTreeMap::from_iter(groups)));
        output::json(&Report {
            counts: named(counts),
            jobs: entries.collect(),
            groups,
            data: &data,
            unlocked: &unlocked,
        });
    } else {
        if args.group_by.is_some() {
            output::table(groups.into_iter().map(|(name, counts)| [name, tally(counts)]));
        } else {
            let lists_fresh = args.explain || counts[0] <= MOST_FRESH_LISTED;
            let listed = jobs().filter(|(_, prediction, _)| lists_fresh || state(prediction) != 0);
            let describe = |(job, prediction, changes)| lines(job, prediction, changes, args.explain);
            output::lines(listed.flat_map(describe));
        }
        if has_jobs {
            output::line(format_args!("{}: {}", count(counts.iter().sum(), "job"), tally(counts)));
        }
        print_data(&data, args.explain);
        output::lines(tracked::unpushed(&project.data).filter(|_| typed.is_empty()));
        if let Some(first) = unlocked.first() {
            let jobs = count(unlocked.len(), "job");
            output::lines([format!(
                "{LOCK_FILE} is behind for {jobs}, such as {first}; `ox lock generate` writes it anew"
            )]);
        }
    }
    let differs = data.iter().any(|data| !matches!(data.state, "current" | "absent" | "partial"));
    let code = ExitCode::from(u8::from(args.check && (counts[0] < counts.iter().sum() || differs)));
    // The system frees a large graph faster.
    std::mem::forget((graph, predictions, project));
    Ok(code)
}

fn status_of_build(args: &Args, project: &Project, manifest: &[u8], explains: bool) -> Result<engine::Status> {
    let build = Build::load(&project.invocation, manifest, Default::default())?;
    let options = engine::Options { validator: args.cache_validation.clone(), ..Default::default() };
    if let Some(goal) = Goal::of_manifest(&build, project) {
        let own = engine::status(&goal.request(options.clone())?, explains, None)?;
        // Some generators check their inputs in every build, and the manifest then only waits for that.
        match own.predictions.last() {
            None | Some(Prediction::Fresh(_)) => {}
            Some(Prediction::Possible(_)) => {
                output::message(format_args!("A build first checks `{}`, which may change this.", manifest.as_bstr()));
            }
            Some(_) => {
                let manifest = manifest.as_bstr();
                output::message(format_args!("A build first makes `{manifest}` anew, and only that tells the rest."));
                return Ok(own);
            }
        }
    }
    engine::status(&Goal::new(&build, project, &args.targets.names)?.request(options)?, explains, None)
}

/// With a graph, this is for the selected data and for what the graph's jobs read. Without one, it is for all.
fn data_status(project: &Project, selection: Selection, graph: Option<&Graph>) -> Result<Vec<DataStatus>> {
    let (store, mut all) = (&project.data, Vec::new());
    let mut versions: BTreeMap<_, _> = selection.data.into_iter().map(|(data, (version, _))| (data, version)).collect();
    if let Some(graph) = graph.filter(|graph| graph.job_count() > 0) {
        let sources: HashSet<_> = graph.sources().into_iter().map(|source| graph.path(source)).collect();
        let above: HashSet<_> = sources.iter().flat_map(|source| path::ancestors(source)).collect();
        let is_read = |data: &[u8]| above.contains(data) || path::with_ancestors(data).any(|it| sources.contains(it));
        versions.extend(data::find(store)?.into_iter().filter(|(data, _)| is_read(data)));
    }
    for (data, version) in versions {
        let described = version.and_then(|it| Ok(tracked::describe(&data::state(store, &data, &it)?, &it)));
        let (state, why) = described.unwrap_or_else(|error| ("unreadable", error.message.clone()));
        all.push(DataStatus { path: data.to_string(), state, why });
    }
    for data in if graph.is_none() { data::orphans(store)? } else { Vec::new() } {
        all.push(DataStatus { path: data.to_string(), state: "orphaned", why: tracked::ORPHANED.into() });
    }
    Ok(all)
}

fn print_data(all: &[DataStatus], explains: bool) {
    let listed = all.iter().filter(|data| explains || data.state != "current");
    output::lines(listed.map(|DataStatus { path, state, why }| format!("{path}: {state} ({why})")));
    let mut counts = BTreeMap::<_, usize>::new();
    all.iter().for_each(|data| *counts.entry(data.state).or_default() += 1);
    if !all.is_empty() {
        let tally = Vec::from_iter(counts.iter().map(|(state, count)| format!("{count} {state}"))).join(", ");
        output::line(format_args!("{}: {tally}", count(all.len(), "tracked path")));
    }
}

fn show_past_run(args: &Args, id: &str) -> Result<ExitCode> {
    let location = args.workflow.file.locate_results()?;
    let history = History(&location.workspace);
    let run = history.find(id)?;
    if args.json.is_set {
        output::json(&history::run_json(&history, &run)?);
    } else {
        history::print_run(&history, &run)?;
    }
    Ok(ExitCode::SUCCESS)
}

fn tally(counts: [usize; 4]) -> String {
    let present = counts.into_iter().zip(STATES).filter(|(count, state)| *count > 0 || *state == STATES[0]);
    Vec::from_iter(present.map(|(count, state)| format!("{count} {state}"))).join(", ")
}

fn entry<'a>(job: Job<'a>, prediction: &Prediction, changes: &[Change]) -> JobStatus<'a> {
    let changes = changes.iter().map(describe::change_json).collect();
    let (state, tier, why) = (state_name(prediction), tier(prediction), why(prediction));
    JobStatus { job_id: job.id(), rule: &job.def.name, state, tier, why, changes }
}

fn lines(job: Job, prediction: &Prediction, changes: &[Change], explains: bool) -> Vec<String> {
    let note = match tier(prediction) {
        Some(tier) if state(prediction) == 0 && !explains => format!("tier {tier}"),
        Some(tier) => format!("tier {tier}: {}", why(prediction)),
        None => why(prediction),
    };
    let mut details: Vec<_> = changes.iter().flat_map(describe::change).collect();
    if details.len() == 1 && details[0] == why(prediction) {
        details.clear();
    }
    let head = format!("{}: {} ({note})", job.id(), state_name(prediction));
    [head].into_iter().chain(details.iter().map(|line| format!("    {line}"))).collect()
}
