//! What a job can see beside its files and its command is in its key where it may matter, and only there.

use super::fixtures::*;

#[test]
fn a_jobs_id_counts_where_its_command_or_its_script_names_it() {
    for (code, counts) in [
        ("shell = 'echo $OX_JOB_ID > out'", true),
        ("script = 'names.sh'", true),
        ("shell = 'sh names.sh'\nenvs = ['OX_JOB_ID']", true),
        ("script = 'plain.sh'", false),
    ] {
        let ws = project(&format!("[rule.old]\noutput = 'out'\n{code}"));
        ws.sh("echo 'echo $OX_JOB_ID > out' > names.sh; echo 'echo old > out' > plain.sh");
        ws.ox("run").assert_ran(["old"]);
        ws.replace(WORKFLOW, "rule.old", "rule.new");
        _ = if counts { ws.ox("run").assert_says("OX_JOB_ID changed") } else { ws.ox("run").assert_ran_nothing() };
        assert_eq!(ws.read("out"), if counts { "new\n" } else { "old\n" });
    }
}

#[test]
fn the_number_of_gpus_counts_and_other_resources_do_not() {
    let ws = one_rule_with("resources = { gpu = 1, cpu = 1 }", "echo $CUDA_VISIBLE_DEVICES > out.txt");
    let run = || ox_env(&ws, "CUDA_VISIBLE_DEVICES", "0,1", "run --resources cpu=2");
    run().assert_ran(["make"]);
    ws.replace(WORKFLOW, "cpu = 1", "cpu = 2");
    run().assert_ran_nothing();
    ws.replace(WORKFLOW, "gpu = 1", "gpu = 2");
    run().assert_ran(["make"]).assert_says("resources changed: gpu 1 → 2");
}

#[test]
fn a_shell_or_a_lang_that_the_rule_names_counts_by_its_content() {
    for code in ["shell_executable = './own'\nshell = 'echo $V > out'", "lang = './own -e'\nrun = 'echo $V > out'"] {
        let ws = project(&format!("[rule.make]\noutput = 'out'\n{code}"));
        for value in ["one", "two"] {
            ws.sh(&format!("printf '#!/bin/sh\\nV={value} exec sh \"$@\"' > own; chmod +x own"));
            ws.ox("run").assert_ran(["make"]);
            assert_eq!(ws.read("out").trim(), value);
        }
    }
}

#[test]
fn the_text_of_a_link_in_an_input_folder_counts() {
    let ws = project("rule.make = { input = 'd', output = 'out', shell = 'readlink d/link > out' }");
    for target in ["../in.txt", "../same.txt"] {
        ws.sh(&format!("mkdir -p d; cp in.txt same.txt; ln -sfn {target} d/link"));
        ws.ox("run").assert_ran(["make"]);
        assert_eq!(ws.read("out").trim(), target);
    }
}

#[test]
fn an_untraced_task_is_up_to_date_only_against_its_last_run() {
    let ws = project("rule.t = { input = 'in.txt', shell = 'cp in.txt installed; grep -qv bad in.txt' }");
    for version in ["A", "B", "A", "bad", "A"] {
        ws.write("in.txt", version);
        assert_eq!(ws.ox("run t").jobs("job_started"), ["t"]);
        assert_eq!(ws.read("installed"), version);
    }
    ws.ox("run t").assert_ran_nothing();
}

#[test]
fn a_task_with_an_effect_runs_again_after_one_that_it_needs() {
    for [schema, rows] in [["input = 'schema'", "input = 'in.txt'"], ["", ""]] {
        let ws = project(&format!(
            "[rule.reset]\n{schema}\nshell = 'rm -f ../rows; cp schema ../db'\n\
             [rule.seed]\n{rows}\nneeds = ['reset']\nshell = 'cp in.txt ../rows'"
        ));
        ws.write("schema", "A");
        ws.ox("run seed").assert_ran(["reset", "seed"]);
        ws.write("in.txt", "two\n");
        ws.ox("run seed --touch").assert_ran_nothing();
        for version in ["B", "A"] {
            ws.write("schema", version);
            ws.ox("run reset").assert_ran(["reset"]);
        }
        ws.ox("run seed").assert_ran(["seed"]);
        assert_eq!(ws.read("../rows"), "two\n");
        ws.ox("run seed").assert_ran_nothing();
    }
}

#[test]
fn a_pattern_in_envs_names_the_jobs_id() {
    let ws = one_rule_with("envs = ['OX_JOB_*']", "env | grep ^OX_JOB_ > out.txt");
    ws.ox("run").assert_ran(["make"]);
    ws.replace(WORKFLOW, "rule.make", "rule.other");
    ws.ox("run").assert_ran(["other"]);
}
