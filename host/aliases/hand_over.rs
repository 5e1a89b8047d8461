//! What the other names of `ox` share. Cargo and pip install no links, so each is a small program that hands over.

use std::env;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

/// Becomes the `ox` beside this program, with these words before its own.
pub fn hand_over(first: &[&str]) -> ExitCode {
    let ox = env::current_exe().map_or("ox".into(), |this| this.with_file_name("ox"));
    let cause = Command::new(&ox).args(first).args(env::args_os().skip(1)).exec();
    let own = env!("CARGO_BIN_NAME");
    eprintln!("error: cannot start `{}`: {cause}\nhint: keep `ox` and `{own}` in one folder", ox.display());
    ExitCode::FAILURE
}
