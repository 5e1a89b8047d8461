//! Output folders from which something was deleted.

use super::fixtures::*;
use super::rescue::way_back;
use crate::support::Workspace;
use std::os::unix::fs::MetadataExt;

fn built(flags: &str) -> Workspace {
    let fill = "echo kept > kept; cp ../in.txt top; echo a > sub/a; echo b > sub/deep/b; ln -s top link";
    let ws = project(&format!(
        "[rule.pack]\ninput = 'in.txt'\noutput = 'dist'\nshell = 'mkdir -p dist/sub/deep dist/empty; cd dist; {fill}'"
    ));
    ws.ox(&format!("run {flags}")).assert_ran(["pack"]);
    ws
}

#[test]
fn only_what_was_deleted_is_restored_and_nothing_is_rescued() {
    for mode in CHECKOUT_MODES {
        let flags = format!("--checkout-mode {mode}");
        let ws = built(&flags);
        let untouched = || ["dist", "dist/kept"].map(|path| stat(&ws, path).ino());
        let (whole, inodes) = (snapshot(&ws, "."), untouched());
        for deleted in ["top", "sub/deep/b", "sub", "empty", "link", "sub/a sub/deep top"] {
            ws.sh(&format!("cd dist; rm -r {deleted}"));
            ws.ox(&format!("run {flags}")).assert_ran_nothing().assert_restored(["pack"]).assert_silent_on("warning");
            assert_eq!((snapshot(&ws, "."), untouched()), (whole.clone(), inodes), "{mode}, without {deleted}");
        }
        assert!(!ws.exists(".oxymake/rescued"));
    }
}

#[test]
fn a_folder_with_a_gap_is_not_rescued_when_another_result_replaces_it() {
    let ws = built("");
    for (input, runs) in [("two\n", 1), ("one\n", 0)] {
        ws.remove("dist/sub/a");
        ws.write("in.txt", input);
        let run = ws.ox("run").assert_ok().assert_silent_on("warning");
        assert_eq!((run.jobs("job_started").len(), ws.sh("cat dist/top dist/sub/a")), (runs, format!("{input}a\n")));
    }
}

#[test]
fn checkout_fills_a_gap_without_force() {
    let ws = built("");
    ws.remove("dist/top");
    ws.ox("checkout").assert_ok().assert_silent_on("warning");
    assert_eq!(ws.read("dist/top"), "one\n");
}

#[test]
fn a_gap_whose_blob_is_damaged_is_made_again() {
    let ws = built("");
    let whole = snapshot(&ws, ".");
    ws.sh("rm dist/sub/a dist/sub/deep/b");
    force(&ws, &blob("b\n"), "echo c > $f");
    ws.ox("run").assert_ran(["pack"]).assert_silent_on("ox get");
    assert_eq!(snapshot(&ws, "."), whole);
}

#[test]
fn an_edit_beside_a_gap_is_still_rescued() {
    for edit in ["echo mine > kept", "echo mine > sub/new", "rm link; echo mine > link"] {
        let ws = built("");
        let whole = snapshot(&ws, "dist");
        ws.sh(&format!("cd dist; rm top; {edit}"));
        let run = ws.ox("run").assert_ran_nothing().assert_restored(["pack"]);
        assert_eq!(snapshot(&ws, "dist"), whole);
        ws.ox(&format!("{} -o back", way_back(&run))).assert_ok();
        assert_eq!(ws.sh("grep -rh mine back"), "mine\n", "after `{edit}`");
    }
}
