//! `ox explain`: the chain of jobs behind a file, from the last one back to the sources.

use super::flags::{LocalArgs, bytes};
use super::output;
use super::plan::JobEntry;
use crate::action::{Graph, Job, JobId};
use crate::error::Result;
use crate::store::Access;
use bstr::{BString, ByteSlice};
use serde_json::json;

#[derive(clap::Args)]
pub struct Args {
    /// A file, or any other target
    #[arg(value_name = "PATH", value_parser = bytes())]
    target: BString,
    #[command(flatten)]
    common: LocalArgs,
}

pub fn run(args: Args) -> Result<()> {
    let project = args.common.workflow.open(Access::Read)?;
    let graph = project.plan(&project.qualify(std::slice::from_ref(&args.target)))?;
    graph.warnings.iter().for_each(output::warning);
    let (target, is_source) = (args.target.to_str_lossy(), graph.jobs.is_empty() && !graph.targets.is_empty());
    if args.common.json.is_set {
        let jobs: Vec<_> = graph.ids().rev().map(|job| JobEntry::new(&graph, job)).collect();
        let sources: Vec<_> = graph.sources().into_iter().map(|source| graph.paths[source].to_str_lossy()).collect();
        output::json(&json!({ "target": target, "is_source": is_source, "jobs": jobs, "sources": sources }));
    } else if is_source {
        output::lines([format!("`{target}` is a source: no job makes it")]);
    } else if graph.jobs.is_empty() {
        output::lines([format!("`{target}` needs no job")]);
    } else {
        output::lines(graph.ids().rev().flat_map(|job| describe(&graph, job)));
    }
    Ok(())
}

fn describe(graph: &Graph, job: JobId) -> Vec<String> {
    let (job, id) = (Job::new(graph, job), |job| Job::new(graph, job).id());
    let place = job.def.span.as_ref().map(|span| format!("  ({span})")).unwrap_or_default();
    let mut lines = vec![job.id() + &place];
    lines.extend(job.node.outputs.iter().map(|&output| format!("  makes  {}", graph.paths[output].as_bstr())));
    lines.extend(job.node.inputs.iter().map(|input| graph.paths[input.path].as_bstr()).map(|file| {
        match graph.output_above(file) {
            Some((_, producer)) => format!("  reads  {file}  (from {})", id(producer)),
            None => format!("  reads  {file}  (source)"),
        }
    }));
    lines.extend(job.node.extra().tasks.iter().map(|&task| format!("  needs  {}", id(task))));
    lines
}
