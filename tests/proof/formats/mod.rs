//! What earlier releases left on disk still serves, and what later ones leave is not harmed.
//!
//! `1.tar.gz` holds a built workspace and its remote. `scripts/make-fixture` made it from the workflow in this folder.

mod longer_rows;
mod newer;

use crate::support::{self, Outcome, Workspace};

const RESTORED: [&str; 7] = ["greet-a", "greet-b", "join", "tree", "link", "include", "sandboxed"];

/// That release may have taken an incremental result for a clean one, so its traced results are not trusted.
const STATUS: &str = "traced: stale (the tracer's version changed: unset → 2)\n9 jobs: 8 fresh, 1 stale";

/// The workspace, with `remote` and an untouched copy, `original`, beside it.
fn fixture() -> Option<Workspace> {
    if !cfg!(target_arch = "x86_64") {
        support::skip("the fixture's keys name the platform x86-64");
        return None;
    }
    let ws = Workspace::empty_in(&std::env::temp_dir(), "workspace");
    let mut unpack = ws.command("tar");
    unpack.args(["--no-same-owner", "-C", "..", "-xpf"]).arg(support::repository("tests/proof/formats/1.tar.gz"));
    assert!(unpack.status().unwrap().success());
    std::fs::copy(support::repository("tests/plugins/fixtures/executor.wasm"), ws.path("upper.wasm")).unwrap();
    ws.sh("cp -a . ../original");
    Some(ws)
}

/// With no program to be found, so that no key can depend on one. A damaged store would give a warning.
#[track_caller]
fn ox(ws: &Workspace, args: &str) -> Outcome {
    ws.ox_with(args, |ox| ox.env("PATH", "/nonexistent")).assert_silent_on("warning")
}

#[track_caller]
fn assert_outputs_as_they_were(ws: &Workspace) {
    ws.sh("for folder in out made; do diff -r --no-dereference $folder ../original/$folder >&2; done");
    ws.sh("test -x out/tree/program && test $(stat -c %a out/tree/private) = 600");
}

/// The one output that is never stored stays, so that no job has to run.
fn remove_outputs(ws: &Workspace) {
    ws.sh("rm -r made && find out -mindepth 1 -maxdepth 1 ! -name unstored -exec rm -r {} +");
}

#[test]
fn it_opens_whole_and_runs_only_its_traced_task() {
    let Some(ws) = fixture() else { return };
    ox(&ws, "status").assert_says(STATUS);
    ox(&ws, "verify").assert_ok().assert_says("18 cached files: 0 damaged");
    ox(&ws, "stats").assert_says("16 results in 18 files");
    ox(&ws, "gc --dry-run").assert_says("Nothing to remove");
    ox(&ws, "run all vouched").assert_ran(["traced"]).assert_restored([]);
    assert_outputs_as_they_were(&ws);
}

#[test]
fn its_state_alone_knows_what_is_fresh_and_why_the_rest_is_not() {
    let Some(ws) = fixture() else { return };
    ws.remove(".oxymake/cache/index");
    ox(&ws, "status").assert_says(STATUS);
    ox(&ws, "status --set greeting=bye").assert_says(r#"word "hello" → "bye""#);

    // It also knows that ox made the output, which therefore needs no rescue.
    ws.write("second.h", "edited");
    ws.ox("run out/included").assert_ran(["include"]).assert_says("second.h changed").assert_silent_on("warning");
}

#[test]
fn its_state_remembers_a_job_that_never_finished() {
    let Some(ws) = fixture() else { return };
    ws.sh("touch failing evicted");
    ox(&ws, "run --dry-run --cache-validation=mtime evicted").assert_says("Dry run: 0 job");
    ox(&ws, "run --dry-run --cache-validation=mtime failing").assert_says("Dry run: 1 job");
}

#[test]
fn its_cache_alone_restores_every_kind_of_result() {
    let Some(ws) = fixture() else { return };
    ws.remove(".oxymake/state");
    remove_outputs(&ws);
    ox(&ws, "run").assert_ran(["traced"]).assert_restored(RESTORED);
    assert_outputs_as_they_were(&ws);

    // The earlier generation, with its other set of reads.
    ws.write("main.txt", "first.h\n");
    ox(&ws, "run --set greeting=hi").assert_ran_nothing();
    assert_eq!([ws.read("out/included"), ws.read("out/a.greeting")], ["first header\n", "hi\ntext a\n"]);
}

#[test]
fn its_remote_alone_restores_them_unsigned_and_signed() {
    for other_scope in ["main", "dev"] {
        let Some(ws) = fixture() else { return };
        ws.sh(&format!("rm -r .oxymake ../remote/v1/{other_scope}"));
        remove_outputs(&ws);
        ox(&ws, "run --cache-remote ../remote").assert_ran(["traced"]).assert_restored(RESTORED);
        assert_outputs_as_they_were(&ws);
    }
}

#[test]
fn its_signatures_count_only_with_their_key() {
    let Some(ws) = fixture() else { return };
    ws.sh("rm -r .oxymake out ../remote/v1/dev");
    let stranger = ws.ox("keygen --json").json()["public_key"].clone();
    ws.sh(&format!(r#"sed -i 's/"ed25519:.*"/{stranger}/' Oxymakefile.toml"#));
    ws.ox("run out/a.greeting --cache-remote ../remote").assert_ran(["greet-a"]);
}

#[test]
fn its_lock_file_matches_and_names_results_whose_inputs_are_gone() {
    let Some(ws) = fixture() else { return };
    ox(&ws, "lock verify").assert_ok();
    ox(&ws, "lock generate --output again.lock").assert_ok();
    assert_eq!(ws.read("again.lock"), ws.read("ox.lock"));

    ws.sh("rm -r .oxymake out/joined out/a.greeting && echo edited > texts/a.txt");
    ox(&ws, "lock verify").assert_fails(["texts/a.txt changed"]);
    ox(&ws, "checkout out/joined --cache-remote ../remote").assert_ok().assert_says("as in the lock file");
    assert_outputs_as_they_were(&ws);
}

#[test]
fn its_past_can_be_read() {
    let Some(ws) = fixture() else { return };
    let runs = ox(&ws, "history").assert_ok().stdout;
    assert_eq!(runs.lines().count(), 1 + 7, "{runs}");
    let first_build = runs.lines().find(|run| run.ends_with("the first build")).unwrap();
    let id = first_build.split(' ').next().unwrap();
    ox(&ws, &format!("history --run-id {id}")).assert_says("sandboxed").assert_says("never built");
    ws.ox(&format!("report --run-id {id} --output report.html")).assert_ok().assert_says("has no graph");
    assert!(ws.read("report.html").contains("sandboxed"));
    ox(&ws, "logs failing").assert_says("it broke");

    ox(&ws, "history out/joined").assert_says("out/a.greeting changed").assert_says("its first result");
    ox(&ws, "show out/a.greeting~1").assert_says("(echo hi; cat texts/a.txt) > out/a.greeting");
    ox(&ws, "show traced").assert_says("notes.txt").assert_says("made/notes");
    ox(&ws, "show vouched").assert_says("by `ox commit`");
    ox(&ws, "show evicted").assert_fails(["was evicted"]);
    ox(&ws, "diff out/joined").assert_says("-hi").assert_says("+hello");
    assert_eq!(ox(&ws, "get out/joined~1").stdout, "hi\ntext a\nhi\ntext b\n");
}

#[test]
fn its_rescued_content_comes_back_by_the_digests_that_were_printed() {
    let Some(ws) = fixture() else { return };
    assert_eq!(ox(&ws, "get d30665de6a3e1dcf").stdout, "edited by hand\n");
    ox(&ws, "get 1e9a34f6f9d120d3 --output back").assert_ok();
    assert_eq!([ws.read("back/added"), ws.read("back/link")], ["added by hand\n", "member\n"]);
}
