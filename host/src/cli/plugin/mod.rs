//! `ox plugin`: looking at plugins, adding one to a workflow, and starting a new one.

mod about;
mod add;
mod inspect;
mod list;
mod new;
mod specs;

use crate::error::Result;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the built-in plugins, and those of the workflow
    List(list::Args),
    /// Show a plugin's kind, its digest and the grants that it asks for
    Inspect(inspect::Args),
    /// Pin a plugin in the workflow
    Add(add::Args),
    /// Write a Rust project for a new plugin
    New(new::Args),
}

pub fn run(args: Args) -> Result<()> {
    match args.command {
        Command::List(args) => list::run(args),
        Command::Inspect(args) => inspect::run(args),
        Command::Add(args) => add::run(args),
        Command::New(args) => new::run(args),
    }
}
