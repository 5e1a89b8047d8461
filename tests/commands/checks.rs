//! `lint`, `test` and `check-consistency`: finding faults without running anything.

use super::{EVERY_JOB, jobs_named, pipeline};
use crate::support::Workspace;
use serde_json::json;

const CHECKS: [&str; 3] = ["lint", "test", "check-consistency"];

#[test]
fn a_sound_workflow_passes_every_check_and_nothing_is_made() {
    let ws = pipeline();
    ws.sh("mv Oxymakefile.toml other.toml");
    for check in CHECKS {
        ws.ox(&format!("{check} -f other.toml")).assert_ok().assert_silent_on("error");
        assert!(ws.ox(&format!("{check} --file other.toml --json")).assert_ok().json().is_object());
    }
    assert!(!ws.exists("counts") && !ws.exists("notes"));
}

#[test]
fn every_check_finds_a_missing_source() {
    let ws = pipeline();
    ws.remove("raw/lima");
    for check in CHECKS {
        ws.ox(check).assert_fails(["raw/lima"]);
        assert!(ws.ox(&format!("{check} --json")).assert_code(1).json().to_string().contains("raw/lima"));
    }
}

#[test]
fn every_check_finds_a_cycle() {
    let ws = pipeline();
    ws.replace("Oxymakefile.toml", "raw/{city}", "report");
    for check in CHECKS {
        ws.ox(check).assert_fails(["cycle", "report"]);
    }
}

#[test]
fn lint_reports_as_json() {
    let report = pipeline().ox("lint --json").assert_ok().json();
    assert_eq!([&report["valid"], &report["rule_count"], &report["errors"]], [&json!(true), &json!(4), &json!([])]);
    assert!(report["file"].as_str().unwrap().ends_with("Oxymakefile.toml"));
}

#[test]
fn lint_lists_every_error_in_its_json() {
    let ws = pipeline();
    ws.append("Oxymakefile.toml", "priority = 'high'\nstrict = 'yes'");
    let report = ws.ox("lint --json").assert_code(1).json();
    assert_eq!(report["valid"], false);
    assert_eq!(report["errors"].as_array().unwrap().len(), 2, "{report}");
}

#[test]
fn lint_rejects_a_repeated_output_pattern() {
    let ws = pipeline();
    ws.append("Oxymakefile.toml", "[rule.recount]\noutput = 'counts/{city}'\nshell = 'true'");
    ws.ox("lint").assert_fails(["recount", "counts/{city}"]);
}

fn lint_command(command: &str, keys: &str) -> crate::support::Outcome {
    Workspace::new(&format!("[rule.job]\noutput = 'out'\nshell = '''{command}'''\n{keys}")).ox("lint").assert_ok()
}

#[test]
fn lint_warns_of_a_variable_that_is_used_but_not_declared() {
    for command in ["echo $MODE", "echo \"${MODE}\"", "echo ${MODE:-fast}"] {
        let lint = lint_command(command, "").assert_says("warning").assert_says("MODE").assert_says("envs");
        lint.assert_says("Oxymakefile.toml:3:");
    }
}

#[test]
fn lint_is_silent_on_declared_variables() {
    for keys in ["envs = ['MODE']", "envs = ['MO*']", "pass_through_envs = ['MODE']", "[defaults]\nenvs = ['MODE']"] {
        lint_command("echo $MODE", keys).assert_silent_on("warning");
    }
}

#[test]
fn lint_is_silent_on_variables_that_do_not_come_from_outside() {
    let commands = [
        "MODE=fast; echo $MODE",
        "for NAME in a b; do echo $NAME; done",
        "read -r FIRST REST < file; echo $FIRST $REST",
        "awk '{print $NF}' file; echo \\$ESCAPED",
        "echo $1 $? $$ $@ $OX_JOB_ID $PWD # $REMARK",
    ];
    for command in commands {
        lint_command(command, "").assert_silent_on("warning");
    }
}

#[test]
fn test_checks_only_the_targets_given() {
    let ws = pipeline();
    ws.remove("raw/lima");
    ws.ox("test counts/oslo notes").assert_ok();
}

#[test]
fn test_with_dry_run_adds_the_order() {
    let test = pipeline().ox("test -n").assert_ok();
    assert_eq!(jobs_named(&test), EVERY_JOB);
    assert!(test.stdout.find("count-lima") < test.stdout.rfind("merge"), "{test}");
}

#[test]
fn check_consistency_names_a_rule_that_no_target_reaches() {
    let ws = pipeline();
    ws.append("Oxymakefile.toml", "[rule.forgotten]\noutput = 'old'\nshell = 'touch old'");
    ws.ox("check-consistency").assert_says("forgotten");
    ws.ox("check-consistency report notes old").assert_ok().assert_silent_on("orphan");
}

#[test]
fn check_consistency_names_rules_whose_outputs_overlap() {
    let ws = pipeline();
    ws.append("Oxymakefile.toml", "[rule.capital]\noutput = 'counts/oslo'\npriority = 1\nshell = 'touch {output}'");
    ws.ox("check-consistency").assert_says("`capital`").assert_says("`count`");
}

#[test]
fn check_consistency_names_a_part_that_is_not_connected_to_the_rest() {
    let ws = pipeline();
    ws.ox("check-consistency").assert_says("connected").assert_says("notes");
    ws.replace("Oxymakefile.toml", "[rule.notes]", "[rule.notes]\ninput = 'report'");
    ws.ox("check-consistency").assert_ok().assert_silent_on("notes");
}

#[test]
fn lint_loads_each_plugin_unless_a_rule_has_yet_to_build_it() {
    let ws = pipeline();
    ws.append("Oxymakefile.toml", "[plugin.mine]\npath = 'mine.wasm'\n");
    ws.ox("lint").assert_fails(["mine.wasm"]);
    ws.append("Oxymakefile.toml", "[rule.plugin]\noutput = 'mine.wasm'\nshell = 'true'");
    ws.ox("lint").assert_ok();
    ws.write("mine.wasm", "text");
    ws.ox("lint").assert_fails(["WebAssembly"]);
}

#[test]
fn lint_points_out_a_word_in_braces_that_is_nearly_a_placeholder() {
    let ws = Workspace::new(r#"rule.show = { output = "out", shell = "awk '{print}' {inptu} > {output}" }"#);
    ws.ox("lint").assert_ok().assert_says("did you mean `{input}`?").assert_silent_on("`{print}`");
}

#[test]
fn lint_points_out_a_position_that_no_file_has() {
    lint_command("touch {output[0]} {output[1]}", "")
        .assert_says("`{output[1]}` names")
        .assert_silent_on("[0]}` names");
    lint_command("cat {input[5]}", "input = { glob = '*.toml' }").assert_silent_on("names nothing");
}

#[test]
fn a_table_that_looks_like_one_file_but_is_two_is_pointed_out() {
    let ws = Workspace::new("rule.job = { output = { path = 'a', format = 'csv' }, shell = 'touch {output}' }");
    ws.ox("run").assert_ran(["job"]).assert_says("the names of two files");
    assert!(ws.exists("a") && ws.exists("csv"));
}
