//! `ox` deletes only the names that it gives itself, and nothing that a live run uses.

use super::fixtures::*;
use crate::support::Workspace;

const SWEEPS: [&str; 6] = ["run", "gc --older-than 0", "gc --max-cache-size 0", "verify", "clean -y", "clean -y --all"];

/// Writes old files, and checks that each command which deletes something leaves them.
#[track_caller]
fn assert_outlive_every_sweep(ws: &Workspace, files: &[&str]) {
    for file in files {
        ws.write(file, "mine");
        ws.sh(&format!("touch -d '1 year ago' '{file}'"));
    }
    for command in SWEEPS {
        ws.ox(command).assert_ok();
        files.iter().for_each(|file| assert!(ws.exists(file), "`{command}` deleted {file}"));
    }
}

#[test]
fn the_users_files_in_a_caches_folder_stay() {
    let ws = project(&format!("cache = {{ dir = '../scratch', max_size = '1K' }}\n{CHAIN}"));
    let names = ["tmp/notes", "tmp/2024-01", "tmp/ox-blob-notes", "tmp/sub/ox-blob-1-2", "ab/abstract", "notes"];
    let files = names.map(|name| format!("../scratch/{name}"));
    assert_outlive_every_sweep(&ws, &files.each_ref().map(String::as_str));
    ws.ox("gc").assert_says("Files that ox did not make");
}

#[test]
fn another_programs_store_in_a_caches_folder_is_not_evicted() {
    let ws = project(&format!("cache.dir = '../scratch'\n{CHAIN}"));
    let theirs = format!("../scratch/ab/{}", "ab".repeat(32));
    ws.write(&theirs, "named by another hash");
    ws.sh(&format!("touch -d yesterday {theirs}"));
    ws.ox("run").assert_ok();
    ws.ox("gc --max-cache-size 0").assert_ok().assert_says("are not ox's");
    assert!(ws.exists(theirs));
    // These are younger than the index.
    let files = [format!("../scratch/cd/{}", "cd".repeat(32)), format!("../scratch/ef/{}/layer", "ef".repeat(32))];
    files.iter().for_each(|file| ws.write(file, "named by another hash"));
    ws.ox("gc").assert_ok();
    ws.ox("clean -y --all").assert_ok();
    assert!(files.iter().all(|file| ws.exists(file)));
}

#[test]
fn a_folder_called_index_that_is_the_users_is_refused() {
    // The last is another program's RocksDB.
    for files in ["LOG journal/monday", "format journal/monday", "format/a4", "journal", "CURRENT MANIFEST-000001"] {
        let ws = project(&format!("cache.dir = '../site'\n{CHAIN}"));
        for file in files.split(' ').chain(["20240101.log"]) {
            ws.write(format!("../site/index/{file}"), "this file is mine, all mine");
        }
        let before = snapshot(&ws, "../site/index");
        ws.ox("run").assert_ran(["upper", "twice"]).assert_says("holds files that ox did not make");
        ws.ox("gc").assert_fails(["site/index", "a folder of its own"]);
        assert_eq!(snapshot(&ws, "../site/index"), before);
    }
}

#[test]
fn an_index_in_a_chosen_folder_is_still_known_when_its_format_is_damaged() {
    let ws = project(&format!("cache.dir = '../scratch'\n{CHAIN}"));
    ws.ox("run").assert_ok();
    ws.sh("echo garbage > ../scratch/index/format; rm out.txt");
    ws.ox("run").assert_restored(["twice"]);
}

#[test]
fn a_damaged_index_is_set_aside_without_the_users_files() {
    let ws = built_chain("");
    ws.write(".oxymake/cache/index/README", "mine");
    ws.sh("echo garbage > .oxymake/cache/index/CURRENT");
    ws.ox("gc").assert_ok().assert_says("was damaged");
    assert_eq!(ws.read(".oxymake/cache/index/README"), "mine");
}

#[test]
fn the_users_files_among_logs_runs_ledgers_and_rescued_content_stay() {
    let ws = built_chain("");
    let names = ["runs/notes.json", "runs/99999999.sock", "logs/old.log/notes", "staging/notes", "rescued/notes"];
    let files = names.map(|name| format!(".oxymake/{name}"));
    ws.remove("out.txt");
    assert_outlive_every_sweep(&ws, &files.each_ref().map(String::as_str));
}

#[test]
fn what_a_killed_run_was_storing_goes() {
    let ws = built_chain("");
    ws.write(".oxymake/cache/tmp/ox-blob-1-2", "half");
    ws.ox("gc").assert_ok();
    assert!(!ws.exists(".oxymake/cache/tmp/ox-blob-1-2"));
}

fn with_a_long_job() -> Workspace {
    project(&format!("{CHAIN}\n[rule.long]\noutput = 'long.txt'\nshell = 'echo begun; sh ../pause; touch long.txt'"))
}

#[test]
fn a_live_run_can_be_cancelled_after_the_history_was_pruned_or_cleared() {
    let ws = with_a_long_job();
    let running = start_paused(&ws, "run long.txt");
    ws.sh("for n in $(seq 60); do echo [] > .oxymake/runs/$n-1.json; done");
    ws.ox("run").assert_ran(["upper", "twice"]);
    assert_eq!(ws.sh("ls .oxymake/runs/*.json | wc -l"), "50\n");
    ws.ox("clean -y --all --force").assert_ok();
    assert!(ws.exists(".oxymake/logs/long.log") && !ws.exists(".oxymake/logs/upper.log"));
    ws.ox("cancel --all").assert_ok().assert_says("cancelled long");
    assert_eq!(running.wait().jobs("job_cancelled"), ["long"]);
}

#[test]
fn a_live_run_outlasts_the_emptying_of_its_cache() {
    let ws = with_a_long_job();
    let running = start_paused(&ws, "run long.txt");
    for flag in ["--cache", "--rescued"] {
        ws.ox(&format!("clean {flag}")).assert_ok();
    }
    ws.ox("clean -y --cache-only").assert_ok();
    release(&ws);
    running.wait().assert_ran(["long"]);
}

#[test]
fn a_run_leaves_the_socket_of_another_that_has_its_process_id() {
    let ws = one_rule("ls .oxymake/runs > {output}");
    // As from another container: the socket is live, and bears the id that `ox` gets through `exec`.
    let script = "echo $$ >> ../paused; while [ -e ../hold ]; do sleep 0.01; done; exec \"$0\" run";
    hold(&ws);
    ws.sh("mkdir -p .oxymake/runs");
    std::thread::scope(|threads| {
        let run = threads.spawn(|| outcome_of(ws.command("sh").args(["-c", script]).arg(crate::support::binary())));
        let socket = format!(".oxymake/runs/{}.sock", wait_for_pauses(&ws, 1)[0]);
        let _namesake = std::os::unix::net::UnixListener::bind(ws.path(&socket)).unwrap();
        release(&ws);
        run.join().unwrap().assert_ok();
        assert_eq!(ws.read("out.txt").matches(".sock").count(), 2);
        assert!(ws.exists(socket));
    });
}

#[test]
fn a_file_that_is_named_like_a_blob_outlives_verify() {
    let ws = project(&format!("cache.dir = '../scratch'\n{CHAIN}"));
    let theirs = format!("../scratch/ab/{}", "ab".repeat(32));
    ws.write(&theirs, "mine");
    ws.ox("run").assert_ok();
    ws.ox("verify").assert_ok();
    assert_eq!(ws.read(&theirs), "mine");
}
