//! `ox clean`: dropping what `ox` keeps for itself. Outputs are never touched.

use super::flags::{JsonFlag, WorkflowArgs};
use super::output;
use super::words::size;
use crate::error::{Error, Result};
use crate::process::Log;
use crate::project::Project;
use crate::store::{Access, History, Limits, Rescue};
use crate::workspace::Kind;
use serde::Serialize;
use serde_json::json;

#[derive(clap::Args)]
#[command(
    after_help = "With no flag it drops logs, the stamps of files that are gone, and cached files that no result needs."
)]
#[command(mut_args = super::flags::hide_sharing)]
pub struct Args {
    #[command(flatten)]
    workflow: WorkflowArgs,
    /// Empty the cache, without asking; symlinked outputs become copies first
    #[arg(long)]
    cache: bool,
    /// Remove rescued content for good, without asking
    #[arg(long)]
    rescued: bool,
    /// Also forget which jobs are up to date; the cache will still know
    #[arg(long)]
    state: bool,
    /// Also drop the state, the history and the whole cache, but no rescued content
    #[arg(long)]
    all: bool,
    /// Leave logs, state and history alone
    #[arg(long, conflicts_with_all = ["state", "state_only"])]
    cache_only: bool,
    /// Leave the cache alone
    #[arg(long, conflicts_with = "cache")]
    state_only: bool,
    /// Do not ask
    #[arg(short, long)]
    yes: bool,
    /// Go ahead even while a run is in progress
    #[arg(long)]
    force: bool,
    /// Show what would go, and drop nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    json: JsonFlag,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Part {
    Logs,
    Stamps,
    State,
    History,
    Orphans,
    Cache,
    Rescued,
}

impl Args {
    /// Whether the user named all that is to go, so that there is nothing to ask.
    fn is_exact(&self) -> bool {
        (self.cache || self.rescued) && !self.state && !self.all
    }

    fn parts(&self) -> Vec<Part> {
        let (in_state, in_cache) = (!self.is_exact() && !self.cache_only, !self.is_exact() && !self.state_only);
        let empties_cache = self.cache || (in_cache && self.all);
        let choices = [
            (Part::Logs, in_state),
            (if self.state || self.all { Part::State } else { Part::Stamps }, in_state),
            (Part::History, in_state && self.all),
            (Part::Orphans, in_cache && !empties_cache),
            (Part::Cache, empties_cache),
            (Part::Rescued, self.rescued),
        ];
        choices.into_iter().filter_map(|(part, is_chosen)| is_chosen.then_some(part)).collect()
    }
}

pub fn run(args: Args) -> Result<()> {
    let project = args.workflow.open_cache(if args.dry_run { Access::Read } else { Access::Write })?;
    let parts = args.parts();
    if !args.dry_run && !args.force && parts.contains(&Part::Logs) && crate::process::live_runs(&project.workspace)? > 0
    {
        return Err(Error::new("a run is in progress in this workspace").hint("wait for it, or add `--force`"));
    }
    if !args.dry_run && !args.yes && !args.is_exact() {
        confirm(&parts)?;
    }
    let sizes = parts.iter().map(|part| part.clean(&project, args.dry_run)).collect::<Result<Vec<_>>>()?;
    project.close();
    if args.json.is_set {
        output::json(
            &json!({ "dry_run": args.dry_run, "dropped": parts, "freed_size": sizes.iter().flatten().sum::<u64>() }),
        );
    } else {
        let verb = if args.dry_run { "Would drop" } else { "Dropped" };
        let amounts = sizes.iter().map(|bytes| bytes.map(|bytes| format!(" ({})", size(bytes))).unwrap_or_default());
        output::lines(parts.iter().zip(amounts).map(|(part, amount)| format!("{verb} {}{amount}.", part.words())));
    }
    Ok(())
}

fn confirm(parts: &[Part]) -> Result<()> {
    let list: String = parts.iter().map(|part| format!("\n  {}", part.words())).collect();
    output::message(format_args!("This drops:{list}\nGo ahead? [y/N]"));
    match std::io::stdin().lines().next() {
        Some(Ok(answer)) if matches!(&*answer.trim().to_lowercase(), "y" | "yes") => Ok(()),
        _ => Err(Error::new("nothing was dropped").hint("answer `y`, or add `--yes`")),
    }
}

impl Part {
    fn words(self) -> &'static str {
        match self {
            Self::Logs => "the logs",
            Self::Stamps => "the stamps of files that are gone",
            Self::State => "the state",
            Self::History => "the history",
            Self::Orphans => "cached files that no result needs",
            Self::Cache => "the whole cache",
            Self::Rescued => "all rescued content",
        }
    }

    /// Gives the bytes that this frees, where that is known.
    fn clean(self, project: &Project, dry_run: bool) -> Result<Option<u64>> {
        let (workspace, mut freed) = (&project.workspace, 0);
        match self {
            Self::Stamps | Self::State | Self::History if dry_run => return Ok(None),
            Self::Stamps => return project.state.prune().map(|()| None),
            Self::State => return project.state.clear().map(|()| None),
            Self::History => return History(&project.workspace).clear().map(|()| None),
            Self::Logs => {
                for job in Log::jobs(workspace)?.iter().filter(|job| !Log::is_growing(workspace, job)) {
                    let log = Log::path(job);
                    let stat = workspace.stat(&log)?;
                    // A log is a plain file, so anything else of such a name is somebody else's.
                    if stat.kind != Kind::File || stat.is_link {
                        continue;
                    }
                    freed += stat.stamp.size;
                    if !dry_run {
                        project.workspace.place(&log)?.remove()?;
                    }
                }
            }
            Self::Orphans | Self::Cache => {
                let limits = Limits { max_size: (self == Self::Cache).then_some(0), dry_run, ..Limits::default() };
                for cache in &project.stores.caches {
                    let done = if self == Self::Cache && !dry_run { cache.clear()? } else { cache.collect(&limits)? };
                    freed += done.size_before - done.size_after;
                }
            }
            Self::Rescued => {
                let rescue = Rescue::new(&project.invocation);
                freed = rescue.size()?;
                if !dry_run {
                    rescue.remove_all()?;
                }
            }
        }
        Ok(Some(freed))
    }
}
