//! `ox invalidate`: forgetting results, so that their jobs run again.

use super::flags::{JsonFlag, WorkflowArgs, bytes};
use super::output;
use super::words::count;
use crate::action::{Graph, Job};
use crate::engine::{self};
use crate::error::Result;
use crate::graph::{Index, RulePattern};
use crate::project::{Goal, Project};
use crate::store::Access;
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use serde_json::json;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("which").required(true).multiple(true))]
#[command(mut_args = super::flags::hide_remote)]
pub struct Args {
    /// Job ids, outputs or rules
    #[arg(value_name = "JOB", group = "which", value_parser = bytes())]
    jobs: Vec<BString>,
    /// The job that makes this output
    #[arg(long, value_name = "PATH", group = "which", value_parser = bytes())]
    output: Vec<BString>,
    /// This rule's jobs (a name or /regex/)
    #[arg(long, group = "which")]
    rule: Vec<String>,
    /// Every job
    #[arg(long, group = "which")]
    all: bool,
    /// Also the jobs that follow them
    #[arg(long)]
    cascade: bool,
    /// Leave their outputs in place
    #[arg(long)]
    keep_outputs: bool,
    /// Only list the jobs
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    json: JsonFlag,
    #[command(flatten)]
    workflow: WorkflowArgs,
}

/// The jobs of the default targets and of `named`, and of all else that was built here and can still be planned.
fn known_jobs(project: &Project, named: &[BString]) -> Result<Graph> {
    let usual = project.plan(&[]).unwrap_or_else(|error| {
        output::warning(&error.within("the default targets cannot be planned, so some of their jobs may be left out"));
        Graph::default()
    });
    let planned: Vec<_> = Job::all(&usual).map(|job| job.identity()).collect();
    let (snapshot, is_planned) = (project.snapshot()?, HashSet::from_iter(planned.iter().map(|identity| &**identity)));
    let as_target = |identity: &[u8]| {
        identity.strip_prefix(b"\0").map_or_else(|| project.workspace.absolute(identity), BString::from)
    };
    let index = Index::new(&project.workflow)?;
    let others =
        project.planner(&index).plannable(snapshot.identities().filter(|it| !is_planned.contains(it)).collect())?;
    let known = planned.iter().map(|identity| &**identity).chain(others);
    let targets = Vec::from_iter(known.map(as_target).chain(named.iter().cloned()));
    project.plan(&targets)
}

pub fn run(args: Args) -> Result<()> {
    let project = args.workflow.open(if args.dry_run { Access::Read } else { Access::Write })?;
    let named = [if args.jobs.is_empty() { args.jobs } else { project.qualify(&args.jobs) }, args.output].concat();
    let graph = known_jobs(&project, &named)?;
    let rules = RulePattern::new(&graph, &project.workflow, &args.rule)?;
    let mut marks = if args.all { vec![true; graph.jobs.len()] } else { rules.marks(&graph) };
    for name in &named {
        project.find(&graph, name)?.into_iter().for_each(|job| marks[job.index()] = true);
    }
    if args.cascade {
        graph.mark_downstream(&mut marks);
    }
    let jobs: Vec<_> = graph.ids().filter(|job| marks[job.index()]).collect();
    if !args.dry_run {
        engine::forget(&Goal::default().request(&project)?, &graph, &jobs, !args.keep_outputs)?;
        project.close();
    }

    let described = jobs.iter().map(|&job| Job::new(&graph, job));
    let described = described.map(|job| (job.id(), Vec::from_iter(job.shown_outputs().map(|it| it.to_str_lossy()))));
    if args.json.is_set {
        let jobs: Vec<_> = described.map(|(id, outputs)| json!({"job_id": id, "outputs": outputs})).collect();
        output::json(&json!({"dry_run": args.dry_run, "keep_outputs": args.keep_outputs, "jobs": jobs}));
    } else {
        let verb = if args.dry_run { "would forget" } else { "forgot" };
        output::table(described.map(|(id, outputs)| [verb.into(), id, outputs.join(" ")]));
        let tense = if args.dry_run { "would" } else { "will" };
        output::line(format_args!("{} {tense} run again.", count(jobs.len(), "job")));
    }
    Ok(())
}
