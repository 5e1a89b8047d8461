//! `ox checkout` and `ox pull`: tracked data and recorded outputs in place, running nothing.

use super::flags::{JsonFlag, Targets, WorkflowArgs};
use super::progress::{self, Progress};
use super::tracked::{self, Selection};
use super::{handled, lock, output};
use crate::data::{self, Overwrite, Store, git::Git};
use crate::engine::{self, Handled, Locked};
use crate::error::{Error, ErrorKind, Result};
use crate::project::{Goal, Pinned, Project};
use crate::store::Access;
use crate::workspace::{Overlay, path};
use bstr::BString;
use serde::Serialize;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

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

/// What became of one tracked path.
#[derive(Serialize)]
struct Placed {
    path: String,
    /// `placed`, `removed`, `unchanged` or `refused`.
    outcome: &'static str,
    why: String,
}

/// With `is_pull`, a job among the default targets that has never had a result is no error.
pub fn run(args: Args, is_pull: bool) -> Result<ExitCode> {
    let ((location, store), typed) = (args.workflow.open_data()?, &args.targets.names);
    let overwrite = match (args.only_missing, args.force) {
        (true, _) => Overwrite::Nothing,
        (_, true) => Overwrite::Anything,
        _ => Overwrite::Own,
    };
    let selection = tracked::select(&store, &location, typed)?;
    store.workspace.sweep_staging();
    let progress = Progress::of_transfers(&location.invocation);
    let mut placed =
        if typed.is_empty() && !args.only_missing { remove_orphans(&store, args.force)? } else { Vec::new() };
    placed.extend(place(&store, &selection, overwrite));
    let new = placed.iter().filter(|it| it.outcome == "placed").map(|it| BString::from(&*it.path));
    if let Some(data) = Git(&location.invocation).unignored(&Vec::from_iter(new)).first() {
        let warning = Error::new(format!("git does not ignore `{data}`, and would add it"));
        output::warning(&warning.hint("`ox track` on that path puts its line back in .gitignore"));
    }
    if !args.json.is_set {
        let done = placed.iter().filter(|it| matches!(it.outcome, "placed" | "removed"));
        output::table(done.map(|it| [it.outcome.into(), it.path.clone(), it.why.clone()]));
    }

    let has_only_data =
        !placed.is_empty() && (!location.has_workflow() || (!typed.is_empty() && selection.folders.is_empty()));
    let mut jobs = Vec::new();
    if !(has_only_data && selection.others.is_empty()) {
        let project = args.workflow.open_beside_data(&location, Access::Write, !placed.is_empty())?;
        if let Some(mut goal) = selection.goal(&project, typed) {
            goal.options.checkout.clone_from(&args.checkout_mode);
            let checked_out = check_out(&project, &args, &goal, overwrite);
            super::gc::trim(&project);
            project.close();
            jobs = checked_out?;
        }
    }
    drop(progress);
    if is_pull && typed.is_empty() {
        let unmade: Vec<_> = jobs.extract_if(.., |(_, handled)| matches!(handled, Handled::Unrecorded(_))).collect();
        if let Some((first, _)) = unmade.first() {
            let warning =
                format!("no result is known for {}, such as `{first}`", super::words::count(unmade.len(), "job"));
            output::warning(&Error::new(warning).hint("`ox run` makes them"));
        }
    }
    let tally = |outcome| placed.iter().filter(|it| it.outcome == outcome).count();
    if !args.json.is_set && !placed.is_empty() {
        let [placed, unchanged, refused] = [tally("placed") + tally("removed"), tally("unchanged"), tally("refused")];
        output::line(format_args!("Tracked data: {placed} changed, {unchanged} unchanged, {refused} refused"));
    }
    let is_silent = jobs.is_empty() && !placed.is_empty() && !args.json.is_set;
    let code = if is_silent {
        ExitCode::SUCCESS
    } else {
        handled::report(jobs, "restored", args.json.is_set, Some(serde_json::json!(placed)))
    };
    if is_pull && !args.json.is_set {
        progress::print_transfers(&location.invocation);
    }
    Ok(if tally("refused") > 0 { ExitCode::FAILURE } else { code })
}

fn refused(data: &[u8], error: Error) -> Placed {
    output::error(&tracked::about(data, error.clone()));
    Placed { path: BString::from(data).to_string(), outcome: "refused", why: error.message.clone() }
}

fn place(store: &Store, selection: &Selection, overwrite: Overwrite) -> Vec<Placed> {
    let place = |(data, (version, members)): (&BString, &(Result<_>, Vec<BString>))| {
        let choices: Vec<_> = members.iter().map(|member| (member.clone(), true)).collect();
        let done = version.clone().and_then(|it| Ok((data::place(store, data, &it, &choices, overwrite)?, it)));
        done.map_or_else(
            |error| refused(data, error),
            |(placed, version)| {
                let what = match members.contains(&".".into()) {
                    true => tracked::amount(&version),
                    false => Vec::from_iter(members.iter().map(ToString::to_string)).join(", "),
                };
                let before =
                    placed.replaced.map(|old| format!("; it was {}", old.digest().short())).unwrap_or_default();
                let outcome = if placed.has_changed { "placed" } else { "unchanged" };
                Placed { path: data.to_string(), outcome, why: what + &before }
            },
        )
    };
    crate::sync::map_in_parallel(&Vec::from_iter(&selection.data), tracked::AT_ONCE, |entry| place(*entry))
}

/// Removes the data of pointers that have gone, unless git or another pointer has taken its path over.
fn remove_orphans(store: &Store, force: bool) -> Result<Vec<Placed>> {
    let (orphans, mut placed) = (data::orphans(store)?, Vec::new());
    let versioned = Git(&store.invocation).versioned(&orphans);
    let spared: foldhash::HashSet<_> = versioned.iter().flat_map(|file| path::with_ancestors(file)).collect();
    for data in &orphans {
        match data::remove_orphan(store, data, force, |file| spared.contains(file)) {
            Ok(version) => placed.extend(version.map(|version| {
                let why = format!("its pointer has gone; `ox get {} -o PATH` gives it back", version.digest().short());
                Placed { path: data.to_string(), outcome: "removed", why }
            })),
            Err(error) => placed.push(refused(data, error)),
        }
    }
    Ok(placed)
}

fn check_out(project: &Project, args: &Args, goal: &Goal, overwrite: Overwrite) -> Result<Vec<(String, Handled)>> {
    let file = lock::file(project, args.lockfile.as_deref());
    let locked = (args.lockfile.is_some() || project.workspace.stat(&file)?.is_there())
        .then(|| Locked::read(&project.workspace, &file))
        .transpose()?;
    let attempt = || engine::checkout(goal.request(project)?, locked.as_ref(), overwrite);
    match (attempt(), &locked) {
        (Err(error), Some(locked)) if error.kind() == ErrorKind::NotFound => {
            let overlay: Arc<dyn Overlay> = Arc::new(Pinned::new(&project.workspace, locked)?.ok_or(error)?);
            project.workspace.set_overlay(&overlay);
            attempt()
        }
        (done, _) => done,
    }
}
