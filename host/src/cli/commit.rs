//! `ox commit`: accepting the present outputs after a change that cannot have altered them.

use super::flags::TargetArgs;
use super::{handled, output};
use crate::engine;
use crate::error::{Error, Result};
use crate::project::{Goal, Project};
use crate::store::Access;
use bstr::{BString, ByteSlice};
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
    let goal = args.targets.goal(&project);
    for file in sources_among(&project, &goal)? {
        let warning = Error::new(format!("no job makes `{file}`, so there is nothing to commit for it"));
        output::warning(&warning.hint("`ox track` stores and records data"));
    }
    let outdated = project.snakefile.as_ref().map(|snakefile| snakefile.outdated(&goal.targets)).transpose()?;
    let jobs = engine::commit(&goal.request(&project)?, outdated.as_ref());
    super::gc::trim(&project);
    project.close();
    Ok(handled::report(jobs?, "committed", args.json.is_set, None))
}

/// The files that the user has named as targets, and that no job makes.
pub fn sources_among(project: &Project, goal: &Goal) -> Result<Vec<BString>> {
    let is_file = |typed: &&BString| project.workflow.find_rules(&typed.to_str_lossy()).is_empty();
    let files: Vec<_> = goal.targets.iter().filter(is_file).cloned().collect();
    if files.is_empty() || project.snakefile.is_some() {
        return Ok(Vec::new());
    }
    let graph = project.plan(&files)?;
    let targets = graph.targets.iter().map(|target| graph.path(*target));
    Ok(targets.filter(|file| graph.output_above(file).is_none()).map(Into::into).collect())
}
