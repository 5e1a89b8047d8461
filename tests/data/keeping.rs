//! What removes stored data, and above all what does not.

use super::{STUDY, WORKFLOW, branch_off, contents, origin};

#[test]
fn no_way_to_free_room_removes_the_only_copy() {
    let ws = origin(STUDY);
    ws.replace(WORKFLOW, "rule.all", "cache.max_size = 1\nrule.all");
    for text in ["only here", "later"] {
        ws.sh(&format!("echo {text} | tee data/raw.csv > images/1.txt"));
        ws.ox("track").assert_ok();
        ws.commit();
        ws.ox("run").assert_ok();
    }
    let commands = ["gc --max-cache-size 0 --older-than 0s", "clean --cache", "clean --all --rescued --yes", "verify"];
    for command in commands.into_iter().chain(["gc --remote --max-cache-size 0"]) {
        ws.ox(command).assert_ok();
    }
    ws.ox("gc --data").assert_ok().assert_says("Kept 2 versions");
    for (commit, text) in [("HEAD~1", "only here\n"), ("HEAD~2", "one\n")] {
        assert_eq!(ws.ox(&format!("get data/raw.csv --rev {commit}")).assert_ok().stdout, text);
    }
    ws.ox("get images --rev HEAD~1 -o old --cache-remote=").assert_ok();
    assert_eq!(ws.sh("cat old/{1,10}.txt"), "only here\n10\n");

    ws.ox("push --refs HEAD~1").assert_ok().assert_says("4 pushed");
    ws.ox("gc --data -n").assert_ok().assert_says("Would remove").assert_silent_on("Kept");
    ws.sh("for chunk in ../remote/v2/data/chunks/*/*; do echo junk > $chunk; done");
    ws.ox("gc --data").assert_ok().assert_says("Removed 0 files");
}

#[test]
fn keep_refs_keeps_the_data_and_the_results_of_those_commits_here_and_on_the_remote() {
    let ws = origin(STUDY);
    let release = |name: &str| {
        ws.ox("run").assert_ok();
        ws.ox("lock generate").assert_ok();
        ws.commit();
        ws.ox("push").assert_ok();
        ws.git(&format!("git tag {name}"));
    };
    release("v1");
    let first = contents(&ws, "images");
    branch_off(&ws);
    release("draft");
    ws.write("data/raw.csv", "three\n");
    ws.ox("track").assert_ok();
    release("last");

    ws.ox("gc --data --remote").assert_fails(["--keep-refs"]);
    ws.ox("gc --data --keep-refs v1,w*").assert_fails(["no branch and no tag fits `w*`"]);
    ws.ox("gc --keep-refs nonesuch").assert_fails(["git knows no commit `nonesuch`"]);
    let commands = ["--max-cache-size 0", "--data", "--remote --max-cache-size 0", "--remote --data --older-than 0s"];
    for flags in commands {
        ws.ox(&format!("gc {flags} --keep-refs v*")).assert_ok().assert_silent_on("Removed 0");
    }
    for (ws, flag) in [(&ws, "--cache-remote="), (&ws.clone_it(), "")] {
        let get = |what: &str| ws.ox(&format!("get {what} {flag}"));
        assert_eq!([get("model --rev v1").stdout, get("data/raw.csv --rev v1").stdout], ["ONE\n", "one\n"]);
        get("images --rev v1 -o old").assert_ok();
        assert_eq!([contents(ws, "old"), get("data/raw.csv").stdout], [&first, "three\n"]);
        get("model --rev draft").assert_fails(["neither in the cache nor on a remote"]);
        get("data/raw.csv --rev draft").assert_code(1);
    }
}

#[test]
fn versions_that_were_never_pushed_are_named_until_they_are() {
    let ws = origin(STUDY);
    for text in ["two", "three"] {
        ws.write("data/raw.csv", text);
        ws.ox("track").assert_ok();
        ws.commit();
    }
    ws.ox("status").assert_says("Not pushed: 2 versions");
    ws.ox("push").assert_ok().assert_says("Not pushed: 1 version");
    ws.ox("push --all").assert_ok().assert_silent_on("Not pushed");
    assert_eq!(ws.clone_it().ox("get data/raw.csv --rev HEAD~1").stdout, "two");
}

#[test]
fn the_remote_keeps_the_data_of_other_workspaces_in_the_repository() {
    let ws = origin(STUDY);
    ws.write("sub/Oxymakefile.toml", format!("cache.remote = '{}'", ws.outside("remote").display()));
    ws.write("sub/own", "own");
    let inside = |command: &str| ws.ox_with(command, |ox| ox.current_dir(ws.path("sub"))).assert_ok();
    inside("track own");
    ws.commit();
    inside("push");
    inside("gc --data --remote --keep-refs main --older-than 0s");
    ws.clone_it().ox("pull data images").assert_ok();
}
