//! Features that are each simple, but could leave a stale result where they meet.

use super::fixtures::{hold, project, release, start_paused};
use crate::support::Workspace;

#[test]
fn a_glob_waits_for_an_output_folder_below_its_base() {
    let ws = Workspace::new(
        r#"
        rule.all.input = ["sum", "out/a"]
        rule.make = { output = "out/a", shell = "mkdir out/a; echo made > out/a/x.txt" }
        rule.sum = { input = [{ glob = "out/**/*.txt" }], output = "sum", priority = 1, shell = "cat {input} > sum" }
        "#,
    );
    ws.ox("run -j 1").assert_ran(["make", "sum"]);
    assert_eq!(ws.read("sum"), "made\n");
}

#[test]
fn a_glob_leaves_out_an_output_whose_source_is_gone() {
    let ws = Workspace::new(
        r#"
        config.names = { glob = "src/{name}.in" }
        rule.all.input = ["sum", "out/{name}.o"]
        rule.copy = { input = "src/{name}.in", output = "out/{name}.o", shell = "cp {input} {output}" }
        rule.sum = { input = [{ glob = "out/*.o" }], output = "sum", shell = "cat {input} > sum" }
        "#,
    );
    ws.sh("mkdir src; echo a > src/a.in; echo b > src/b.in");
    ws.ox("run").assert_ok();
    ws.remove("src/b.in");
    ws.ox("run").assert_ran(["sum"]);
    assert_eq!(ws.read("sum"), "a\n");
}

#[test]
fn a_glob_goes_through_a_link_to_a_folder_below_its_base() {
    let ws = Workspace::new(
        r#"rule.sum = { input = [{ glob = "data/*/x" }], output = "sum", shell = "cat {input} > sum" }"#,
    );
    ws.sh("mkdir -p data/store/b; echo b > data/store/b/x; ln -s store/b data/b");
    ws.ox("run").assert_ok();
    assert_eq!(ws.read("sum"), "b\n");
}

#[test]
fn an_output_that_is_remade_beside_a_passing_one_reaches_its_readers() {
    let ws = Workspace::new(
        r#"
        rule.all.input = ["a.read", "b.read"]
        rule.both = { output = [{ path = "a", materialize = "never" }, "b"], shell = ": > a; echo . >> n; cp n b" }
        rule.read_a = { input = ["a", "in"], output = "a.read", shell = "cat a in > a.read" }
        rule.read_b = { input = "b", output = "b.read", shell = "cp b b.read" }
        "#,
    );
    for content in ["1", "2"] {
        ws.write("in", content);
        ws.ox("run").assert_ok();
        assert_eq!(ws.read("b.read"), ws.read("b"));
    }
    assert_eq!(ws.read("b"), ".\n.\n");
}

#[test]
fn another_run_leaves_a_temporary_file_to_the_job_that_is_reading_it() {
    let ws = project(
        r#"
        rule.make = { output = { path = "tmp", lifecycle = "temporary" }, shell = "echo data > tmp" }
        rule.slow = { input = "tmp", output = "slow", shell = "sh ../pause; cp tmp slow" }
        rule.fast = { input = "tmp", output = "fast", shell = "cp tmp fast" }
        "#,
    );
    hold(&ws);
    let slow = start_paused(&ws, "run slow");
    ws.ox("run fast").assert_ran(["fast"]);
    release(&ws);
    slow.wait().assert_ran(["make", "slow"]);
    assert!(ws.read("slow") == "data\n" && !ws.exists("tmp"));
}

#[test]
fn touch_puts_no_empty_file_in_place_of_a_temporary_one() {
    let ws = project(
        r#"
        rule.all.input = "out"
        rule.make = { output = "tmp", materialize = "final", shell = "echo data > tmp" }
        rule.join = { input = ["tmp", "in.txt"], output = "out", shell = "cat {input} > out" }
        "#,
    );
    ws.ox("run").assert_ok();
    ws.replace("Oxymakefile.toml", "echo data", "echo  data");
    ws.ox("run --touch").assert_ran_nothing();
    ws.write("in.txt", "two\n");
    ws.ox("run").assert_ok();
    assert_eq!(ws.read("out"), "data\ntwo\n");
}

const CHUNKS: &str = r#"
    config.chunks = { glob = "chunks/{chunk}.c", after = "cut" }
    rule.all.input = ["sum", "src/g.txt"]
    rule.generate = { output = "src/g.txt", shell = "echo g > {output}" }
    rule.sum = { input = "chunks/{chunk}.c", output = "sum", shell = "cat {input} > sum" }
    [rule.cut]
    input = [{ glob = "src/*.txt" }]
    output = "chunks"
    shell = "mkdir chunks; for f in {input}; do cp $f chunks/$(basename $f .txt).c; done"
"#;

#[test]
fn a_late_list_is_read_again_if_its_rule_runs_again() {
    let ws = Workspace::new(CHUNKS);
    ws.write("src/a.txt", "a\n");
    ws.ox("run").assert_ok();
    assert_eq!(ws.read("sum"), "a\ng\n");
}

#[test]
fn a_late_list_that_fails_or_is_left_out_holds_up_only_its_users() {
    let ws = Workspace::new(&CHUNKS.replace("mkdir chunks;", "exit 1;"));
    ws.write("src/a.txt", "a\n");
    ws.ox("run --omit-from cut").assert_ran(["generate"]);
    ws.remove("src/g.txt");
    let run = ws.ox("run -k").assert_fails(["1 failed, 1 skipped, 1 cancelled"]);
    assert!(run.jobs("job_started") == ["cut"] && ws.exists("src/g.txt"), "{run}");
}

const HEADER: &str = r#"
    rule.generate = { input = "in.txt", output = "g.h", shell = "cp in.txt g.h" }
    rule.compile = { output = "m.o", depfile = "m.d", shell = "cp g.h m.o; echo m.o: $PWD/g.h > m.d" }
    rule.link = { input = "m.o", output = "app", shell = "cp m.o app" }
    rule.bad = { output = "bad", priority = 1, shell = "false" }
"#;

#[test]
fn keep_going_still_refreshes_a_header_that_is_found_late() {
    let ws = project(HEADER);
    ws.ox("run g.h").assert_ok();
    ws.write("in.txt", "two\n");
    assert_eq!(ws.ox("run -k bad app").assert_code(1).jobs("job_failed"), ["bad"]);
    assert_eq!(ws.read("app"), "two\n");
}

#[test]
fn a_header_is_known_by_the_link_through_which_the_workspace_was_entered() {
    let ws = project(HEADER);
    ws.sh("ln -s \"$PWD\" ../link");
    ws.ox("run g.h").assert_ok();
    for content in ["one\n", "two\n"] {
        ws.write("in.txt", content);
        ws.ox_with("run app", |ox| ox.env("PWD", ws.outside("link"))).assert_ok();
        assert!(ws.read("app") == content && ws.read("m.d").contains("link/g.h"));
    }
}

#[test]
fn a_source_that_is_a_link_to_an_output_waits_for_it() {
    let ws =
        project(&format!("{HEADER}rule.read = {{ input = 'current', output = 'read', shell = 'cp current read' }}"));
    ws.ox("run g.h").assert_ok();
    ws.sh("ln -s g.h current; echo two > in.txt");
    ws.ox("run read").assert_ran(["generate", "read"]);
    assert_eq!(ws.read("read"), "two\n");
}

#[test]
fn by_time_an_ignored_failure_runs_once_however_many_plans_it_takes() {
    let optional = "[rule.optional]\noutput = 'opt'\nerror_strategy = 'ignore'\nshell = 'false'";
    let ws = Workspace::new(&format!("{CHUNKS}needs = ['optional']\n{optional}").replace(", \"src/g.txt\"]", "]"));
    ws.write("src/a.txt", "a\n");
    ws.ox("run --cache-validation mtime").assert_ran(["optional", "cut", "sum"]);
}

#[test]
fn committed_work_is_rescued_when_its_job_runs_after_all() {
    let ws = project("rule.copy = { input = 'in.txt', output = 'out', shell = 'cp in.txt out' }");
    ws.write("out", "precious");
    ws.ox("commit").assert_ok();
    ws.write("in.txt", "two\n");
    ws.ox("run").assert_ran(["copy"]).assert_says("ox get");
    ws.ox("clean --cache").assert_ok();
    assert_eq!(ws.ox(&format!("get {}", blake3::hash(b"precious"))).stdout, "precious");
}

#[test]
fn an_edit_through_a_symlink_is_rescued_by_the_restore_of_another_result() {
    let ws = project("rule.copy = { input = 'in.txt', output = 'out', shell = 'cp in.txt out' }");
    ws.ox("run").assert_ok();
    ws.write("in.txt", "two\n");
    ws.ox("run --checkout-mode symlink").assert_ok();
    ws.sh("chmod u+w out; echo mine > out; echo one > in.txt");
    ws.ox("run").assert_ran_nothing().assert_restored(["copy"]);
    assert_eq!(ws.sh("cat out .oxymake/rescued/*/out"), "one\nmine\n");
}

#[test]
fn a_task_that_stores_no_bytes_is_not_expected_back_from_the_remote() {
    let ws = project("cache.remote = '../remote'\nrule.note = { shell = 'cp in.txt note', cache = 'digest' }");
    ws.sh("mkdir ../remote");
    ws.ox("run note").assert_ok();
    ws.sh("rm -r .oxymake note");
    ws.ox("status note").assert_says("note: stale");
    ws.ox("run note").assert_ran(["note"]).assert_silent_on("warning");
}

#[test]
fn by_time_a_late_list_is_read_again_if_its_rule_runs_again() {
    let ws = project(
        r#"
        config.part = { glob = "cut/{part}.p", after = "cut" }
        rule.all.input = ["word.w", "{part}.o"]
        rule.word = { output = "word.w", shell = "echo late > word.w" }
        rule.cut = { input = [{ glob = "*.w" }], output = "cut", shell = "mkdir cut; touch cut/x$(cat /dev/null {input}).p" }
        rule.each = { input = "cut/{part}.p", output = "{part}.o", shell = "cp {input} {output}" }
        "#,
    );
    ws.ox("run --cache-validation mtime").assert_ok();
    assert!(ws.exists("xlate.o"));
}

#[test]
fn a_task_does_not_wait_for_the_list_of_the_group_that_needs_it() {
    let ws = Workspace::new(
        r#"
config.part = { glob = "parts/{part}", after = "split" }
rule.all = { input = "out/{part}", needs = ["check"] }
rule.split = { output = "parts", shell = "exit 1" }
rule.each = { input = "parts/{part}", output = "out/{part}", shell = "touch {output}" }
rule.check.shell = "touch checked"
"#,
    );
    ws.ox("run -k").assert_fails(["split"]);
    assert!(ws.exists("checked"));
}

#[test]
fn a_link_to_a_lost_blob_does_not_come_back_with_another_mode() {
    let ws = Workspace::new(
        r#"
rule.all.input = ["used", "twin"]
rule.tool = { output = [{ path = "tool", materialize = "auto" }], shell = "echo : > tool; chmod +x tool" }
rule.use = { input = "tool", output = "used", shell = "./tool; echo done > used", cache = "digest" }
rule.twin = { input = "used", output = "twin", shell = "echo : > twin" }
"#,
    );
    ws.ox("run --checkout-mode symlink").assert_ok();
    ws.sh("rm -f twin .oxymake/cache/??/*");
    ws.ox("run --checkout-mode symlink").assert_ran(["twin"]);
    ws.sh("[ ! -e tool ] || [ -x tool ]");
}

/// `split` fills a folder with a file for each word, and `upper` converts one. `last` is the reader's rule.
fn with_members(last: &str) -> Workspace {
    let ws = Workspace::new(&format!(
        r#"
        [rule.split]
        input = "words"
        output = "parts"
        shell = "mkdir parts; for word in $(< words); do echo $word > parts/$word; done"

        [rule.upper]
        input = "parts/{{word}}"
        output = "upper/{{word}}"
        shell = "tr a-z A-Z < {{input}} > {{output}}"

        [rule.last]
        output = "out"
        {last}
        "#
    ));
    ws.write("words", "a b");
    ws.ox("run upper/a upper/b").assert_ok();
    ws.ox("run out").assert_ok();
    ws.write("words", "a");
    ws
}

#[test]
fn a_glob_lets_go_of_an_output_whose_input_leaves_its_folder_during_the_run() {
    let ws = with_members("input.glob = 'upper/*'\nshell = 'cat {input} > out'");
    ws.ox("run out").assert_ran(["split", "last"]);
    assert_eq!(ws.read("out"), "A\n");
}

#[test]
fn so_does_a_depfile() {
    let ws = with_members(
        "input = 'words'\ndepfile = 'out.d'\n\
         shell = 'cd upper; cat $(< ../words) > ../out; echo out: $(printf \"upper/%s \" $(< ../words)) > ../out.d'",
    );
    ws.ox("run out").assert_ran(["split", "last"]);
    assert_eq!(ws.read("out"), "A\n");
}

#[test]
fn a_job_that_is_asked_for_fails_if_its_input_leaves_its_folder() {
    let ws = with_members("input = 'upper/b'\nshell = 'cp {input} out'");
    ws.ox("run out").assert_fails(["its input `parts/b` does not exist", "job `split` was to make it"]);
}

#[test]
fn a_plan_ends_even_if_a_rule_ranges_over_the_list_that_waits_for_it() {
    let ws =
        Workspace::new("config.n = { glob = 'out/{n}', after = 'x' }\nrule.x = { output = 'out/{n}', shell = ':' }");
    ws.ox("plan x").assert_ok();
    ws.ox("run x").assert_fails(["the lists form a cycle"]);
}

#[test]
fn reading_into_an_output_folder_does_not_call_back_its_passing_sibling() {
    let ws = Workspace::new(
        r#"
        [rule.tree]
        output = ["tree", { path = "aside", materialize = "never" }]
        shell = "mkdir tree; echo one > tree/file; touch aside"

        [rule.reader]
        output = "out"
        depfile = "out.d"
        shell = "cp tree/file out; echo out: tree/file > out.d"
        "#,
    );
    ws.ox("run tree/file").assert_ran(["tree"]);
    ws.ox("run out").assert_ran(["reader"]);
    assert!(!ws.exists("aside"));
}
