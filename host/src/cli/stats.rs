//! `ox stats`: what the cache holds, and what it has been worth.

use super::output;
use super::words::{count, size, took};
use crate::error::Result;
use crate::store::{Access, History, Rescue, RunEntry};
use serde::Serialize;

pub type Args = super::flags::LocalArgs;

#[derive(Serialize)]
struct CacheStats {
    dir: String,
    /// The sum of the cached files' lengths.
    size: u64,
    /// What `du` reports, and what `max_size` bounds.
    disk_size: u64,
    max_size: Option<u64>,
    results: usize,
    files: usize,
}

/// The counts are sums over the runs in the history.
#[derive(Serialize)]
struct Stats {
    caches: Vec<CacheStats>,
    rescued_size: u64,
    runs: usize,
    ran: usize,
    restored: usize,
    up_to_date: usize,
    /// The share of all those jobs that did not have to run.
    hit_rate: Option<f64>,
    /// How long the restored jobs had taken to run.
    saved_ms: u64,
    /// How long all the workspace's current results took to make, one after another.
    current_ms: u64,
}

pub fn run(args: Args) -> Result<()> {
    let project = args.workflow.open_cache(Access::Read)?;
    let caches = project.stores.caches.iter().map(|cache| {
        let (measure, results) = (cache.measure()?, cache.find_keys("").len());
        cache.check_index()?;
        Ok(CacheStats {
            dir: cache.name(),
            size: measure.size,
            disk_size: measure.disk_size,
            max_size: project.stores.max_size(cache),
            results,
            files: measure.files,
        })
    });
    let runs = History(&project.workspace).read()?;
    let sum = |field: fn(&RunEntry) -> usize| runs.iter().map(field).fold(0, usize::saturating_add);
    let (ran, skipped) = (sum(|run| run.succeeded).saturating_add(sum(|run| run.failed)), sum(|run| run.skipped));
    let restored = sum(|run| run.restored);
    let stats = Stats {
        caches: caches.collect::<Result<_>>()?,
        rescued_size: Rescue::new(&project.invocation).size()?,
        runs: runs.len(),
        ran,
        restored,
        up_to_date: skipped.saturating_sub(restored),
        hit_rate: (ran > 0 || skipped > 0).then(|| skipped as f64 / (ran as f64 + skipped as f64)),
        saved_ms: runs.iter().map(|run| run.saved_ms).fold(0, u64::saturating_add),
        current_ms: project.snapshot()?.rows().map(|row| row.duration_ms).sum(),
    };
    args.json.print(&stats, || print(&stats));
    Ok(())
}

fn print(stats: &Stats) {
    let mut rows = Vec::new();
    for cache in &stats.caches {
        let limit = cache.max_size.map(|most| format!(", of at most {}", size(most))).unwrap_or_default();
        let entries = format!("{} in {}", count(cache.results, "result"), count(cache.files, "file"));
        rows.extend([("cache", cache.dir.clone()), ("size", size(cache.disk_size) + &limit), ("entries", entries)]);
    }
    rows.extend((stats.rescued_size > 0).then(|| ("rescued", size(stats.rescued_size))));
    let Stats { ran, restored, up_to_date, .. } = stats;
    let jobs = format!("{ran} ran, {restored} restored and {up_to_date} up to date, in {}", count(stats.runs, "run"));
    rows.push(("jobs", jobs));
    rows.extend(stats.hit_rate.map(|rate| ("hit rate", format!("{:.0}% did not have to run", rate * 100.0))));
    let (restores, each_run) = (took(stats.saved_ms), took(stats.current_ms));
    rows.push(("time saved", format!("{restores} by restoring, and {each_run} by each run with nothing to do")));
    output::table(rows.into_iter().map(|(name, value)| [name.into(), value]));
}
