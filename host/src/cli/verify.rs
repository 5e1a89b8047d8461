//! `ox verify`: checking each cached or stored file against its name. Damage is repaired, but still fails the check.

use super::output;
use super::words::count;
use crate::error::Result;
use crate::store::Access;
use serde_json::json;
use std::process::ExitCode;

pub type Args = super::flags::LocalArgs;

pub fn run(args: Args) -> Result<ExitCode> {
    let project = args.workflow.open_cache(Access::Write)?;
    let (mut checked, mut damaged) = (0, Vec::new());
    for cache in &project.stores.caches {
        let (all, dropped) = cache.verify()?;
        checked += all;
        damaged.extend(dropped.iter().map(ToString::to_string));
    }
    let (stored, lost) = crate::data::verify(&project.data)?;
    let data = if stored > 0 { format!(" and {} of tracked data", count(stored, "file")) } else { String::new() };
    damaged.extend(lost.iter().map(ToString::to_string));
    project.close();
    let summary = format!("Checked {}{data}: {} damaged.", count(checked, "cached file"), damaged.len());
    checked += stored;
    args.json.print(&json!({ "checked": checked, "damaged": damaged }), || output::line(summary));
    Ok(if damaged.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
