//! `ox push`.

use super::output::{self, count};
use super::project::{WorkflowArgs, bytes};
use super::transfers;
use crate::engine;
use crate::error::Result;
use crate::store::Access;
use std::ffi::OsString;
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct Args {
    /// Files, rules, job ids or patterns [default: the rule `all`]
    #[arg(value_name = "TARGET")]
    targets: Vec<OsString>,
    #[command(flatten)]
    workflow: WorkflowArgs,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let project = args.workflow.open(Access::Read)?;
    let pushed = transfers::show_during(|| engine::push(&project, bytes(&args.targets)))?;
    if args.json {
        output::json(&pushed);
        return Ok(ExitCode::SUCCESS);
    }
    output::line(format_args!("Pushed {}.", count(pushed.uploaded, "result")));
    if pushed.present > 0 {
        output::line(format_args!("There already: {}.", count(pushed.present, "result")));
    }
    if pushed.stale > 0 {
        output::line(format_args!("Left out, not up to date: {}.", count(pushed.stale, "job")));
    }
    if pushed.withheld > 0 {
        output::line(format_args!(
            "Left out, of another scope, committed or not cached: {}.",
            count(pushed.withheld, "result")
        ));
    }
    Ok(ExitCode::SUCCESS)
}
