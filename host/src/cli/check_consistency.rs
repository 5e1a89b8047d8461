//! `ox check-consistency`: oddities in the shape of a workflow.

use super::findings::Findings;
use super::flags::TargetArgs;
use crate::error::Result;
use crate::graph::consistency;
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(mut_args = super::flags::hide_sharing)]
pub struct Args {
    #[command(flatten)]
    common: TargetArgs,
}

pub fn run(Args { common: args }: Args) -> Result<ExitCode> {
    let mut findings = Findings::gather(&args.workflow, &args.targets.names)?;
    if let (Some(project), Some(graph)) = (&findings.project, &findings.graph)
        && project.snakefile.is_none()
    {
        findings.warnings.extend(consistency::warnings(&project.workflow, graph)?);
    }
    Ok(findings.report(args.json.is_set))
}
