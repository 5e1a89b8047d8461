//! `ox untrack`: removing pointers. The data stays.

use super::flags::{JsonFlag, WorkflowArgs, bytes, hide_sharing};
use super::{output, tracked};
use crate::data;
use crate::error::{Error, Result};
use bstr::BString;

#[derive(clap::Args)]
#[command(mut_args = hide_sharing)]
pub struct Args {
    /// Tracked files or folders
    #[arg(value_name = "PATH", value_parser = bytes(), required = true)]
    paths: Vec<BString>,
    #[command(flatten)]
    workflow: WorkflowArgs,
    #[command(flatten)]
    json: JsonFlag,
}

pub fn run(args: Args) -> Result<()> {
    let ((location, store), mut done, mut errors) = (args.workflow.open_data()?, Vec::new(), Vec::new());
    for data in args.paths.iter().map(|typed| tracked::resolve(&store, &location, typed)) {
        match data::untrack(&store, &data) {
            Ok(()) => done.push(data.to_string()),
            Err(error) => errors.push(tracked::about(&data, error)),
        }
    }
    let lines = done.iter().map(|data| format!("{data} is no longer tracked, and stays where it is."));
    args.json.print(&serde_json::json!({ "untracked": done }), || output::lines(lines));
    Error::all(errors)
}
