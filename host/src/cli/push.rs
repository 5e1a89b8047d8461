//! `ox push`: uploading the tracked data and the current results that the remote lacks.

use super::flags::TargetArgs;
use super::progress::{self, Progress};
use super::words::count;
use super::{output, tracked};
use crate::data::{self, State, Store, Version, git::Git};
use crate::engine::{self, Pushed};
use crate::error::{Error, Result};
use crate::store::Access;
use crate::sync::map_in_parallel;
use bstr::BString;
use serde::Serialize;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    common: TargetArgs,
    /// Also upload the tracked data of these branches, tags or commits, as in main,'v*'
    #[arg(long, value_name = "REFS", value_delimiter = ',', conflicts_with = "targets")]
    refs: Vec<String>,
    /// Also upload every version of tracked data that was recorded here and not pushed
    #[arg(long, conflicts_with = "targets")]
    all: bool,
    /// Download the tracked data that the remote has, and replace it if it is damaged
    #[arg(long)]
    verify: bool,
}

#[derive(Default, Serialize)]
struct Report {
    #[serde(flatten)]
    results: Pushed,
    /// Versions of tracked data.
    data_uploaded: usize,
    data_present: usize,
}

pub fn run(Args { common: args, refs, all, verify }: Args) -> Result<()> {
    let ((location, store), typed) = (args.workflow.open_data()?, &args.targets.names);
    let (selection, mut report) = (tracked::select(&store, &location, typed)?, Report::default());
    let (mut versions, mut errors) = (Vec::new(), Vec::new());
    for (data, (version, _)) in &selection.data {
        match version.clone().and_then(|version| Ok((version, data::state(&store, data, &version)?))) {
            Ok((version, state)) => {
                if matches!(state, State::Edited(_) | State::Diverged) {
                    let warning =
                        Error::new(format!("`{data}` has edits that are not recorded, and those are not pushed"));
                    output::warning(&warning.hint("`ox track` records them"));
                }
                versions.push((data.clone(), version));
            }
            Err(error) => errors.push(error),
        }
    }
    let git = Git(&location.invocation);
    for name in git.expand(&refs)? {
        versions.extend(git.commit(&name)?.pointers(|_| true)?);
    }
    versions.extend(if all { store.unpushed()? } else { Vec::new() });
    let mut seen = foldhash::HashSet::default();
    versions.retain(|(_, version)| seen.insert(*version));
    let has_data = !(versions.is_empty() && errors.is_empty());

    let progress = Progress::of_transfers(&location.invocation);
    errors.extend(push_data(&store, &versions, verify, &mut report)?);
    let has_only_data = has_data && selection.others.is_empty() && (!typed.is_empty() || !location.has_workflow());
    let mut results = || -> Result<bool> {
        let project = args.workflow.open_beside_data(&location, Access::Read, has_data)?;
        // The data may have a remote of its own, and the results none.
        let is_wanted = !(has_data && typed.is_empty() && project.stores.remotes.is_empty());
        let Some(goal) = selection.goal(&project, typed).filter(|_| is_wanted) else { return Ok(false) };
        report.results = engine::push(goal.request(&project)?)?;
        let hint = "`ox track` stores a file that no job makes, and `ox push` then uploads it";
        let unknown =
            |file| Error::invalid(format!("`{file}` is neither tracked data nor the output of a job")).hint(hint);
        errors.extend(super::commit::sources_among(&project, &goal)?.iter().map(unknown));
        Ok(true)
    };
    let has_results = if has_only_data && selection.folders.is_empty() { Ok(false) } else { results() };
    drop(progress);
    let has_results = match has_results {
        Err(error) if !has_data => return Err(error),
        other => other.map_err(|error| errors.push(error)).unwrap_or(false),
    };
    args.json.print(&report, || {
        print(&report, has_data, has_results);
        progress::print_transfers(&location.invocation);
        output::lines(tracked::unpushed(&store).filter(|_| typed.is_empty() && errors.is_empty()));
    });
    let mut seen = foldhash::HashSet::default();
    errors.retain(|error| seen.insert(error.message.clone()));
    Error::all(errors)
}

/// Gives the errors of single versions.
fn push_data(store: &Store, versions: &[(BString, Version)], verify: bool, report: &mut Report) -> Result<Vec<Error>> {
    if versions.is_empty() {
        return Ok(Vec::new());
    }
    let (remote, mut errors) = (store.remote()?, Vec::new());
    remote.check_writable().and_then(|()| remote.check_format())?;
    let push = |(data, version): &(BString, Version)| data::push(store, data, version, verify);
    for ((data, _), pushed) in versions.iter().zip(map_in_parallel(versions, tracked::AT_ONCE, push)) {
        match pushed {
            Ok(true) => report.data_uploaded += 1,
            Ok(false) => report.data_present += 1,
            Err(error) => errors.push(error.within(format_args!("`{data}` is not pushed"))),
        }
    }
    remote.flush()?;
    if remote.may_evict() && report.data_uploaded > 0 {
        let warning =
            Error::new(format!("the remote `{}` may drop what it holds, so it is no backup", remote.address()));
        output::warning(&warning.hint("if it does not, set `remote_may_evict = false` in `[data]`"));
    }
    Ok(errors)
}

fn print(Report { results, data_uploaded, data_present }: &Report, has_data: bool, has_results: bool) {
    if has_data {
        output::line(format_args!("Tracked data: {data_uploaded} pushed, {data_present} there already."));
    }
    if has_results {
        output::line(format_args!("Pushed {}.", count(results.uploaded, "result")));
    }
    let others = [
        ("There already", results.present, "result"),
        ("Left out, not up to date", results.stale, "job"),
        ("Left out, of another scope, committed or not cached", results.withheld, "result"),
    ];
    for (label, number, noun) in others.into_iter().filter(|(_, number, _)| *number > 0) {
        output::line(format_args!("{label}: {}.", count(number, noun)));
    }
}
