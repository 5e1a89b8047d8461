//! `ox push`: uploading the current results that the remote lacks.

use super::flags::{JsonFlag, Targets, WorkflowArgs};
use super::output;
use super::progress::Progress;
use super::words::count;
use crate::engine;
use crate::error::Result;
use crate::store::Access;
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    targets: Targets,
    #[command(flatten)]
    workflow: WorkflowArgs,
    #[command(flatten)]
    json: JsonFlag,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let project = args.workflow.open(Access::Read)?;
    let progress = Progress::of_transfers(&project.invocation);
    let pushed = engine::push(args.targets.goal(&project).request(&project)?)?;
    drop(progress);
    if args.json.is_set {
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
