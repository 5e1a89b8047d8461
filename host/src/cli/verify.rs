//! `ox verify`: checking each cached file against its name. Damage is repaired, but still fails the check.

use super::flags::{JsonFlag, WorkflowArgs};
use super::output;
use super::words::count;
use crate::error::Result;
use crate::store::Access;
use serde_json::json;
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(mut_args = super::flags::hide_sharing)]
pub struct Args {
    #[command(flatten)]
    workflow: WorkflowArgs,
    #[command(flatten)]
    json: JsonFlag,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let project = args.workflow.open(Access::Write)?;
    let (mut checked, mut damaged) = (0, Vec::new());
    for cache in &project.stores.caches {
        let (all, dropped) = cache.verify()?;
        checked += all;
        damaged.extend(dropped.iter().map(ToString::to_string));
    }
    project.close();
    if args.json.is_set {
        output::json(&json!({ "checked": checked, "damaged": damaged }));
    } else {
        output::line(format_args!("Checked {}: {} damaged.", count(checked, "cached file"), damaged.len()));
    }
    Ok(if damaged.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
