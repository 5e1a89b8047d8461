//! `ox gc --data`: removing old versions of tracked data. Also what `--keep-refs` names, for any `ox gc`.

use super::flags::JsonFlag;
use super::output;
use super::progress::Progress;
use super::words::{count, size};
use crate::data::{self, Version, git::Git};
use crate::error::{Error, Result};
use crate::key::Digest;
use crate::project::{Project, lock_at, pinned_key};
use bstr::BString;
use serde_json::json;
use std::time::Duration;

/// Data this young on a remote may be that of a commit which has yet to be made.
const GRACE: Duration = Duration::from_secs(7 * 24 * 3600);

/// The keys in the lock files of these commits.
pub fn kept_keys(project: &Project, refs: &[String]) -> Result<foldhash::HashSet<Digest>> {
    let (git, mut keys) = (Git(&project.invocation), foldhash::HashSet::default());
    for name in git.expand(refs)? {
        let jobs = lock_at(&git.commit(&name)?)?.into_iter().flat_map(|locked| locked.job.into_values());
        // The record of a job's own key leads to one that it has replaced.
        keys.extend(jobs.flat_map(|job| [pinned_key(project, &job), job.key.and_then(Digest::from_hex)]).flatten());
    }
    Ok(keys)
}

pub struct Request<'a> {
    pub refs: &'a [String],
    pub is_remote: bool,
    pub older_than: Option<Duration>,
    pub is_dry_run: bool,
}

pub fn run(
    project: &Project,
    Request { refs, is_remote, older_than, is_dry_run }: Request,
    json: &JsonFlag,
) -> Result<()> {
    if is_remote && refs.is_empty() {
        let error = Error::invalid("this would remove the data of every commit but the present one from the remote");
        return Err(error.hint("name the commits to keep, as in `--keep-refs main,'v*'`; `HEAD` keeps no other"));
    }
    if !is_remote && older_than.is_some() {
        return Err(Error::invalid("`--older-than` goes with `--data` only for the remote").hint("leave it out"));
    }
    let (store, git) = (&project.data, Git(&project.invocation));
    let mut kept = data::find(store)?.into_iter().map(|(data, it)| Ok((data, it?))).collect::<Result<Vec<_>>>()?;
    // Other workspaces in the same repository may share the remote.
    let mut neighbours = Vec::new();
    for name in git.expand(refs)? {
        kept.extend(git.commit(&name)?.pointers(|_| true)?);
        neighbours
            .extend(is_remote.then(|| git.whole_commit(&name)?.pointers(|_| true)).transpose()?.unwrap_or_default());
    }
    neighbours.extend(is_remote.then(|| git.whole_commit("HEAD")?.pointers(|_| true)).transpose()?.unwrap_or_default());
    let (progress, grace) = (Progress::of_transfers(&project.invocation), older_than.unwrap_or(GRACE));
    let done = match is_remote {
        true => data::collect_remote(store, [&kept, &neighbours], grace, is_dry_run)?,
        false => data::collect(store, &kept, is_dry_run)?,
    };
    drop(progress);
    let entries = |versions: &[(BString, Version)]| {
        let entry = |(data, it): &(BString, Version)| json!({ "path": data.to_string(), "digest": it.digest().to_string(), "size": it.size });
        Vec::from_iter(versions.iter().map(entry))
    };
    let document = json!({
        "dry_run": is_dry_run, "removed_blobs": done.files, "freed_size": done.size,
        "removed": entries(&done.removed), "only_copies": entries(&done.only_copies),
    });
    json.print(&document, || {
        let line = |verb: &'static str| {
            move |(data, it): &(BString, Version)| [verb.into(), it.digest().short(), data.to_string(), size(it.size)]
        };
        let removed = done.removed.iter().map(line(if is_dry_run { "would go" } else { "removed" }));
        output::table(removed.chain(done.only_copies.iter().map(line("kept"))));
        let (verb, place) = (
            if is_dry_run { "Would remove" } else { "Removed" },
            if is_remote { "the remote" } else { "this machine" },
        );
        let what = count(done.files, if is_remote { "object" } else { "file" });
        output::line(format_args!("{verb} {what} of tracked data from {place}: {}.", size(done.size)));
        if is_remote && older_than.is_none() {
            output::line("What was pushed in the last 7 days stays; `--older-than` sets another age.");
        }
        if !done.only_copies.is_empty() {
            let versions = count(done.only_copies.len(), "version");
            output::line(format_args!(
                "Kept {versions} that no remote is sure to have; `ox push --all` uploads those that were recorded here."
            ));
        }
    });
    Ok(())
}
