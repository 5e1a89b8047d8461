//! `ox gc`: shrinking the workflow's caches.

use super::flags::{JsonFlag, WorkflowArgs};
use super::words::{count, size};
use super::{gc_data, output};
use crate::error::{Error, Result};
use crate::project::Project;
use crate::store::{Access, Collection, Excess, Limits, Rescue};
use crate::workflow::units;
use serde_json::json;
use std::time::Duration;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    workflow: WorkflowArgs,
    /// Evict results until the cache takes no more of the disk than this, as in 10G
    /// [default: max_size in [cache], or a tenth of the disk]
    #[arg(long, value_name = "SIZE", value_parser = |text: &str| units::size(text).map_err(with_hint))]
    max_cache_size: Option<u64>,
    /// Evict results that have not been used for this long, as in 12h or 30d
    #[arg(long, value_name = "AGE", value_parser = |text: &str| units::duration(text, "d").map_err(with_hint))]
    older_than: Option<Duration>,
    /// Shrink this run's scope of the remote instead, oldest results first
    #[arg(long)]
    remote: bool,
    /// Remove old versions of tracked data instead: here those that the remote has, or with --remote there
    #[arg(long, conflicts_with = "max_cache_size")]
    data: bool,
    /// Keep all that the pointers and lock files of these branches, tags or commits name, as in main,'v*'
    #[arg(long, value_name = "REFS", value_delimiter = ',')]
    keep_refs: Vec<String>,
    /// Show what would go, and remove nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    json: JsonFlag,
}

fn with_hint(error: Error) -> String {
    error.hint.iter().fold(error.to_string(), |message, hint| format!("{message}; {hint}"))
}

pub fn run(args: Args) -> Result<()> {
    let project = args.workflow.open_cache(if args.dry_run { Access::Read } else { Access::Write })?;
    if args.data {
        let Args { remote: is_remote, older_than, dry_run: is_dry_run, .. } = args;
        return gc_data::run(
            &project,
            gc_data::Request { refs: &args.keep_refs, is_remote, older_than, is_dry_run },
            &args.json,
        );
    }
    let (current, kept) = (project.snapshot()?.keys().collect(), gc_data::kept_keys(&project, &args.keep_refs)?);
    let mut limits = Limits { max_size: None, max_age: args.older_than, current, kept, dry_run: args.dry_run };
    let mut total = Collection::default();
    if args.remote {
        limits.max_size = args.max_cache_size;
        for remote in project.stores.some_remotes(!args.dry_run)? {
            total += remote.collect(&limits)?;
        }
        report(&args, &total, 0);
        return Ok(());
    }
    for cache in &project.stores.caches {
        limits.max_size = args.max_cache_size.or_else(|| project.stores.max_size(cache));
        total += cache.collect(&limits)?;
    }
    let rescue = Rescue::new(&project.invocation);
    let expired = if args.dry_run { 0 } else { rescue.remove_expired()? };
    if expired > 0 && !args.json.is_set {
        output::line(format_args!("Removed {} of rescued content that had expired.", count(expired, "piece")));
    }
    project.close();
    report(&args, &total, rescue.size()?);
    Ok(())
}

/// Keeps the caches within `max_size`, for the end of a command that may have added to them.
pub fn trim(project: &Project) {
    excesses(project).iter().for_each(output::warning);
}

/// Does the same, and leaves its warnings to the caller.
pub fn excesses(project: &Project) -> Vec<Error> {
    let warning = |excess: &Excess| {
        let hint =
            if excess.linked > 0 { "raise `max_size`, or use another checkout mode" } else { "raise `max_size`" };
        Error::new(format!("the cache {}", explain(excess))).hint(hint)
    };
    match project.stores.trim(&project.state) {
        Ok(excesses) => excesses.iter().map(warning).collect(),
        Err(error) => vec![error.within("cannot shrink the cache")],
    }
}

/// Says why a cache stays above its limit, from its name on.
fn explain(excess: &Excess) -> String {
    let parts = [
        (excess.linked, "files that symlinked outputs lead to"),
        (excess.in_use, "files that a running build may need"),
        (excess.kept, "the results of `--keep-refs`"),
        (excess.unknown, "files that are damaged or are not ox's"),
        (excess.overhead, "its index and folders"),
    ];
    let parts =
        parts.iter().filter(|(bytes, _)| *bytes > 0).map(|(bytes, what)| format!("{} for {what}", size(*bytes)));
    let (cache, most) = (&excess.cache, size(excess.max_size));
    format!("`{cache}` cannot shrink to {most}: it still takes {}", Vec::from_iter(parts).join(", "))
}

fn report(args: &Args, total: &Collection, rescued_size: u64) {
    let evicted =
        total.evicted.iter().map(|result| (result, Vec::from_iter(result.files.iter().map(ToString::to_string))));
    if args.json.is_set {
        let evicted: Vec<_> = evicted
            .map(|(result, files)| json!({ "job_id": result.job, "files": files, "size": result.size }))
            .collect();
        return output::json(&json!({
            "dry_run": args.dry_run, "size_before": total.size_before, "size_after": total.size_after,
            "removed_blobs": total.removed_blobs, "evicted": evicted, "rescued_size": rescued_size,
            "disk_before": total.disk_before, "disk_after": total.disk_after, "over_limit": total.excesses,
        }));
    }
    if args.dry_run {
        output::table(evicted.map(|(result, files)| [size(result.size), result.job.clone(), files.join(", ")]));
    }
    let (results, files) = (count(total.evicted.len(), "result"), count(total.removed_blobs, "file"));
    let (before, after) = (size(total.disk_before), size(total.disk_after));
    let what = if args.remote { "the remote's scope" } else { "the cache" };
    output::line(match args.dry_run {
        _ if total.evicted.is_empty() && total.removed_blobs == 0 => {
            format!("Nothing to remove: {what} holds {after}.")
        }
        true => format!("Would remove {results} and {files}: {what} would go from {before} to {after}."),
        false => format!("Removed {results} and {files}: {what} went from {before} to {after}."),
    });
    output::lines(total.excesses.iter().map(|excess| format!("The cache {}.", explain(excess))));
    for file in &total.foreign {
        output::line(format_args!(
            "Files that ox did not make, such as `{}`, stay and are not counted.",
            file.display()
        ));
    }
    if rescued_size > 0 {
        output::line(format_args!("Rescued content takes {}; `ox clean --rescued` removes it.", size(rescued_size)));
    }
}
