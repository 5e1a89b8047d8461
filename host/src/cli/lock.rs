//! `ox lock`: writing `ox.lock`, and checking the workspace against it.

use super::flags::{JsonFlag, TargetArgs, hide_remote, hide_sharing};
use super::output;
use super::words::count;
use crate::engine::{self, Locked, LockedJob};
use crate::error::{Error, Result};
use crate::project::{Goal, LOCK_FILE, Project};
use crate::store::Access;
use bstr::BString;
use serde_json::json;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Write each job's code, params, inputs and outputs to the lock file
    #[command(mut_args = hide_remote)]
    Generate {
        /// Where to write it [default: ox.lock]
        #[arg(short, long, value_name = "PATH")]
        output: Option<PathBuf>,
        #[command(flatten)]
        common: TargetArgs,
    },
    /// Exit with 1 if the workspace differs from the lock file
    #[command(mut_args = hide_sharing)]
    Verify {
        /// The lock file [default: ox.lock]
        #[arg(short, long, value_name = "PATH")]
        lockfile: Option<PathBuf>,
        #[command(flatten)]
        common: TargetArgs,
    },
}

/// The lock file's path, from the workspace's root.
pub fn file(project: &Project, typed: Option<&Path>) -> BString {
    typed.map_or(LOCK_FILE.into(), |typed| project.location.resolve(typed))
}

pub fn run(args: Args) -> Result<ExitCode> {
    let (Command::Generate { output: typed, common } | Command::Verify { lockfile: typed, common }) = &args.command;
    let project = common.workflow.open(Access::Read)?;
    let (file, goal) = (file(&project, typed.as_deref()), common.targets.goal(&project));
    match args.command {
        Command::Generate { .. } => generate(&project, &goal, &file, &common.json),
        Command::Verify { .. } => verify(&project, &goal, &file, &common.json),
    }
}

fn generate(project: &Project, goal: &Goal, file: &BString, json: &JsonFlag) -> Result<ExitCode> {
    Locked::refuse_newer(&project.workspace, file)?;
    let locked = engine::lock(goal.request(project)?)?;
    project.workspace.place(file)?.write(locked.to_string().as_bytes())?;
    let unbuilt: Vec<_> = locked.job.iter().filter(|(_, job)| job.key.is_none()).map(|(id, _)| id).collect();
    if let Some(first) = unbuilt.first() {
        let warning = format!(
            "no outputs are locked for {} without a current result, such as `{first}`",
            count(unbuilt.len(), "job")
        );
        output::warning(&Error::new(warning).hint("`ox run` first, so that `ox checkout` can work from the lock file"));
    }
    let document = json!({ "path": file.to_string(), "job_count": locked.job.len(), "without_result": unbuilt });
    json.print(&document, || output::lines([format!("Wrote {} to {file}.", count(locked.job.len(), "job"))]));
    Ok(ExitCode::SUCCESS)
}

/// Brings `ox.lock` up to date after a run for this goal, if the workflow asks for that and the file exists. A run for
/// part of the default targets leaves the other jobs' entries.
pub fn update(project: &Project, goal: &Goal, ran: &foldhash::HashSet<String>) -> Result<()> {
    let file = LOCK_FILE.as_bytes();
    if !project.workflow.updates_lock || !project.workspace.exists(file) {
        return Ok(());
    }
    Locked::refuse_newer(&project.workspace, file)?;
    project.refresh();
    let mut new =
        engine::lock(Goal { options: goal.options.clone(), ..Goal::of(goal.targets.clone()) }.request(project)?)?;
    let old = match Locked::read(&project.workspace, file) {
        Err(_) if goal.targets.is_empty() => None,
        old => Some(old?),
    };
    let before = old.as_ref().map(Locked::to_string);
    let is_rival = |(id, job): &(&String, &LockedJob)| {
        let differs = |now: &LockedJob| now.key.is_some() && now.key == job.key && now.output != job.output;
        new.job.get(*id).is_some_and(differs) && !ran.contains(*id)
    };
    if let Some((id, _)) = old.iter().flat_map(|old| &old.job).find(is_rival) {
        let warning =
            Error::new(format!("`{LOCK_FILE}` pins another run's result for job `{id}`, and is left as it is"));
        output::warning(&warning.hint("`ox checkout` restores that result, and `ox lock generate` pins this one"));
        return Ok(());
    }
    let outputs: foldhash::HashSet<_> = new.job.values().flat_map(|job| job.output.keys().cloned()).collect();
    for (id, job) in old.into_iter().flat_map(|old| old.job) {
        let stays = match new.job.get(&id) {
            // This workspace knows no result, and the pinned one is still that job's.
            Some(now) => {
                now.key.is_none()
                    && !ran.contains(&id)
                    && (&now.code, &now.setup, &now.param, &now.input)
                        == (&job.code, &job.setup, &job.param, &job.input)
            }
            None => !goal.targets.is_empty() && !job.output.keys().any(|file| outputs.contains(file)),
        };
        new.job.extend(stays.then_some((id, job)));
    }
    match new.to_string() {
        text if Some(&text) == before.as_ref() => Ok(()),
        text => project.workspace.place(file)?.write(text.as_bytes()),
    }
}

fn verify(project: &Project, goal: &Goal, file: &BString, json: &JsonFlag) -> Result<ExitCode> {
    let locked = Locked::read(&project.workspace, file)?;
    let drift = engine::drift(goal.request(project)?, &locked, goal.targets.is_empty())?;
    if json.is_set {
        output::json(&json!({ "path": file.to_string(), "matches": drift.is_empty(), "drift": drift }));
    } else {
        output::lines(drift.iter().map(|drift| format!("{}: {}", drift.job_id, drift.what)));
        output::lines([match drift.len() {
            0 => format!("The workspace matches {file}."),
            differences => format!("{} from {file}.", count(differences, "difference")),
        }]);
    }
    Ok(ExitCode::from(u8::from(!drift.is_empty())))
}
