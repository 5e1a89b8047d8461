//! `ox lint`: all that can be found wrong with a workflow without running it.

use super::findings::Findings;
use crate::error::Result;
use std::process::ExitCode;

pub type Args = super::flags::LocalArgs;

pub fn run(args: Args) -> Result<ExitCode> {
    let mut findings = Findings::gather(&args.workflow, &[])?;
    findings.load_plugins()?;
    findings.warnings.extend(findings.project.iter().flat_map(|project| project.workflow.lint()));
    Ok(findings.report(args.json.is_set))
}
