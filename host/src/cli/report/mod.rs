//! `ox report`: one run as a page that needs nothing else. Names and logs reach it as JSON, and are only ever text.

use super::flags::WorkflowArgs;
use super::output;
use super::run::details::{Details, Node};
use super::run::timeline::lanes;
use crate::data::git::Git;
use crate::error::{Context, Error, Result};
use crate::metrics::{self, Reader, Trial};
use crate::project::Project;
use crate::store::{Access, History, RunEntry, Step};
use crate::workspace::path;
use bstr::ByteSlice;
use serde::Serialize;
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// Where to write the page
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// The run to show [default: the latest that did something]
    #[arg(long, value_name = "ID")]
    run_id: Option<String>,
    /// Add the metrics and the plots of these branches, tags or commits
    #[arg(long, value_name = "COMMITS", value_delimiter = ',')]
    compare: Vec<String>,
    #[command(flatten)]
    workflow: WorkflowArgs,
}

#[derive(Default, Serialize)]
struct Job {
    #[serde(flatten)]
    node: Node,
    /// What the run did to it, each with its lane in the timeline.
    steps: Vec<(Step, usize)>,
    log: Option<String>,
    is_log_cut: bool,
}

pub fn run(args: Args) -> Result<()> {
    let project = args.workflow.open_at(args.workflow.file.locate_results()?, Access::Read)?;
    project.workflow.warnings.iter().for_each(output::warning);
    let (file, workspace) = (project.location.resolve(&args.output), project.workspace.clone());
    let history = History(&workspace);
    let run = args.run_id.as_ref().map_or_else(|| latest(&history), |id| history.find(id))?;
    let steps = history.steps(&run)?.ok_or_else(|| {
        Error::new(format!("what run `{}` did is no longer kept", run.run_id))
            .hint("choose a later one from `ox history`")
    })?;
    let details = Details::read(&history, &run)?;
    let nodes = details.graph(&history)?.unwrap_or_else(|| {
        let why = if run.did_something() { "it was not kept" } else { "the run had nothing to do" };
        (!run.is_of_calls()).then(|| output::warning(&Error::new(format!("the report has no graph: {why}"))));
        Vec::new()
    });
    let mut jobs: Vec<_> = nodes.into_iter().map(|node| Job { node, ..Job::default() }).collect();
    add_steps(&mut jobs, steps);
    for (job, tail) in jobs.iter_mut().filter_map(|job| details.logs.get(&job.node.id).map(|tail| (job, tail))) {
        (job.log, job.is_log_cut) = (Some(output::printable(tail.bytes.to_str_lossy().trim_end()).into()), tail.is_cut);
    }
    let experiments = experiments(&project, &details.trials, &args.compare)?;

    let name = path::split(&workspace.root).1.to_str_lossy();
    let data =
        json!({ "name": name, "run": run, "critical": critical_path(&jobs), "jobs": jobs, "experiments": experiments });
    // Without a `<`, no text can end the element that it is in.
    let data = data.to_string().replace('<', "\\u003c");
    let (style, script) = (
        include_str!("page.css"),
        [include_str!("charts.js"), include_str!("metrics.js"), include_str!("page.js")].concat(),
    );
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

/// The run's trials and those of the commits, each with its params and metrics, and their charts.
fn experiments(project: &Project, own: &[Trial], names: &[String]) -> Result<serde_json::Value> {
    if !names.is_empty() {
        metrics::check_declared(&project.workflow)?;
    }
    let commits = names.iter().map(|name| Git(&project.invocation).commit(name)).collect::<Result<Vec<_>>>()?;
    let others = commits.iter().map(|commit| metrics::at_commit(project, commit)).collect::<Result<Vec<_>>>()?;
    let mut sets = vec![(Reader { project, commit: None }, own)];
    sets.extend(
        commits.iter().zip(&others).map(|(commit, trials)| (Reader { project, commit: Some(commit) }, &trials[..])),
    );
    let mut all = Vec::new();
    for (reader, trials) in &sets {
        for trial in *trials {
            let (rows, errors) = metrics::rows(*reader, std::slice::from_ref(trial));
            errors.iter().for_each(output::warning);
            let metrics = Vec::from_iter(rows.iter().flat_map(|row| &row.metrics));
            // A lock file has no wildcards. A job's id has them all the same.
            let wildcards =
                trial.wildcards.iter().filter(|(name, _)| names.is_empty() && !trial.params.contains_key(*name));
            let (set, params) =
                (reader.commit.map_or("this run", |it| &it.name), Vec::from_iter(wildcards.chain(&trial.params)));
            all.push(json!({ "set": set, "job_id": trial.job, "params": params, "metrics": metrics }));
        }
    }
    Ok(json!({ "trials": all, "charts": metrics::charts(&sets) }))
}

fn add_steps(jobs: &mut Vec<Job>, steps: Vec<Step>) {
    let mut places: foldhash::HashMap<_, _> =
        jobs.iter().enumerate().map(|(index, job)| (job.node.id.clone(), index)).collect();
    for (lane, step) in lanes(&steps).into_iter().zip(steps) {
        let index = *places.entry(step.job_id.clone()).or_insert_with(|| {
            let node = Node { id: step.job_id.clone(), rule: step.rule.clone(), ..Node::default() };
            jobs.push(Job { node, ..Job::default() });
            jobs.len() - 1
        });
        jobs[index].steps.push((step, lane));
    }
}

/// The chain of jobs that took longest together: no number of cores would have made the run shorter than that.
fn critical_path(jobs: &[Job]) -> Vec<usize> {
    let time = |job: &Job| job.steps.iter().map(|(step, _)| step.duration_us).fold(0, u64::saturating_add);
    let mut chains: Vec<(u64, Option<usize>)> = Vec::with_capacity(jobs.len());
    for job in jobs {
        let before = job.node.deps.iter().copied().max_by_key(|&dep| chains[dep].0);
        chains.push((before.map_or(0, |dep| chains[dep].0).saturating_add(time(job)), before));
    }
    let last = (0..jobs.len()).max_by_key(|&job| chains[job].0);
    let chain = std::iter::successors(last, |&job| chains[job].1).filter(|&job| time(&jobs[job]) > 0);
    Vec::from_iter(chain).into_iter().rev().collect()
}
