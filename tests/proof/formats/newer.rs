//! A format from a later release is refused by name, and every command leaves it as it is.

use super::fixture;
use crate::support::Workspace;

/// These need both the state and the cache.
const WRITERS: [&str; 8] = [
    "run",
    "run --touch",
    "run --cache-remote ../remote",
    "checkout",
    "commit",
    "invalidate --all",
    "clean --yes",
    "clean --all --yes",
];

/// These may do without one of them.
const OTHERS: [&str; 14] = [
    "run --no-cache",
    "clean --state --yes",
    "clean --cache",
    "clean --rescued",
    "gc --max-cache-size 0",
    "gc --remote --cache-remote ../remote --max-cache-size 0",
    "verify",
    "push --cache-remote ../remote",
    "lock generate",
    "status",
    "stats",
    "show out/joined",
    "get out/joined",
    "init --force",
];

/// The name, kind, mode, time and content of all that is at `path`.
fn snapshot(ws: &Workspace, path: &str) -> String {
    ws.sh(&format!("find {path} -printf '%p %y %m %T@\\n' -type f -exec cksum {{}} + | sort"))
}

/// `store` is the folder that must not change, and `database` the one that states the format.
fn assert_refused(store: &str, database: &str, name: &str, users: &[&str]) {
    let Some(ws) = fixture() else { return };
    assert!(ws.read(format!("{database}/format")).starts_with(name));
    ws.write(format!("{database}/format"), format!("{name} 999\n"));
    // There is something to restore, something to run, and something to commit.
    ws.sh("rm out/sandboxed && echo edited > second.h && echo mine > out/included");
    let before = snapshot(&ws, store);
    for command in WRITERS.iter().chain(&OTHERS) {
        let outcome = ws.ox(command);
        assert_eq!(snapshot(&ws, store), before, "`ox {command}` changed {store}\n{outcome}");
        if WRITERS.contains(command) || users.contains(command) || outcome.code != Some(0) {
            let is_named = outcome.stderr.contains(&format!("`{name} 999`")) && outcome.stderr.contains("upgrade ox");
            assert!(outcome.code == Some(1) && is_named, "`ox {command}` did not refuse it\n{outcome}");
        }
    }
    assert_eq!(ws.read("out/included"), "mine\n");
}

#[test]
fn newer_state_is_refused_and_left_alone() {
    let users = ["clean --state --yes", "status", "lock generate"];
    assert_refused(".oxymake/state", ".oxymake/state", "ox-state", &users);
}

#[test]
fn a_newer_cache_is_refused_and_left_alone() {
    let users = ["clean --cache", "gc --max-cache-size 0", "verify", "stats", "show out/joined"];
    assert_refused(".oxymake/cache", ".oxymake/cache/index", "ox-cache", &users);
}

#[test]
fn a_newer_lock_file_is_refused_and_left_alone() {
    let Some(ws) = fixture() else { return };
    let newer = "version = 999\njob = \"of another shape\"\n";
    ws.write("ox.lock", newer);
    for command in ["lock verify", "checkout", "lock generate"] {
        ws.ox(command).assert_fails(["`ox.lock` has version 999", "upgrade ox"]);
        assert_eq!(ws.read("ox.lock"), newer);
    }
}

/// A remote's format is in the name of its top folder, so a team can upgrade one machine at a time.
#[test]
fn a_newer_part_of_a_remote_is_neither_used_nor_changed() {
    let Some(ws) = fixture() else { return };
    ws.sh("rm -r .oxymake out && mv ../remote/v1 ../remote/v999 && find ../remote -exec touch -d 2000-01-01 {} +");
    let before = snapshot(&ws, "../remote/v999");
    ws.ox("run out/a.greeting --cache-remote ../remote").assert_ran(["greet-a"]);
    for command in ["push out/a.greeting", "gc --remote --max-cache-size 0"] {
        ws.ox(&format!("{command} --cache-remote ../remote")).assert_ok();
    }
    assert_eq!(snapshot(&ws, "../remote/v999"), before);
}

/// A later release ends that by stating its format. An object that it has put in `v1/` is then left alone too.
#[test]
fn a_remote_that_states_a_newer_format_is_refused_and_left_alone() {
    for change in ["mv v1 v999", "for record in v1/*/records/*/*; do echo of another shape > $record; done"] {
        let Some(ws) = fixture() else { return };
        ws.sh(&format!("rm -r .oxymake out && cd ../remote && echo ox-remote 999 > ox-format && {change}"));
        let before = snapshot(&ws, "../remote");
        let ox = |command| ws.ox(&format!("{command} --cache-remote ../remote"));
        // The second run looks nothing up before it would upload.
        for command in ["run out/a.greeting", "run out/a.greeting --forcerun greet"] {
            let outcome = ox(command).assert_ran(["greet-a"]).assert_says("`ox-remote 999`").assert_says("upgrade ox");
            assert_eq!(outcome.stderr.matches("warning").count(), 1, "{outcome}");
        }
        ox("status").assert_ok().assert_says("`ox-remote 999`");
        for command in ["push out/a.greeting", "gc --remote --max-cache-size 0"] {
            ox(command).assert_fails(["`ox-remote 999`", "upgrade ox"]);
        }
        assert_eq!(snapshot(&ws, "../remote"), before);
    }
}
