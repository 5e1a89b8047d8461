//! `ox report`: one run as a page that needs nothing else. Names and logs reach it as JSON, and are only ever text.

use super::flags::WorkflowArgs;
use super::run::timeline::lanes;
use super::{output, prediction};
use crate::engine;
use crate::error::{Context, Error, Result};
use crate::process::Log;
use crate::project::{Goal, Project};
use crate::store::{Access, Ending, History, RunEntry, Step};
use crate::workspace::{Workspace, path};
use bstr::ByteSlice;
use serde::Serialize;
use serde_json::json;
use std::path::PathBuf;

/// The page holds the end of each log, and no more of them all than this. Failed jobs come first.
const LOG_LINES: usize = 200;
const ROOM_FOR_LOGS: usize = 8 << 20;

const MOST_OUTPUTS: usize = 8;

#[derive(clap::Args)]
#[command(mut_args = super::flags::hide_sharing)]
pub struct Args {
    /// Where to write the page
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// The run to show [default: the latest that did something]
    #[arg(long, value_name = "ID")]
    run_id: Option<String>,
    #[command(flatten)]
    workflow: WorkflowArgs,
}

#[derive(Default, Serialize)]
struct Job {
    id: String,
    rule: String,
    /// Positions in the list of jobs, all before its own.
    deps: Vec<usize>,
    outputs: Vec<String>,
    /// What `ox status` says of it, if it is still in the workflow.
    now: Option<String>,
    /// What the run did to it, each with its lane in the timeline.
    steps: Vec<(Step, usize)>,
    log: Option<String>,
    is_log_cut: bool,
}

pub fn run(args: Args) -> Result<()> {
    let mut project = args.workflow.open(Access::Read)?;
    let (file, workspace) = (project.location.resolve(&args.output), project.workspace.clone());
    let history = History(&workspace);
    let run = args.run_id.as_ref().map_or_else(|| latest(&history), |id| history.find(id))?;
    let steps = history.steps(&run)?.ok_or_else(|| {
        Error::new(format!("what run `{}` did is no longer kept", run.run_id))
            .hint("choose a later one from `ox history`")
    })?;
    project.location.start = if run.folder.is_empty() { "." } else { &run.folder }.into();
    let mut jobs = planned(&project, &run).unwrap_or_else(|error| {
        output::warning(&error.within("the report has no graph"));
        Vec::new()
    });
    add_steps(&mut jobs, steps);
    add_logs(&workspace, &mut jobs);

    let name = path::split(&workspace.root).1.to_str_lossy();
    let data = json!({ "name": name, "run": run, "critical": critical_path(&jobs), "jobs": jobs });
    // Without a `<`, no text can end the element that it is in.
    let data = data.to_string().replace('<', "\\u003c");
    let (style, script) = (include_str!("page.css"), [include_str!("charts.js"), include_str!("page.js")].concat());
    let page = format!(include_str!("page.html"), style = style, data = data, script = script);
    std::fs::write(workspace.os_path(&file), page).context(|| format!("cannot write `{file}`"))?;
    output::lines([format!("Wrote run {} to {}.", run.run_id, args.output.display())]);
    Ok(())
}

fn latest(history: &History) -> Result<RunEntry> {
    let mut runs = history.read()?;
    runs.retain(|run| !run.is_of_calls());
    let index = runs.iter().rposition(RunEntry::did_something).or(runs.len().checked_sub(1));
    index
        .map(|index| runs.swap_remove(index))
        .ok_or_else(|| Error::new("no run has been recorded here").hint("`ox run` first"))
}

/// The jobs behind the run's targets, as the workflow has them now.
fn planned(project: &Project, run: &RunEntry) -> Result<Vec<Job>> {
    if run.is_of_calls() {
        return Ok(Vec::new());
    }
    let targets = run.targets.iter().map(|target| target[..].into()).collect();
    let (graph, predictions) = engine::dry_run(&Goal::of(targets).request(project)?)?;
    let jobs = graph.ids().map(|job| project.rule_job(&graph, job)).zip(predictions).map(|(job, prediction)| Job {
        id: job.id(),
        rule: job.rule.name.clone(),
        deps: job.node.deps.iter().map(|dep| dep.index()).collect(),
        outputs: job.node.outputs.iter().take(MOST_OUTPUTS).map(|&file| job.path(file).as_bstr().to_string()).collect(),
        now: Some(format!("{}: {}", prediction::state_name(&prediction), prediction::why(&prediction))),
        ..Job::default()
    });
    Ok(jobs.collect())
}

fn add_steps(jobs: &mut Vec<Job>, steps: Vec<Step>) {
    let mut places: foldhash::HashMap<_, _> =
        jobs.iter().enumerate().map(|(index, job)| (job.id.clone(), index)).collect();
    for (lane, step) in lanes(&steps).into_iter().zip(steps) {
        let index = *places.entry(step.job_id.clone()).or_insert_with(|| {
            jobs.push(Job { id: step.job_id.clone(), rule: step.rule.clone(), ..Job::default() });
            jobs.len() - 1
        });
        jobs[index].steps.push((step, lane));
    }
}

fn add_logs(workspace: &Workspace, jobs: &mut [Job]) {
    let mut order = Vec::from_iter(jobs);
    order.sort_by_key(|job| (job.steps.iter().all(|(step, _)| step.outcome != Ending::Failed), job.steps.is_empty()));
    let mut room = ROOM_FOR_LOGS;
    for job in order {
        let file = Log::path(&job.id);
        let size = workspace.stat(&file).map_or(0, |stat| stat.stamp.size);
        if size > 0 {
            let tail = if room > 0 { Log::tail(workspace, &file, LOG_LINES) } else { String::new() };
            room = room.saturating_sub(tail.len());
            job.is_log_cut = room == 0 || tail.lines().count() >= LOG_LINES || size > 2 * tail.len() as u64 + 2;
            job.log = Some(output::printable(&tail).into_owned());
        }
    }
}

/// The chain of jobs that took longest together: no number of cores would have made the run shorter than that.
fn critical_path(jobs: &[Job]) -> Vec<usize> {
    let time = |job: &Job| job.steps.iter().map(|(step, _)| step.duration_us).fold(0, u64::saturating_add);
    let mut chains: Vec<(u64, Option<usize>)> = Vec::with_capacity(jobs.len());
    for job in jobs {
        let before = job.deps.iter().copied().max_by_key(|&dep| chains[dep].0);
        chains.push((before.map_or(0, |dep| chains[dep].0).saturating_add(time(job)), before));
    }
    let last = (0..jobs.len()).max_by_key(|&job| chains[job].0);
    let chain = std::iter::successors(last, |&job| chains[job].1).filter(|&job| time(&jobs[job]) > 0);
    Vec::from_iter(chain).into_iter().rev().collect()
}
