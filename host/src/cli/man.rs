//! `ox man`: manual pages, made from the same text as the help.

use crate::error::{Context, Result};
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(after_help = "After `ox man ~/.local/share/man/man1`, try `man ox` or `man ox-run`.")]
pub struct Args {
    /// The folder for ox.1 and a page for each command; earlier pages there are replaced
    dir: PathBuf,
}

pub fn run(args: Args, cli: clap::Command) -> Result<()> {
    std::fs::create_dir_all(&args.dir)
        .and_then(|()| clap_mangen::generate_to(cli, &args.dir))
        .context(|| format!("cannot write the manual pages into `{}`", args.dir.display()))
}
