//! `ox test`: whether some targets could be built.

use super::findings::Findings;
use super::flags::{JsonFlag, Targets, WorkflowArgs};
use crate::action::Job;
use crate::error::Result;
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(after_help = "To run a rule named `test`, use `ox run test`.")]
#[command(mut_args = super::flags::hide_sharing)]
pub struct Args {
    #[command(flatten)]
    targets: Targets,
    #[command(flatten)]
    workflow: WorkflowArgs,
    /// Also list the jobs, in order
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    json: JsonFlag,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let mut findings = Findings::gather(&args.workflow, &args.targets.names)?;
    if let (Some(graph), true) = (&findings.graph, args.dry_run) {
        findings.order = Some(Job::all(graph).map(|job| job.id()).collect());
    }
    Ok(findings.report(args.json.is_set))
}
