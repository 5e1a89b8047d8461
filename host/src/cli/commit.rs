//! `ox commit`: accepting the present outputs after a change that cannot have altered them.

use super::flags::TargetArgs;
use super::handled;
use crate::engine;
use crate::error::Result;
use crate::store::Access;
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(after_help = "The jobs before each target are accepted too.")]
#[command(mut_args = super::flags::hide_remote)]
pub struct Args {
    #[command(flatten)]
    common: TargetArgs,
}

pub fn run(Args { common: args }: Args) -> Result<ExitCode> {
    let project = args.workflow.open(Access::Write)?;
    let jobs = engine::commit(&args.targets.goal(&project).request(&project)?);
    super::gc::trim(&project);
    project.close();
    Ok(handled::report(jobs?, "committed", args.json.is_set))
}
