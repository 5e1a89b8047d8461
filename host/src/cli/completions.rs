//! `ox completions`: a script that teaches a shell the commands and flags.

use super::output;
use crate::error::Result;
use clap_complete::Shell;

#[derive(clap::Args)]
#[command(after_help = "For bash, put `source <(ox completions bash)` in ~/.bashrc.")]
pub struct Args {
    shell: Shell,
}

pub fn run(args: Args, mut cli: clap::Command) -> Result<()> {
    // The generator panics if a write fails, so it gets memory to write to.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut cli, "ox", &mut script);
    output::stdout(|out| out.write_all(&script));
    Ok(())
}
