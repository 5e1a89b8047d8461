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
fn the_wheel_has_the_whole_python_package_which_finds_its_binary_in_a_fresh_environment() {
    check("package");
}

#[test]
fn oxymake_is_another_name_for_the_ox_beside_it() {
    let ws = Workspace::new("rule.job = { output = 'an output', shell = 'touch {output}; exit $CODE' }");
    let run = |program: &str, code| ws.command(program).args(["run", "an output"]).env("CODE", code).output().unwrap();
    assert_eq!(["1", "0"].map(|code| run(env!("CARGO_BIN_EXE_oxymake"), code).status.code()), [Some(1), Some(0)]);
    assert!(ws.exists("an output"));

    ws.sh(&format!("cp '{}' .", env!("CARGO_BIN_EXE_oxymake")));
    let alone = run(ws.path("oxymake").to_str().unwrap(), "0");
    assert!(!alone.status.success() && String::from_utf8_lossy(&alone.stderr).contains("in one folder"));
}

#[test]
fn manual_pages_that_cannot_be_written_are_an_error() {
    Workspace::new("").ox("man Oxymakefile.toml/man1").assert_fails(["cannot write", "`Oxymakefile.toml/man1`"]);
}
