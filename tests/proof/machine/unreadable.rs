//! A file that cannot be read is neither absent nor damaged: `ox` says so, and deletes nothing on its account.

use crate::engine::fixtures::*;
use crate::support::{Workspace, have};

/// Runs `act` while nobody may read what `files` matches. The cache must then be as it was.
#[track_caller]
fn without_rights(ws: &Workspace, files: &str, act: impl FnOnce()) {
    let before = snapshot(ws, ".oxymake/cache");
    ws.sh(&format!("chmod a-r {files}"));
    act();
    ws.sh(&format!("chmod a+r {files}"));
    assert!(snapshot(ws, ".oxymake/cache") == before, "with {files} unreadable, the cache was changed");
}

#[test]
fn an_index_that_cannot_be_opened_fails_the_commands_that_need_it() {
    if !have("setpriv") {
        return;
    }
    let ws = built_chain("--checkout-mode symlink");
    for file in ["*.sst", "CURRENT", "MANIFEST-*", "journal", "format"] {
        without_rights(&ws, &format!(".oxymake/cache/index/{file}"), || {
            for command in ["gc", "gc -n", "clean -y", "clean --cache", "stats", "invalidate twice"] {
                as_user(&ws, command).assert_fails(["cache/index", "Permission denied"]).assert_silent_on("damaged");
            }
            as_user(&ws, "push --cache-remote ../remote").assert_fails(["Permission denied"]);
        });
    }
    ws.remove("out.txt");
    ws.ox("run").assert_ran_nothing().assert_restored(["twice"]).assert_silent_on("warning");
}

#[test]
fn a_run_goes_on_without_an_index_that_it_cannot_open() {
    if !have("setpriv") {
        return;
    }
    let ws = built_chain("");
    ws.remove("out.txt");
    without_rights(&ws, ".oxymake/cache/index/*.sst", || {
        let run = as_user(&ws, "run --json").assert_ran(["twice"]).assert_says("Permission denied");
        assert_eq!(run.stderr.matches("warning").count(), 1, "{run}");
    });
}

#[test]
fn a_state_that_cannot_be_opened_is_not_taken_for_empty() {
    if !have("setpriv") {
        return;
    }
    let ws = built_chain("");
    without_rights(&ws, ".oxymake/state/*.sst", || {
        for command in ["run", "gc --max-cache-size 0"] {
            as_user(&ws, command).assert_fails([".oxymake/state", "Permission denied"]);
        }
    });
    assert!(!ws.exists(".oxymake/state/set-aside"));
}

#[test]
fn a_blob_or_a_shard_that_cannot_be_read_is_not_damaged() {
    if !have("setpriv") {
        return;
    }
    let (ws, file) = (built_chain(""), blob("ONE\n"));
    without_rights(&ws, &file, || drop(as_user(&ws, "verify").assert_fails([&file, "Permission denied"])));
    without_rights(&ws, file.rsplit_once('/').unwrap().0, || {
        for command in ["verify", "gc", "stats"] {
            as_user(&ws, command).assert_fails(["cannot list", "Permission denied"]);
        }
    });
    ws.sh(&format!("rm mid.txt; chmod a-r {file}"));
    as_user(&ws, "run --json").assert_ran(["upper"]).assert_says("Permission denied").assert_silent_on("damaged");
    assert_eq!(ws.sh(&format!("chmod a+r {file}; cat {file}")), "ONE\n");
}

#[test]
fn a_blob_that_cannot_be_removed_fails_gc() {
    if !have("setpriv") {
        return;
    }
    let ws = built_chain("");
    ws.sh("chmod a-w .oxymake/cache/??");
    as_user(&ws, "gc --max-cache-size 0").assert_fails(["cannot remove", "Permission denied"]);
    ws.sh("chmod u+w .oxymake/cache/??");
}

#[test]
fn a_history_that_cannot_be_read_is_neither_empty_nor_replaced() {
    if !have("setpriv") {
        return;
    }
    let ws = built_chain("");
    ws.sh("cd .oxymake; yes \"$(cat history.jsonl)\" | head -n 9000 > long; mv long history.jsonl");
    without_rights(&ws, ".oxymake/history.jsonl", || {
        as_user(&ws, "history").assert_fails(["history.jsonl", "Permission denied"]);
        as_user(&ws, "run").assert_ok().assert_says("history.jsonl");
    });
    assert_eq!(ws.read(".oxymake/history.jsonl").lines().count(), 9001);
}
