//! The ways to install `ox` that compile nothing. `scripts/install-check` tries the others too.

use crate::support::{self, Workspace};

fn check(route: &str) {
    if !["cargo", "python3", "man", "strip"].into_iter().all(support::have) {
        return;
    }
    let ws = Workspace::new("");
    let mut script = ws.command(support::repository("scripts/install-check"));
    let output = script.args(["--ox", env!("CARGO_BIN_EXE_ox"), route]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn the_crate_holds_every_file_that_the_compiler_reads() {
    check("contents");
}

#[test]
fn the_release_archive_runs_an_example_and_has_its_manual_completions_and_notices() {
    check("archive");
}

#[test]
fn manual_pages_that_cannot_be_written_are_an_error() {
    Workspace::new("").ox("man Oxymakefile.toml/man1").assert_fails(["cannot write", "`Oxymakefile.toml/man1`"]);
}
