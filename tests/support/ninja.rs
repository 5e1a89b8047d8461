//! What the tests of `ox ninja` share: the real Ninja, and a way to call either of the two.

use super::{Outcome, Workspace};
use std::path::{Path, PathBuf};
use std::process::Command;

/// Ninja 1.13. If it is not installed, the test counts as skipped.
pub fn real_ninja() -> Option<PathBuf> {
    super::installed("conda/ninja/bin/ninja")
}

/// The `ox` under test, by the name that makes it a Ninja.
pub fn ox_ninja(ws: &Workspace) -> PathBuf {
    let link = ws.outside("ox-ninja");
    let _ = std::os::unix::fs::symlink(super::binary(), &link);
    link
}

/// Gives a command a cache that is this workspace's alone, and none of the settings of whoever runs the tests.
pub fn isolate<'c>(ws: &Workspace, command: &'c mut Command) -> &'c mut Command {
    for name in ["MAKEFLAGS", "NINJA_STATUS", "CLICOLOR_FORCE", "CFLAGS", "CXXFLAGS", "FFLAGS", "LDFLAGS", "CPATH"] {
        command.env_remove(name);
    }
    command.env("OX_CACHE_DIR", ws.outside("results")).env("CMAKE_POLICY_VERSION_MINIMUM", "3.5")
}

/// Runs a bash script in which `$NINJA` is this program.
pub fn with_ninja(ws: &Workspace, ninja: &Path, script: &str) -> Outcome {
    let mut command = ws.command("bash");
    let output = isolate(ws, &mut command)
        .args(["-euc", script])
        .env("NINJA", ninja)
        .env("OX", super::binary())
        .output()
        .unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    Outcome { code: output.status.code(), stdout, stderr, events: Vec::new() }
}

/// The edges that the latest build in a folder has ended in this way, sorted. The outcomes are `ran` and `restored`.
pub fn edges(ws: &Workspace, folder: &str, outcome: &str) -> Vec<String> {
    let history = |args: &str| ws.ox_with(args, |command| command.current_dir(ws.path(folder))).assert_ok().json();
    let latest = history("history --json")[0]["run_id"].as_str().unwrap().to_owned();
    let run = history(&format!("history --json --run-id {latest}"));
    let steps = run[0]["jobs"].as_array().unwrap().iter().filter(|step| step["outcome"] == outcome);
    let mut ids = Vec::from_iter(steps.map(|step| step["job_id"].as_str().unwrap().to_owned()));
    ids.sort();
    ids
}
