//! `ox cancel`: stopping jobs of a run that another process is making.

use super::flags::{FileArg, JsonFlag, assignment, bytes};
use super::output;
use crate::error::Result;
use crate::graph::RulePattern;
use crate::process::{Selection, cancel};
use crate::project::Location;
use bstr::BString;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("which").required(true).multiple(true))]
pub struct Args {
    /// Job ids or outputs
    #[arg(value_name = "JOB", group = "which", value_parser = bytes())]
    jobs: Vec<BString>,
    /// Every job of every run in this workspace
    #[arg(long, group = "which", conflicts_with_all = ["jobs", "rule"])]
    all: bool,
    /// This rule's jobs (a name or /regex/)
    #[arg(long, group = "which")]
    rule: Vec<String>,
    /// Only jobs whose tag or wildcard has this value
    #[arg(long = "where", value_name = "KEY=VALUE", value_parser = assignment, group = "which")]
    conditions: Vec<(String, String)>,
    /// Only in the run with this process id
    #[arg(long, value_name = "PID", group = "which")]
    session: Option<u32>,
    #[command(flatten)]
    json: JsonFlag,
    #[command(flatten)]
    file: FileArg,
}

pub fn run(args: Args) -> Result<()> {
    let Location { workspace, start, .. } = args.file.locate_results()?;
    args.rule.iter().try_for_each(|pattern| RulePattern::regex(pattern).map(drop))?;
    let selection = Selection { rules: args.rule, names: args.jobs, tags: args.conditions, start };
    let cancelled = cancel(&workspace, &selection, args.session)?;
    if args.json.is_set {
        output::json(&serde_json::json!({"cancelled": cancelled}));
    } else if cancelled.is_empty() {
        output::line("Nothing to cancel: no such job is running or waiting.");
    } else {
        output::lines(cancelled.iter().map(|job| format!("cancelled {job}")));
    }
    Ok(())
}
