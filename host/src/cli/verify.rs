//! `ox verify`: checking each cached file against its name. Damage is repaired, but still fails the check.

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
    project.close();
    let summary = format!("Checked {}: {} damaged.", count(checked, "cached file"), damaged.len());
    args.json.print(&json!({ "checked": checked, "damaged": damaged }), || output::line(summary));
    Ok(if damaged.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
