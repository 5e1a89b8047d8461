//! `ox plan`: the rules of a workflow, or the jobs behind some targets and what a run would do with each.

use super::flags::{JsonFlag, Targets, WorkflowArgs};
use super::output;
use super::prediction;
use super::words::count;
use crate::action::{Graph, JobId};
use crate::engine::{self, Prediction};
use crate::error::Result;
use crate::project::{Goal, Project};
use crate::store::Access;
use crate::workflow::{Rule, Side, Workflow};
use bstr::ByteSlice;
use serde::{Serialize, Serializer};
use serde_json::json;
use std::borrow::Cow;
use std::collections::BTreeMap;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    targets: Targets,
    #[command(flatten)]
    workflow: WorkflowArgs,
    /// What to list; `jobs` and `optimized` are the same
    #[arg(long, value_parser = ["rules", "jobs", "optimized"], default_value = "jobs")]
    level: String,
    /// Accepted for OxyMake's scripts; it has no effect
    #[arg(long, hide = true)]
    no_optimize: bool,
    #[command(flatten)]
    json: JsonFlag,
}

pub fn run(args: Args) -> Result<()> {
    let project = args.workflow.open(Access::Read)?;
    if args.level == "rules" {
        list_rules(&project.workflow, args.json.is_set);
        return Ok(());
    }
    let graph = project.plan(&project.qualify(&args.targets.names))?;
    graph.warnings.iter().for_each(output::warning);
    let (graph, predictions) = engine::predict(&Goal::default().request(&project)?, graph)?;
    let source_count = graph.sources().len();
    if args.json.is_set {
        let files = graph.targets.iter().map(|&target| graph.paths[target].to_str_lossy());
        let tasks = graph.target_tasks.iter().map(|&task| project.rule_job(&graph, task).id().into());
        output::json(&Document {
            level: &args.level,
            rule_count: project.workflow.rules.len(),
            job_count: graph.jobs.len(),
            source_count,
            targets: files.chain(tasks).collect(),
            jobs: Plan { project: &project, graph: &graph, predictions: &predictions },
        });
    } else {
        let (jobs, targets) = (count(graph.jobs.len(), "job"), count(graph.target_count(), "target"));
        output::line(format_args!("Plan: {jobs} for {targets}, from {}", count(source_count, "source")));
        prediction::list(&project, &graph, &predictions, |_| true);
    }
    Ok(())
}

fn list_rules(workflow: &Workflow, is_json: bool) {
    let patterns = |rule: &Rule, side| Vec::from_iter(rule.declared(side).map(|file| file.pattern().to_string()));
    let needs = |rule: &Rule| Vec::from_iter(rule.needs.iter().map(|(id, _)| workflow.rule(*id).name.clone()));
    if is_json {
        let entry = |rule: &Rule| {
            json!({
                "name": rule.name, "description": rule.description, "inputs": patterns(rule, Side::Input),
                "outputs": patterns(rule, Side::Output), "needs": needs(rule),
            })
        };
        let rules: Vec<_> = workflow.rules.iter().map(entry).collect();
        return output::json(&json!({ "level": "rules", "rule_count": rules.len(), "rules": rules }));
    }
    let summary = |rule: &Rule| match &rule.description {
        Some(description) => description.clone(),
        None if rule.is_group() => {
            format!("stands for {}", [patterns(rule, Side::Input), needs(rule)].concat().join(", "))
        }
        None if rule.is_task() => "a task".into(),
        None => format!("makes {}", patterns(rule, Side::Output).join(", ")),
    };
    output::table(workflow.rules.iter().map(|rule| [rule.name.clone(), summary(rule)]));
}

/// Serialises as its jobs, one at a time: a plan may have very many.
struct Plan<'a> {
    project: &'a Project,
    graph: &'a Graph,
    predictions: &'a [Prediction],
}

#[derive(Serialize)]
struct Document<'a> {
    level: &'a str,
    rule_count: usize,
    job_count: usize,
    source_count: usize,
    targets: Vec<Cow<'a, str>>,
    jobs: Plan<'a>,
}

#[derive(Serialize)]
struct PlannedJob<'a> {
    order: usize,
    #[serde(flatten)]
    job: JobEntry<'a>,
    status: &'static str,
    why: Option<String>,
}

/// A job, as `plan` and `explain` give it in JSON.
#[derive(Serialize)]
pub struct JobEntry<'a> {
    job_id: String,
    rule: &'a str,
    inputs: Vec<Cow<'a, str>>,
    outputs: Vec<Cow<'a, str>>,
    depends_on: Vec<String>,
    tags: BTreeMap<String, String>,
}

impl<'a> JobEntry<'a> {
    pub fn new(project: &'a Project, graph: &'a Graph, job: JobId) -> Self {
        let rule_job = project.rule_job(graph, job);
        let [inputs, outputs] = [Side::Input, Side::Output]
            .map(|side| rule_job.declared(side).map(|(file, _)| graph.paths[file].to_str_lossy()).collect());
        let depends_on = rule_job.node.deps.iter().map(|&dep| project.rule_job(graph, dep).id()).collect();
        Self { job_id: rule_job.id(), rule: &rule_job.rule.name, inputs, outputs, depends_on, tags: rule_job.tags() }
    }
}

impl Serialize for Plan<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.graph.ids().map(|job| {
            let (status, reason) = prediction::verb(&self.predictions[job.index()]);
            let why = reason.map(ToString::to_string);
            PlannedJob { order: job.index() + 1, job: JobEntry::new(self.project, self.graph, job), status, why }
        }))
    }
}
