//! `ox query`: the jobs before, after or between others.

use super::flags::LocalArgs;
use super::output;
use crate::action::{Graph, Job};
use crate::error::Result;
use crate::graph::Query;
use crate::store::Access;
use bstr::BString;
use serde_json::json;

#[derive(clap::Args)]
pub struct Args {
    /// deps(X), rdeps(X) or allpaths(X, Y), where X and Y are job ids, rules or files
    #[arg(value_name = "EXPR")]
    expression: String,
    #[command(flatten)]
    common: LocalArgs,
}

pub fn run(args: Args) -> Result<()> {
    let query = Query::parse(&args.expression)?;
    let project = args.common.workflow.open(Access::Read)?;
    let workflow = &project.workflow;
    let answer = |graph: Graph| -> Result<Vec<String>> {
        let jobs = query.answer(&graph, workflow, &project.workspace.root, &project.location.start)?;
        Ok(jobs.into_iter().map(|job| Job::new(&graph, job).id()).collect())
    };
    let jobs = answer(project.plan(&[])?).or_else(|unknown| {
        // The query may name a job that the default targets do not need.
        let default = workflow.default_rule.map(|id| workflow.rule(id)).filter(|rule| !rule.is_task());
        let targets: Vec<_> =
            default.map(|rule| &*rule.name).into_iter().chain(query.names()).map(BString::from).collect();
        project.plan(&targets).and_then(answer).map_err(|_| unknown)
    })?;
    args.common.json.print(&json!({ "query": args.expression, "jobs": jobs }), || output::lines(&jobs));
    Ok(())
}
