//! `oxymake`, the other name that scripts call `ox` by. Cargo and pip install no links, so this small program hands over.

use std::env;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

fn main() -> ExitCode {
    let ox = env::current_exe().map_or("ox".into(), |this| this.with_file_name("ox"));
    let cause = Command::new(&ox).args(env::args_os().skip(1)).exec();
    eprintln!("error: cannot start `{}`: {cause}\nhint: keep `ox` and `oxymake` in one folder", ox.display());
    ExitCode::FAILURE
}
