//! `ox plan`: the rules of a workflow, or the jobs behind some targets and what a run would do with each.

use super::flags::{JsonFlag, Targets, WorkflowArgs};
use super::output;
use super::prediction;
use super::words::count;
use crate::action::{Graph, Job, JobId};
use crate::engine::{self, Prediction};
use crate::error::Result;
use crate::project::{Goal, Project};
use crate::snakemake;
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
        return list_rules(&project, args.json.is_set);
    }
    let graph = project.plan(&project.qualify(&args.targets.names))?;
    graph.warnings.iter().for_each(output::warning);
    let (graph, predictions) = engine::predict(&Goal::default().request(&project)?, graph)?;
    let source_count = graph.sources().len();
    if args.json.is_set {
        let files = graph.targets.iter().map(|&target| graph.paths[target].to_str_lossy());
        let tasks = graph.target_tasks.iter().map(|&task| Job::new(&graph, task).id().into());
        output::json(&Document {
            level: &args.level,
            rule_count: project.rule_count(),
            job_count: graph.jobs.len(),
            source_count,
            targets: files.chain(tasks).collect(),
            jobs: Plan { graph: &graph, predictions: &predictions },
        });
    } else {
        let (jobs, targets) = (count(graph.jobs.len(), "job"), count(graph.target_count(), "target"));
        output::line(format_args!("Plan: {jobs} for {targets}, from {}", count(source_count, "source")));
        prediction::list(&graph, &predictions, |_| true);
    }
    Ok(())
}

#[derive(Serialize)]
struct RuleEntry {
    description: Option<String>,
    inputs: Vec<String>,
    name: String,
    needs: Vec<String>,
    outputs: Vec<String>,
    /// The rule only stands for its inputs and its needs.
    #[serde(skip)]
    is_group: bool,
}

fn rules_of(workflow: &Workflow) -> Vec<RuleEntry> {
    let patterns = |rule: &Rule, side| Vec::from_iter(rule.declared(side).map(|file| file.pattern().to_string()));
    let entry = |rule: &Rule| RuleEntry {
        description: rule.description.clone(),
        inputs: patterns(rule, Side::Input),
        name: rule.name.clone(),
        needs: rule.needs.iter().map(|(id, _)| workflow.rule(*id).name.clone()).collect(),
        outputs: patterns(rule, Side::Output),
        is_group: rule.is_group(),
    };
    workflow.rules.iter().map(entry).collect()
}

fn list_rules(project: &Project, is_json: bool) -> Result<()> {
    let entry = |rule: &snakemake::Rule| RuleEntry {
        description: rule.description.clone(),
        inputs: rule.inputs.clone(),
        name: rule.name.clone(),
        needs: Vec::new(),
        outputs: rule.outputs.clone(),
        is_group: rule.is_group,
    };
    let rules = match &project.snakefile {
        Some(snakefile) => {
            project.plan(&[]).map(|_| snakefile.outline(|rules, _| rules.iter().map(entry).collect()))?
        }
        None => rules_of(&project.workflow),
    };
    let summary = |rule: &RuleEntry| match &rule.description {
        Some(description) => description.clone(),
        None if rule.is_group => format!("stands for {}", [&rule.inputs[..], &rule.needs].concat().join(", ")),
        None if rule.outputs.is_empty() => "a task".into(),
        None => format!("makes {}", rule.outputs.join(", ")),
    };
    match is_json {
        true => output::json(&json!({ "level": "rules", "rule_count": rules.len(), "rules": rules })),
        false => output::table(rules.iter().map(|rule| [rule.name.clone(), summary(rule)])),
    }
    Ok(())
}

/// Serialises as its jobs, one at a time: a plan may have very many.
struct Plan<'a> {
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
    pub fn new(graph: &'a Graph, job: JobId) -> Self {
        let (job, text) = (Job::new(graph, job), <[u8]>::to_str_lossy);
        let (inputs, outputs) = (job.shown_inputs().map(text).collect(), job.shown_outputs().map(text).collect());
        let depends_on = job.deps().map(|dep| dep.id()).collect();
        Self { job_id: job.id(), rule: &job.def.name, inputs, outputs, depends_on, tags: job.tags() }
    }
}

impl Serialize for Plan<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.graph.ids().map(|job| {
            let (status, reason) = prediction::verb(&self.predictions[job.index()]);
            let why = reason.map(ToString::to_string);
            PlannedJob { order: job.index() + 1, job: JobEntry::new(self.graph, job), status, why }
        }))
    }
}
