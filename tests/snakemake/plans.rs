//! When a Snakefile is evaluated again, and what its plan may depend on.

use super::{EVALUATED, Flow, SPLIT, UPPER};

#[test]
fn no_interpreter_starts_until_something_changes_that_the_evaluation_has_seen() {
    let Some(flow) = Flow::new(UPPER) else { return };
    flow.ox("run").assert_ran(["upper-a", "upper-b", "join"]).assert_says(EVALUATED);
    flow.ox("run").assert_ran_nothing().assert_silent_on(EVALUATED);
    flow.write("data/a.txt", "x\n");
    flow.ox("run").assert_ran(["upper-a", "join"]).assert_silent_on(EVALUATED);
    flow.sh("rm -r upper all.txt; echo unrelated > notes");
    flow.ox("run").assert_restored(["upper-a", "upper-b", "join"]).assert_silent_on(EVALUATED);
    flow.ox("status --check").assert_ok().assert_silent_on(EVALUATED);
    flow.write("data/c.txt", "c\n");
    flow.ox("run").assert_ran(["upper-c", "join"]);
    assert_eq!(flow.read("all.txt"), "X\nB\nC\n");
}

#[test]
fn a_sheet_a_module_a_size_an_absent_file_and_a_variable_are_never_missed() {
    let snakefile = r#"
import helper, pandas
WORDS = [*pandas.read_csv("sheet.csv").name, helper.WORD, os.path.getsize("data/a.txt"), os.path.exists("mark")]
rule words:
    output: "out"
    params: *WORDS, os.environ.get("WORD")
    shell: "echo {params} > {output}"
"#;
    let Some(flow) = Flow::new(snakefile) else { return };
    flow.sh("printf 'name\\none\\n' > sheet.csv; echo 'WORD = \"two\"' > helper.py");
    for (change, expected) in [
        ("true", "one two 2 False None\n"),
        ("sed -i s/one/six/ sheet.csv", "six two 2 False None\n"),
        ("cp -p helper.py old; sed -i s/two/ten/ helper.py; touch -r old helper.py", "six ten 2 False None\n"),
        ("echo abc > data/a.txt", "six ten 4 False None\n"),
        ("touch mark", "six ten 4 True None\n"),
    ] {
        flow.sh(change);
        flow.ox("run").assert_ran(["words"]);
        assert_eq!(flow.read("out"), expected);
    }
    flow.ox_with("run", |command| command.env("OTHER", "x")).assert_ran_nothing().assert_silent_on(EVALUATED);
    flow.ox_with("run", |command| command.env("WORD", "x")).assert_ran(["words"]);
}

#[test]
fn an_evaluation_that_uses_the_clock_chance_a_program_or_the_network_is_repeated() {
    let snakefile =
        "\nimport datetime, numpy.random, random, socket, uuid\nexec(compile(open('use').read(), 'use', 'exec'))\n";
    let Some(flow) = Flow::new(&format!("{snakefile}{UPPER}")) else { return };
    let network = "server = socket.create_server(('127.0.0.1', 0)); socket.create_connection(server.getsockname())";
    let uses =
        ["datetime.datetime.now()", "random.random()", "uuid.uuid4()", "numpy.random.rand()", "shell('true')", network];
    for text in ["datetime.datetime(2000, 1, 1).strftime('%Y')"].into_iter().chain(uses) {
        flow.write("use", text);
        flow.ox("run").assert_ok();
        assert_eq!(flow.ox("run").assert_ran_nothing().stderr.contains(EVALUATED), uses.contains(&text), "{text}");
    }
}

#[test]
fn a_job_gets_the_values_that_it_was_keyed_on() {
    let snakefile = r#"
import uuid
WORD = uuid.uuid4().hex
rule all:
    input: "by_shell", "by_run"
rule by_shell:
    output: "by_shell"
    shell: "printf {WORD}{WORD} > {output}"
rule by_run:
    output: "by_run"
    params: word=WORD
    run: open(output[0], "w").write(WORD + params.word)
"#;
    let Some(flow) = Flow::new(snakefile) else { return };
    flow.ox("run").assert_ran(["by_shell", "by_run"]);
    assert_eq!(flow.read("by_shell"), flow.read("by_run"));
}

#[test]
fn an_old_output_does_not_stand_in_for_an_input_that_is_gone() {
    let Some(flow) = Flow::new(&UPPER.replace("sample=SAMPLES", "sample=['a', 'b']")) else { return };
    flow.ox("run").assert_ok();
    flow.remove("data/b.txt");
    flow.ox("run").assert_fails([
        "Missing input files for rule upper",
        "data/b.txt",
        "`upper/b.txt` exists, but a job made it",
    ]);
}

#[test]
fn a_checkpoint_is_brought_up_to_date_before_its_files_are_listed() {
    let Some(flow) = Flow::new(SPLIT) else { return };
    flow.write("words", "one two");
    flow.ox("run -n").assert_ok().assert_says("known only once rule `split` is done");
    flow.ox("run").assert_ran(["split", "upper-one", "upper-two", "join"]);
    flow.ox("run").assert_ran_nothing().assert_silent_on(EVALUATED);
    flow.write("words", "six two");
    flow.ox("run").assert_ran(["split", "upper-six", "join"]);
    assert_eq!(flow.read("all.txt"), "SIX\nTWO\n");
    flow.write("words", "one two");
    flow.ox("run").assert_ran_nothing();
    assert_eq!(flow.read("all.txt"), "ONE\nTWO\n");
    flow.ox("status --check").assert_ok();
}

#[test]
fn a_param_that_reads_another_jobs_output_gets_its_new_content() {
    let rule = r#"
rule count:
    input: "all.txt"
    output: "count"
    params: size=lambda _, input: len(open(input[0]).read())
    resources: mem_mb=lambda _, input: input.size * 10
    shell: "echo {params.size} {resources.mem_mb} > {output}"
"#;
    let Some(flow) = Flow::new(&format!("{UPPER}{rule}")) else { return };
    flow.ox("run count").assert_ok();
    flow.write("data/a.txt", "longer\n");
    flow.ox("run count").assert_ran(["upper-a", "join", "count"]).assert_ok();
    assert_eq!(flow.read("count"), "9 90\n");
    flow.ox("run count").assert_ran_nothing().assert_silent_on(EVALUATED);
    flow.edit("* 10", "* 11");
    flow.ox("run count").assert_ran(["count"]);
}

#[test]
fn a_param_that_reads_another_jobs_output_counts_with_what_else_it_reads() {
    let rule = r#"
def text(file):
    return open(file).read().strip() if os.path.exists(file) else "none"
rule label:
    input: "upper/{sample}.txt"
    output: "label/{sample}"
    params: lambda wildcards, input: text(input[0]) + text(f"notes/{wildcards.sample}")
    shell: "echo {params} > {output}"
"#;
    let Some(flow) = Flow::new(&format!("{UPPER}{rule}")) else { return };
    flow.write("notes/a", "1");
    flow.ox("run label/a label/b").assert_ok();
    flow.write("notes/a", "2");
    flow.ox("run label/a label/b").assert_ran(["label-a"]);
    flow.write("notes/b", "3");
    flow.ox("run label/a label/b").assert_ran(["label-b"]);
    assert_eq!(flow.sh("cat label/*"), "A2\nB3\n");
}
