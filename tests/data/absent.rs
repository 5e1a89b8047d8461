//! A pointer stands for data that is absent or outdated: every job is keyed, planned and run as if that were in place.

use super::{STUDY, WORKFLOW, branch_off, origin, states};
use crate::support::Workspace;

fn stored_bytes(ws: &Workspace) -> String {
    ws.sh("grep -rlx -e one -e deep .oxymake/data/blobs 2> /dev/null || true")
}

#[test]
fn a_fresh_clone_says_what_is_stale_and_fetches_a_model_without_the_data() {
    let ws = origin(STUDY);
    ws.ox("run").assert_ran(["train", "sum"]);
    let clone = ws.clone_it();
    clone.ox("status").assert_ok().assert_says("2 restorable").assert_says("2 absent");
    clone.ox("pull model").assert_ok();
    clone.ox("run").assert_ran_nothing().assert_restored(["sum"]);
    assert_eq!([clone.read("model"), clone.read("sum"), stored_bytes(&clone)], ["ONE\n", "11\n", ""]);

    clone.replace(WORKFLOW, "A-Z", "B-ZA");
    clone.ox("status").assert_says("train: stale (command changed)");
    clone.ox("run").assert_ran(["train"]).assert_silent_on("warning");
    assert_eq!([clone.read("model"), states(&clone)], ["POF\n", "data/raw.csv current, images absent"]);
    clone.ox("pull").assert_ok();
    clone.ox("run").assert_ran_nothing();
}

/// Each reads the data in another way.
const READERS: &str = r#"
config.n = { glob = "images/{n}.txt" }
config.word = { source = "sheet.csv", key = "word" }
rule.all.input = ["out/each-{n}", "out/word-{word}", "out/folder", "out/inner", "out/above", "out/star", "out/tool", "out/param", "out/guarded"]
rule.each = { input = "images/{n}.txt", output = "out/each-{n}", shell = "cp {input} {output}" }
rule.word = { output = "out/word-{word}", shell = "echo {word} > {output}" }
rule.folder = { input = "images", output = "out/folder", shell = "find {input} | sort > {output}" }
rule.inner = { input = "images/sub", output = "out/inner", shell = "cat {input}/* > {output}" }
rule.above = { input = "data", output = "out/above", shell = "cat {input}/*.csv > {output}" }
rule.star = { input = { glob = "data/*" }, output = "out/star", shell = "cat {input} > {output}" }
rule.tool = { tools = "./tool", output = "out/tool", shell = "./tool > {output}" }
rule.param = { param_files = [{ path = "p.yaml", keys = "rate" }], output = "out/param", shell = "cp p.yaml {output}" }
rule.guarded = { when = { op = "file_exists", path = "images/sub/a.txt" }, output = "out/guarded", shell = "echo > {output}" }
"#;

#[test]
fn each_way_to_read_data_gives_the_same_key_and_the_same_output_while_it_is_absent() {
    let ws = origin("");
    ws.sh(r"printf 'word\nx\ny\n' > sheet.csv; printf '#!/bin/sh\necho tool' > tool; chmod +x tool; echo 'rate: 1' > p.yaml");
    ws.append(WORKFLOW, READERS);
    ws.ox("track sheet.csv tool p.yaml").assert_ok();
    ws.commit();
    let jobs = ws.ox("run").assert_ok().jobs("job_started");
    ws.ox("push").assert_ok();
    assert_eq!((jobs.len(), &*ws.read("out/star")), (19, "one\n"));
    let outputs = |ws: &Workspace| ws.sh("tail out/*");

    let clone = ws.clone_it();
    clone.ox("run").assert_ran_nothing().assert_silent_on("warning");
    assert_eq!([outputs(&clone), stored_bytes(&clone)], [outputs(&ws), String::new()]);
    assert!(!states(&clone).contains("current"));
    for job in ["each-3", "folder", "inner", "above", "star", "tool", "param"] {
        let clone = ws.clone_it();
        clone.ox(&format!("run out/{job} --no-cache")).assert_ran([job]).assert_silent_on("warning");
        assert_eq!(clone.read(format!("out/{job}")), ws.read(format!("out/{job}")), "{job}");
        assert_eq!(clone.exists("images/4.txt"), job == "folder", "{job}");
    }
    for flags in ["-j 8 --no-cache", "--cache-validation mtime --cache-remote="] {
        let clone = ws.clone_it();
        let remote = ws.outside("remote");
        clone
            .ox_with(&format!("run {flags}"), |ox| ox.env("OX_DATA_REMOTE", remote))
            .assert_ok()
            .assert_silent_on("warning");
        assert_eq!(outputs(&clone), outputs(&ws), "{flags}");
    }
}

#[test]
fn after_a_switch_a_run_works_with_the_data_of_that_commit() {
    let ws = origin(STUDY);
    branch_off(&ws);
    ws.ox("run").assert_ok();
    ws.git("git switch -q main");
    ws.ox("run").assert_ran(["train", "sum"]).assert_silent_on("warning");
    assert_eq!([ws.read("model"), ws.read("sum")], ["ONE\n", "11\n"]);
    ws.git("git switch -q other");
    ws.ox("run").assert_ran_nothing();
    assert_eq!([ws.read("model"), ws.read("sum"), ws.read("data/raw.csv")], ["TWO\n", "9\n", "two\n"]);

    // What would take a download is fetched only if it is needed.
    let clone = ws.clone_it();
    clone.ox("pull").assert_ok();
    clone.git("git switch -q main");
    clone.ox("run").assert_ran_nothing().assert_says("`data/raw.csv` is outdated");
    assert_eq!([clone.read("model"), clone.read("data/raw.csv")], ["ONE\n", "two\n"]);
    clone.ox("run data/raw.csv").assert_ok();
    assert_eq!(clone.read("data/raw.csv"), "one\n");
}

#[test]
fn a_link_leads_to_absent_or_outdated_data_as_it_would_to_the_data_in_place() {
    let ws = origin(
        r#"
        rule.all.input = ["out/file", "out/inner", "out/star", "out/folder"]
        rule.file = { input = "links/raw", output = "out/file", shell = "cat {input} > {output}" }
        rule.inner = { input = "pictures/2.txt", output = "out/inner", shell = "cat {input} > {output}" }
        rule.star = { input = { glob = "pictures/**/*.txt" }, output = "out/star", shell = "cat {input} > {output}" }
        rule.folder = { input = "links", output = "out/folder", shell = "cat links/raw links/set/2.txt > {output}" }
        "#,
    );
    ws.sh("mkdir links; ln -s ../data/raw.csv links/raw; ln -s images pictures; ln -s ../pictures links/set");
    ws.commit();
    ws.ox("run").assert_ok();
    let outputs = |ws: &Workspace| ws.sh("tail out/*");
    let expected = outputs(&ws);
    ws.clone_it().ox("run").assert_ran_nothing();
    branch_off(&ws);
    for job in ["file", "inner", "star", "folder"] {
        for command in ["status", "pull data images"] {
            let clone = ws.clone_it();
            clone.ox(command).assert_ok();
            clone.git("git switch -q main");
            clone.ox(&format!("run out/{job} --forcerun {job}")).assert_ran([job]);
            clone.ox("run").assert_ran_nothing();
            assert_eq!(outputs(&clone), expected, "{job} after {command}");
        }
    }
}

#[test]
fn a_file_that_is_deleted_from_a_whole_folder_is_gone_for_its_readers() {
    let ws = origin(STUDY);
    ws.ox("run").assert_ok();
    ws.remove("images/1.txt");
    ws.ox("run").assert_ran(["sum"]);
    assert_eq!(ws.read("sum"), "10\n");
    ws.remove("images");
    ws.ox("run").assert_restored(["sum"]);
    assert_eq!(ws.read("sum"), "11\n");
}

#[test]
fn a_job_that_finds_its_data_only_as_it_runs_is_not_kept_without_it() {
    let ws = origin(
        "rule.opens.shell = 'cat data/raw.csv > out || true'\n\
         rule.lists.shell = 'cat data/*.csv images/*/* > out || true'\n\
         rule.fails.shell = 'cat images/1.txt images/2.txt > out'\n\
         rule.depends = { output = 'out', depfile = 'deps', shell = 'cat data/raw.csv > out || true; echo out: data/raw.csv > deps' }\n\
         rule.adds.shell = 'echo more >> data/raw.csv; cat data/raw.csv > out'\n\
         rule.finds = { output = 'found', run = \"import glob; open('found', 'w').write(str(glob.glob('data/*.csv')))\" }\n\
         rule.makes.shell = 'mkdir -p images/sub; echo more >> images/1.txt; cat images/1.txt images/sub/* > out'\n\
         rule.apart.shell = 'echo > out'",
    );
    for (job, expected) in [("opens", "one\n"), ("lists", "one\ndeep\n"), ("fails", "1\n2\n"), ("depends", "one\n")] {
        let clone = ws.clone_it();
        clone.ox(&format!("run {job}")).assert_ok().assert_says("looked for the tracked data");
        assert_eq!(clone.read("out"), expected, "{job}");
        let next = ws.clone_it();
        next.ox(&format!("run {job}")).assert_ran_nothing();
        assert_eq!([next.read("out"), stored_bytes(&next)], [expected, ""], "{job}");
    }
    for (job, file, expected) in
        [("adds", "out", "one\nmore\n"), ("makes", "out", "1\nmore\ndeep\n"), ("finds", "found", "['data/raw.csv']")]
    {
        let clone = ws.clone_it();
        clone.ox(&format!("run {job}")).assert_ok().assert_says("looked for the tracked data");
        assert_eq!(clone.read(file), expected, "{job}");
    }
    let clone = ws.clone_it();
    clone.ox("run apart").assert_ran(["apart"]);
    assert_eq!(states(&clone), "data/raw.csv absent, images absent");

    // The version of the other branch is still in the workspace, where the job can read it.
    branch_off(&ws);
    for job in ["opens", "depends"] {
        ws.git("git switch -q other");
        ws.ox("checkout data").assert_ok();
        ws.git("rm -rf .oxymake/{cache,state} out deps; git switch -q main");
        ws.ox(&format!("run {job} --cache-remote=")).assert_ok();
        assert_eq!(ws.read("out"), "one\n", "{job}");
    }
}

#[test]
fn data_that_cannot_be_had_fails_only_the_job_that_needs_it() {
    let ws = origin(STUDY);
    ws.ox("run sum").assert_ok();
    ws.write("data/raw.csv", "not pushed");
    ws.ox("track").assert_ok();
    ws.commit();
    let clone = ws.clone_it();
    clone
        .ox("run -k")
        .assert_fails(["the tracked data `data/raw.csv`", "lacks it", "`ox push --all`"])
        .assert_restored(["sum"]);
    clone.ox("push").assert_fails(["`data/raw.csv` is not pushed"]);
    clone.append(WORKFLOW, "rule.make = { output = 'data/raw.csv', shell = 'true' }");
    clone.ox("run").assert_fails(["the output `data/raw.csv` is tracked data"]);
}

#[test]
fn with_a_remote_large_files_are_read_in_each_run_unless_their_stamps_are_kept() {
    let ws = origin(STUDY);
    ws.write("data/raw.csv", vec![b'a'; 2 << 20]);
    let reads = |flags: &str| {
        let run = ws.ox_with(&format!("run {flags}"), |ox| ox.env("OX_LOG", "debug")).assert_ran_nothing();
        ["data/raw.csv", "images/1.txt"].map(|file| run.stderr.contains(&format!("hashed {file}")))
    };
    ws.ox("run").assert_ok();
    assert_eq!(reads(""), [true, true]);
    ws.append(WORKFLOW, "data.keep_stamps_above = '1M'");
    assert_eq!([reads(""), reads("--cache-validation hash")], [[false, true], [true, true]]);
    ws.sh("cp -p data/raw.csv ../old; echo b | dd of=data/raw.csv conv=notrunc; touch -r ../old data/raw.csv");
    ws.ox("run").assert_ran(["train"]);
}
