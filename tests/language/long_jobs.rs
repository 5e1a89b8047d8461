//! What long jobs need: checkpoints, resources that grow, threads, logs, lists for each job, and tools behind shims.

use super::{made_by, one_rule, out_after};
use crate::support::{Workspace, have};

/// Each attempt adds a line to its checkpoint, and fails until that has `epochs` of them.
const TRAINING: &str = r#"
    [rule.train]
    input = "epochs"
    output = { state = { path = "state", lifecycle = "incremental" }, model = "model" }
    shell = "test ! -e model; echo step >> state; test $(wc -l < state) -ge $(cat epochs) && cp state model"
    strict = true
"#;

fn training(more: &str, epochs: &str) -> Workspace {
    let ws = Workspace::new(&format!("{TRAINING}{more}"));
    ws.write("epochs", epochs);
    ws
}

#[test]
fn a_checkpoint_survives_a_failure_and_a_retry() {
    let ws = training("error_strategy = { retry = 2, backoff = 'constant' }", "3");
    ws.ox("run").assert_code(1);
    assert_eq!(ws.read("state"), "step\nstep\n");
    ws.ox("run").assert_ok().assert_says("incremental").assert_silent_on("rescued");
    assert_eq!(ws.read("model"), "step\nstep\nstep\n");
    ws.ox("run").assert_ran_nothing();
}

#[test]
fn only_a_result_that_started_from_nothing_is_shared() {
    let ws = training("", "1");
    ws.ox("run").assert_ran(["train"]);
    ws.write("epochs", "0");
    ws.ox("run").assert_ran(["train"]);
    assert_eq!(ws.read("model"), "step\nstep\n");

    ws.sh("rm state model");
    ws.ox("run").assert_ran(["train"]);
    assert_eq!(ws.read("model"), "step\n");
    ws.sh("rm state model; echo -n 1 > epochs");
    ws.ox("run").assert_restored(["train"]);
}

#[test]
fn a_clean_build_rescues_the_checkpoint_that_it_replaces() {
    let ws = training("", "2");
    ws.ox("run").assert_code(1);
    ws.ox("run").assert_ok();
    ws.ox("run -n --no-incremental").assert_says("its last result was incremental");
    ws.ox("run --no-incremental").assert_code(1);
    assert_eq!(ws.read("state"), "step\n");
    assert_eq!(ws.sh("find .oxymake/rescued -name state -exec cat {} +"), "step\nstep\n");
}

#[test]
fn a_checkpoint_that_is_linked_to_the_cache_becomes_a_private_copy() {
    for (mode, state) in [("hardlink", "state"), ("symlink", "state"), ("hardlink", "state/file")] {
        let ws = training(&format!("[cache]\ncheckout = '{mode}'"), "1");
        let command = format!("shell = 'mkdir -p $(dirname {state}); cat epochs >> {state}; cp {state} model'\n#");
        ws.replace("Oxymakefile.toml", "shell = ", &command);
        ws.ox("run").assert_ok();
        ws.sh("rm -rf state model");
        ws.ox("run").assert_restored(["train"]);
        ws.write("epochs", "2");
        ws.ox("run").assert_ran(["train"]);
        assert_eq!(ws.read(state), "12");
        ws.write("epochs", "1");
        ws.ox("run").assert_restored(["train"]);
        assert_eq!(ws.read(state), "1");
    }
}

#[test]
fn resources_grow_with_the_attempt_and_the_first_is_keyed() {
    let ws = one_rule(
        "resources = { mem = ['1M', '2M'] }\nerror_strategy = { retry = 3, backoff = 'constant' }\n\
         shell = 'echo {resources.mem} >> tries; test $(wc -l < tries) = 3 && cp tries out'",
    );
    assert_eq!(out_after(&ws, "run"), "1M\n2M\n2M\n");
    ws.replace("Oxymakefile.toml", "'2M'", "'4M'");
    ws.ox("run").assert_ran_nothing();
}

#[test]
fn threads_are_at_most_what_the_run_has_and_no_part_of_the_key() {
    let ws = one_rule("threads = 8\nshell = 'echo {threads} $OMP_NUM_THREADS > out'");
    assert_eq!(out_after(&ws, "run -j 3"), "3 3\n");
    ws.ox("run -j 16").assert_ran_nothing();
    assert_eq!(out_after(&ws, "run -j 16 --forcerun job"), "8 8\n");
    assert_eq!(out_after(&ws, "run -j 16 --resources cpu=5 --forcerun job"), "5 5\n");
    ws.replace("Oxymakefile.toml", "threads = 8", "threads = 2");
    ws.ox("run").assert_ran_nothing();
}

#[test]
fn inline_python_gets_its_threads_without_being_keyed_on_them() {
    if have("python3") {
        let ws = one_rule("threads = 4\nrun = 'open(\"out\", \"w\").write(str(threads) + \" {threads}\")'");
        assert_eq!(out_after(&ws, "run -j 3"), "3 3");
        ws.ox("run -j 2").assert_ran_nothing();
    }
}

#[test]
fn jobs_share_the_threads_of_a_run() {
    let ws = Workspace::new(
        r#"
        config.ns = [1, 2, 3, 4]
        [rule.job]
        output = "done/{n}"
        threads = 2
        shell = "touch in.{n}; until [ $(ls in.* done/* 2>/dev/null | wc -l) -ge 2 ]; do sleep 0.01; done; touch {output}"
        "#,
    );
    let (run, mut running, mut most) = (ws.ox("run -j 5").assert_ok(), 0, 0);
    for event in &run.events {
        running += i32::from(event["event"] == "job_started") - i32::from(event["event"] == "job_completed");
        most = most.max(running);
    }
    assert_eq!(most, 2);
}

#[test]
fn the_folder_of_a_log_is_made() {
    let keys = "log = { stdout = 'logs/a/out', stderr = 'logs/b/err' }\nshell = 'echo x > {log}; ls logs > out'";
    assert_eq!(made_by(keys), "a\nb\n");
}

#[test]
fn an_output_that_is_never_kept_is_removed_after_use_and_not_stored() {
    let ws = one_rule(
        "input = 'big'\nshell = 'wc -c < big/file > out'\n[rule.unpack]\n\
         output = [{ path = 'big', materialize = 'never' }]\nshell = 'mkdir big; echo payload > big/file'",
    );
    ws.ox("run out").assert_ran(["unpack", "job"]);
    assert!(!ws.exists("big"));
    assert_eq!(ws.sh("grep -rlx payload .oxymake | wc -l"), "0\n");
    ws.ox("run out").assert_ran_nothing();
}

/// `split` writes a file for each word of a book, and a sheet that lists them.
const BOOKS: &str = r#"
    [config]
    books = ["a", "b"]
    words = { glob = "words/{book}/{word}.txt", after = "split" }
    [rule.all]
    input = "index/{book}"
    [rule.split]
    input = "{book}.book"
    output = ["words/{book}", "sheets/{book}.csv"]
    shell = """
        mkdir {output[0]}; echo word > {output[1]}
        for word in $(cat {input}); do echo $word | tee -a {output[1]} > {output[0]}/$word.txt; done"""
    [rule.shout]
    input = "words/{book}/{word}.txt"
    output = "loud/{book}/{word}"
    shell = "tr a-z A-Z < {input} > {output}"
    [rule.index]
    input = "loud/{book}/{word}"
    output = "index/{book}"
    shell = "echo $(cat {input}) > {output}"
"#;

#[test]
fn a_list_or_a_table_comes_from_a_rule_for_each_value_of_a_wildcard() {
    let glob = r#"words = { glob = "words/{book}/{word}.txt", after = "split" }"#;
    let list = "words = { source = 'sheets/{book}.csv', key = 'word', after = 'split' }";
    for source in [glob, list, "[table.words]\nsource = 'sheets/{book}.csv'\nkey = 'word'\nafter = 'split'"] {
        let ws = Workspace::new(&BOOKS.replace(glob, source));
        ws.sh("echo x y > a.book; echo z > b.book");
        ws.ox("run index/b").assert_ran(["split-b", "shout-b-z", "index-b"]);
        ws.ox("run").assert_ran(["split-a", "shout-a-x", "shout-a-y", "index-a"]).assert_silent_on("warning");
        ws.write("a.book", "w x");
        ws.ox("run").assert_ran(["split-a", "shout-a-w", "index-a"]);
        assert_eq!(ws.read("index/a") + &ws.read("index/b"), "W X\nZ\n");
        ws.sh("rm -r loud");
        ws.ox("run loud/{book}/{word}").assert_restored(["shout-a-w", "shout-a-x", "shout-b-z"]);
    }
}

#[test]
fn what_a_tools_command_prints_counts() {
    let ws = one_rule("tools = [{ run = 'cat version >&2' }]\nshell = 'touch out'");
    ws.write("version", "v20\n");
    ws.ox("run").assert_ran(["job"]);
    ws.ox("run").assert_ran_nothing();
    ws.write("version", "v22\n");
    ws.ox("run").assert_ran(["job"]).assert_says("changed: v20 → v22");
    ws.write("version", "");
    ws.ox("run").assert_fails(["prints nothing"]);
    ws.write("version", vec![b'v'; 2 << 20]);
    ws.ox("run").assert_fails(["over the limit of 1 MiB"]);
    ws.remove("version");
    ws.ox("run").assert_fails(["cat version", "No such file"]);
}

#[test]
fn a_tools_command_runs_once_for_all_jobs_of_a_rule_and_after_those_before_them() {
    let ws = Workspace::new(
        r#"
        config.ns = [1, 2, 3]
        rule.install = { input = "wanted", output = "installed", shell = "cp wanted installed" }
        [rule.all]
        input = "out/{n}"
        [rule.job]
        needs = ["install"]
        output = "out/{n}"
        tools = [{ run = "echo >> asked; cat installed" }]
        shell = "touch {output}"
        "#,
    );
    ws.write("wanted", "v1");
    ws.ox("run").assert_ok().assert_says("4 succeeded");
    assert_eq!(ws.read("asked"), "\n");
}
