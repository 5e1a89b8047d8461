//! Outputs that a job reaches by a way that its rule does not spell out: a depfile, a trace, a link or a glob.

use super::fixtures::{project, release, start_paused};
use crate::support::Workspace;

/// `gen.h` is made from `in.txt`, and is in the workspace only while a job needs it.
const PASSING: &str = r#"
rule.gen = { input = "in.txt", output = [{ path = "gen.h", materialize = "final" }], shell = "cp in.txt gen.h" }
rule.first = { input = "gen.h", output = "first", shell = "cp gen.h first" }
"#;

/// A rule that reads `header` if it can, and says so in its depfile.
fn compile(header: &str, after: &str) -> String {
    let shell = format!("cat {header} > obj; echo obj: {header} > obj.d; {after}");
    format!("rule.compile = {{ output = 'obj', depfile = 'obj.d', shell = '{shell}' }}\n")
}

#[test]
fn a_job_that_missed_an_absent_output_runs_again_with_it() {
    for reader in [compile("gen.h", ""), "rule.compile.shell = '(cat gen.h > obj; true)'".into()] {
        let ws = project(&format!("{PASSING}{reader}"));
        ws.ox("run first").assert_ok();
        ws.ox("run first compile").assert_ok().assert_silent_on("warning");
        assert_eq!(ws.read("obj"), "one\n");
        ws.ox("run first compile").assert_ran_nothing();
    }
}

#[test]
fn a_job_that_missed_an_output_which_was_linked_into_place_meanwhile_runs_again() {
    let rules = r#"
        rule.wait = { output = "go", shell = "until [ -e obj.d ]; do sleep 0.01; done; touch go", cache = false }
        rule.gen = { input = ["in.txt", "go"], output = "gen.h", shell = "cp in.txt gen.h" }
    "#;
    let ws = project(&(compile("gen.h", "until [ -e gen.h ]; do sleep 0.01; done") + rules));
    ws.write("obj.d", "");
    ws.ox("run gen.h").assert_ok();
    ws.sh("rm gen.h obj.d");
    ws.ox("run -j 2 --checkout-mode symlink obj gen.h").assert_restored(["gen"]);
    assert_eq!(ws.read("obj"), "one\n");
}

#[test]
fn a_header_that_is_deleted_during_the_job_leaves_no_result_behind() {
    let ws = project(&compile("in.txt", "sh ../pause"));
    ws.ox("run obj").assert_ok();
    ws.write("in.txt", "two\n");
    let running = start_paused(&ws, "run obj");
    ws.remove("in.txt");
    release(&ws);
    running.wait().assert_ok();
    ws.ox("run obj").assert_ran(["compile"]);
    assert_eq!(ws.read("obj"), "");
}

#[test]
fn a_depfile_that_names_a_link_to_an_output_calls_for_that() {
    let ws = project(&(compile("link.h", "") + PASSING));
    ws.sh("ln -s gen.h link.h");
    for word in ["one\n", "two\n"] {
        ws.write("in.txt", word);
        ws.ox("run obj").assert_ok();
        assert_eq!(ws.read("obj"), word);
    }
}

#[test]
fn a_run_without_the_cache_does_not_forget_what_a_task_reads() {
    let ws = project(
        r#"
        rule.gen = { input = "in.txt", output = "gen.h", shell = "cp in.txt gen.h" }
        rule.show.shell = "(cat gen.h; true)"
        "#,
    );
    ws.ox("run show").assert_ok();
    for word in ["two", "three"] {
        ws.write("in.txt", word);
        ws.ox("run --no-cache show").assert_says(word);
    }
}

#[test]
fn a_source_may_link_to_an_output_that_was_never_built() {
    let ws = project(&format!("{PASSING}rule.use = {{ input = 'link', output = 'used', shell = 'cp link used' }}"));
    ws.sh("ln -s gen.h link");
    ws.ox("run used").assert_ran(["gen", "use"]);
}

#[test]
fn a_passing_output_stays_if_a_link_beside_it_may_lead_there() {
    let ws = Workspace::new(
        r#"
        rule.lib = { output = [{ path = "lib.1", materialize = "final" }, "lib"], shell = "echo a > lib.1; ln -s lib.1 lib" }
        rule.use = { input = "lib", output = "used", shell = "cp lib used" }
        "#,
    );
    ws.ox("run used").assert_ok();
    ws.ox("run used").assert_ran_nothing();
    ws.remove("lib.1");
    ws.ox("run used").assert_ran_nothing().assert_restored(["lib"]);
}

const SEARCHED: &str = r#"
rule.all.input = ["size", "sum"]
rule.make = { output = [{ path = "out/a", materialize = "auto" }], shell = "mkdir out/a; echo made > out/a/x.txt" }
rule.size = { input = "out/a", output = "size", shell = "ls out/a > size" }
rule.sum = { input = [{ glob = "out/**/*.txt" }], output = "sum", shell = "cat {input} > sum" }
"#;

#[test]
fn a_glob_calls_for_an_absent_folder_that_it_looks_into() {
    let ws = Workspace::new(SEARCHED);
    ws.ox("run").assert_ok();
    for lost in ["out", "out .oxymake/state"] {
        ws.sh(&format!("rm -r {lost}"));
        ws.ox("run").assert_ran_nothing();
        assert_eq!(ws.read("sum"), "made\n");
    }
}

#[test]
fn status_does_not_judge_a_glob_by_a_folder_that_is_yet_to_be_restored() {
    let ws = Workspace::new(SEARCHED);
    ws.ox("run").assert_ok();
    ws.remove("out");
    ws.ox("status").assert_says("make: restorable").assert_says("sum: waiting");
}

#[test]
fn a_glob_leaves_out_an_output_whose_part_of_a_folder_is_gone() {
    let ws = project(
        r#"
        config.part = { glob = "cut/{part}.p", after = "cut" }
        rule.all.input = ["out/{part}.o", "sum"]
        rule.cut = { input = "in.txt", output = "cut", shell = "mkdir cut; for n in $(<in.txt); do echo $n > cut/$n.p; done" }
        rule.each = { input = "cut/{part}.p", output = "out/{part}.o", shell = "cp {input} {output}" }
        rule.sum = { input = [{ glob = "out/*.o" }], output = "sum", shell = "cat {input} > sum" }
        "#,
    );
    ws.ox("run").assert_ok();
    ws.write("in.txt", "two");
    ws.ox("run").assert_ran(["cut", "each-two", "sum"]);
    assert_eq!(ws.read("sum"), "two\n");
}

#[test]
fn what_a_job_once_read_does_not_call_for_a_job_whose_item_has_left_its_list() {
    let ws = Workspace::new(
        r#"
config.part = { glob = "parts/{part}", after = "split" }
rule.all.input = ["out/{part}", "sum"]
rule.split = { input = "names", output = "parts", shell = "mkdir parts; cd parts; touch $(cat ../names)" }
rule.each = { input = "parts/{part}", output = "out/{part}", shell = "echo {part} > {output}" }
rule.sum = { input = "out/a", output = "sum", depfile = "sum.d", shell = "cat out/a > sum; echo sum: out/* > sum.d" }
"#,
    );
    ws.write("names", "a b");
    ws.ox("run -j 1 out/b").assert_ok();
    ws.ox("run").assert_ok();
    assert_eq!(ws.read("sum.d"), "sum: out/a out/b\n");
    ws.write("names", "a");
    ws.ox("run").assert_ran(["split"]);
}

#[test]
fn a_link_keeps_an_output_in_place_for_a_job_that_also_reads_its_sibling() {
    let ws = Workspace::new(
        r#"
rule.all.input = "sum"
rule.pair = { output = [{ path = "a", materialize = "never" }, "b"], shell = "echo a > a; echo b > b" }
rule.sum = { input = ["b", "link"], output = "sum", shell = "cat {input} > sum", cache = false }
"#,
    );
    ws.sh("ln -s a link");
    ws.ox("run").assert_ran(["pair", "sum"]);
    ws.ox("run").assert_ran(["sum"]);
    assert_eq!(ws.read("sum"), "b\na\n");
}

#[test]
fn a_new_hard_link_to_a_header_is_no_edit() {
    let made = "rule.gen = { input = 'in.txt', output = 'gen.h', shell = 'cp in.txt gen.h' }\n";
    let ws = project(&format!("{made}{}", compile("gen.h", "sh ../pause")));
    ws.ox("run gen.h").assert_ok();
    ws.ox("run obj").assert_ok();
    ws.write("in.txt", "two\n");
    let running = start_paused(&ws, "run obj --checkout-mode hardlink");
    ws.sh("ln gen.h twin");
    release(&ws);
    running.wait().assert_ran(["gen", "compile"]).assert_silent_on("warning");
    ws.ox("run obj").assert_ran_nothing();
}

#[test]
fn a_job_that_only_a_glob_calls_for_waits_for_the_output_behind_its_link() {
    let ws = project(
        r#"
rule.gen = { input = "in.txt", output = "gen.h", shell = "cp in.txt gen.h" }
rule.copy = { input = "link", output = "out/copy", shell = "cp link {output}" }
rule.sum = { input = [{ glob = "out/*" }], output = "sum", shell = "cat {input} > sum" }
"#,
    );
    ws.sh("ln -s gen.h link");
    ws.ox("run out/copy").assert_ran(["gen", "copy"]);
    ws.write("in.txt", "two\n");
    ws.ox("run sum").assert_ran(["gen", "copy", "sum"]);
    assert_eq!(ws.read("sum"), "two\n");
}

#[test]
fn a_glob_keeps_its_matches_while_a_file_far_upstream_is_missing() {
    let ws = Workspace::new(
        r#"
rule.all.input = ["second", "sum"]
rule.first = { output = "first", shell = "mkdir first; echo a > first/a" }
rule.second = { input = "first/a", output = "second", shell = "mkdir second; cp first/a second/b" }
rule.sum = { input = [{ glob = "second/*" }], output = "sum", shell = "cat {input} < /dev/null > sum" }
"#,
    );
    ws.ox("run").assert_ok();
    ws.remove("first/a");
    ws.ox("run").assert_ran_nothing();
    assert_eq!(ws.read("sum"), "a\n");
}
