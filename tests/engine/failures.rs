//! Jobs that fail or misbehave, and what the user is told.

use super::fixtures::*;
use std::process::Stdio;

#[test]
fn a_failure_shows_the_command_the_end_of_its_output_and_the_log() {
    let ws = one_rule("cat {input}; seq -f 'line %g.' 500; echo $((6 * 7)) problems >&2; exit 17");
    let run = ws.ox("run").assert_fails(["cat in.txt; seq", "line 500.", "42 problems", ".oxymake/logs/make.log"]);
    let run = run.assert_silent_on("line 100.");
    let failure = run.events("job_failed").next().unwrap();
    assert_eq!(failure["exit_code"], 17);
    assert!(failure["stderr_tail"].as_str().unwrap().contains("42 problems"), "{failure}");

    let log = ws.read(".oxymake/logs/make.log");
    assert!(log.starts_with("one\nline 1.\n") && log.contains("42 problems"), "{log}");
}

#[test]
fn a_failed_job_leaves_no_output_and_is_tried_again() {
    let ws = one_rule("echo half > {output}; test -e ../mended");
    ws.ox("run").assert_code(1);
    assert!(!ws.exists("out.txt") && !ws.exists(blob("half\n")));
    ws.write("../mended", "");
    ws.ox("run").assert_ran(["make"]);
}

#[test]
fn undoing_the_edit_that_broke_a_job_restores_its_result() {
    let ws = one_rule("grep one {input} > {output}");
    ws.ox("run").assert_ran(["make"]);
    ws.write("in.txt", "two\n");
    ws.ox("run").assert_code(1);
    ws.write("in.txt", "one\n");
    ws.ox("run").assert_ran_nothing().assert_restored(["make"]);
}

#[test]
fn a_failure_removes_nothing_else_from_the_folder_of_its_output() {
    let ws = project(
        r#"
rule.good = { output = "out/good", shell = "echo good > {output}", priority = 9 }
rule.bad = { output = "out/bad", shell = "echo bad > {output}; false" }
"#,
    );
    ws.write("out/mine", "mine");
    ws.ox("run -j 1 out/good out/bad").assert_code(1);
    assert_eq!(names(&ws, "out"), ["good", "mine"]);
}

#[test]
fn a_missing_program_or_a_signal_is_a_failure_with_its_cause() {
    one_rule("no-such-program {input} > {output}").ox("run").assert_fails(["no-such-program", "not found"]);
    one_rule("touch {output}; kill -KILL $$").ox("run").assert_fails(["signal"]);
}

#[test]
fn only_the_last_command_counts_unless_the_rule_is_strict() {
    for shell in ["false | cat > {output}", "false; touch {output}", "echo $NEVER_SET > {output}"] {
        let ws = one_rule(shell);
        ws.ox("run").assert_ran(["make"]);
        ws.append(WORKFLOW, "strict = true\n");
        ws.ox("run").assert_code(1);
        assert!(!ws.exists("out.txt"), "`{shell}` left its output");
    }
}

#[test]
fn a_job_is_done_when_its_command_exits_whatever_it_left_running() {
    let ws = one_rule("sh ../pause & until [ -s ../paused ]; do sleep 0.01; done; cp {input} {output}");
    hold(&ws);
    // Through pipes, which stay open for as long as any process holds them.
    outcome_of(ws.command(OX).args(["run", "--json"])).assert_ran(["make"]);
    assert_eq!(ws.read("out.txt"), "one\n");
}

#[test]
fn a_job_reads_nothing_from_the_input_of_ox() {
    let ws = one_rule("cat > {output}");
    ws.ox_with("run", |ox| ox.stdin(std::fs::File::open(ws.path("in.txt")).unwrap())).assert_ran(["make"]);
    assert_eq!(ws.read("out.txt"), "");
}

const FLOOD: &str = r"head -c 50M /dev/zero | tr '\0' '\377'";

#[test]
fn a_flood_of_raw_bytes_goes_to_the_log_and_only_an_excerpt_is_shown() {
    let ws = one_rule(&format!("{FLOOD}; echo the $((6 * 7))nd end; false"));
    let run = ws.ox("run").assert_code(1);
    let shown = run.stdout.len() + run.stderr.len() + run.events.iter().map(|e| e.to_string().len()).sum::<usize>();
    assert!(shown < 200_000, "it showed {shown} bytes");
    run.assert_says("the 42nd end").assert_says(".oxymake/logs/make.log");
    assert_eq!(ws.sh(r"LC_ALL=C tr -cd '\377' < .oxymake/logs/make.log | wc -c").trim(), (50 << 20).to_string());
}

#[test]
fn neither_a_large_log_nor_a_large_output_is_held_in_memory() {
    let ws = project(&format!(
        r#"
rule.flood = {{ input = "in.txt", output = "big", shell = '''{FLOOD} | head -c $(cat in.txt) | tee big''' }}
rule.last = {{ input = "big", output = "out.txt", shell = "sh ../pause; touch out.txt" }}
"#
    ));
    let peak_kib = |size: &str| -> u64 {
        ws.write("in.txt", size);
        hold(&ws);
        let mut ox = ws.command(OX).args(["run", "out.txt"]).stdout(Stdio::null()).spawn().unwrap();
        wait_for_pauses(&ws, 1);
        let peak = ws.sh(&format!("grep VmHWM /proc/{}/status | tr -cd 0-9", ox.id()));
        release(&ws);
        assert!(ox.wait().unwrap().success());
        peak.parse().unwrap()
    };
    // The first run may have plugins to compile.
    let [_, small, large] = ["1", "2", "50M"].map(peak_kib);
    assert!(large < small + 30 * 1024, "the peak rose from {small} KiB to {large} KiB");
}

#[test]
fn a_failure_is_reported_although_its_output_cannot_be_removed() {
    let ws = project("rule.make = { output = 'd/out', shell = 'rmdir d; touch d; echo the cause >&2; exit 3' }");
    ws.ox("run").assert_fails(["exited with code 3", "the cause", "after job `make` failed"]);
}
