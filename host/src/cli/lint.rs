//! `ox lint`: all that can be found wrong with a workflow without running it.

use super::findings::Findings;
use super::flags::{JsonFlag, WorkflowArgs};
use crate::error::Result;
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(mut_args = super::flags::hide_sharing)]
pub struct Args {
    #[command(flatten)]
    workflow: WorkflowArgs,
    #[command(flatten)]
    json: JsonFlag,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let mut findings = Findings::gather(&args.workflow, &[])?;
    findings.load_plugins()?;
    findings.warnings.extend(findings.project.iter().flat_map(|project| project.workflow.lint()));
    Ok(findings.report(args.json.is_set))
}
