//! `ox checkout`: recorded outputs back in place, running nothing.

use super::flags::{JsonFlag, Targets, WorkflowArgs};
use super::{handled, lock};
use crate::engine::{self, Locked, Overwrite};
use crate::error::Result;
use crate::store::Access;
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    targets: Targets,
    #[command(flatten)]
    workflow: WorkflowArgs,
    /// Leave every file that exists as it is
    #[arg(long, conflicts_with = "force")]
    only_missing: bool,
    /// Replace edited and protected files too; an edit is rescued first
    #[arg(long)]
    force: bool,
    /// The lock file [default: ox.lock, if there is one]
    #[arg(short, long, value_name = "PATH")]
    lockfile: Option<PathBuf>,
    /// How cached files are placed, as for `ox run`
    #[arg(long, value_name = "MODES", value_delimiter = ',')]
    checkout_mode: Option<Vec<String>>,
    #[command(flatten)]
    json: JsonFlag,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let project = args.workflow.open(Access::Write)?;
    let file = lock::file(&project, args.lockfile.as_deref());
    let locked = (args.lockfile.is_some() || project.workspace.stat(&file)?.is_there())
        .then(|| Locked::read(&project.workspace, &file))
        .transpose()?;
    let overwrite = match (args.only_missing, args.force) {
        (true, _) => Overwrite::Nothing,
        (_, true) => Overwrite::Anything,
        _ => Overwrite::Own,
    };
    let mut goal = args.targets.goal(&project);
    goal.options.checkout = args.checkout_mode;
    let jobs = engine::checkout(goal.request(&project)?, locked.as_ref(), overwrite);
    super::gc::trim(&project);
    project.close();
    Ok(handled::report(jobs?, "restored", args.json.is_set))
}
