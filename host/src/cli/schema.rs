//! `ox schema`: the workflow's keys, for an editor to check and complete.

use super::output;
use crate::error::Result;
use crate::workflow::SCHEMA;

#[derive(clap::Args)]
#[command(after_help = "Save it as ox.schema.json, and start the workflow with the line `#:schema ox.schema.json`.")]
pub struct Args {}

pub fn run(_: Args) -> Result<()> {
    output::line(SCHEMA.trim_end());
    Ok(())
}
