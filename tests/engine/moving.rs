//! The world moves while a job runs: links, folders and files change, or another run replaces a result.

use super::fixtures::*;
use crate::support::{Outcome, Workspace};

/// The job waits, does `read`, and waits again. `before` is done during the first wait, and `after` during the second.
fn disturbed(keys: &str, read: &str, before: &str, after: &str) -> (Workspace, Outcome) {
    let wait = |step| format!("touch ../at{step}; until test -e ../go{step} -o ! -e ../pause; do sleep 0.01; done");
    let ws = project(&format!("[rule.t]\n{keys}\nshell = '''{}; {read} > out; {}'''", wait(1), wait(2)));
    ws.sh("mkdir d e; echo right > d/f; echo wrong > e/f; ln -s d cur; ln -s d/f link; ln d/f twin; cp -p d/f saved");
    let running = ws.start("run t");
    for (step, change) in [(1, before), (2, after)] {
        ws.wait_for(&format!("../at{step}"));
        ws.sh(&format!("{change}; touch ../go{step}"));
    }
    let outcome = running.wait().assert_ok();
    (ws, outcome)
}

/// Each is what is read, a change, and its undoing.
const CHANGES: [(&str, &str, &str); 4] = [
    ("link", "ln -sfn e/f link", "ln -sfn d/f link"),
    ("cur/f", "ln -sfn e cur", "ln -sfn d cur"),
    ("d/f", "mv d t; mv e d", "mv d e; mv t d"),
    ("d/f", "echo wrong > d/f", "cp -p saved d/f"),
];

#[test]
fn a_change_that_is_undone_before_the_job_ends_keeps_its_result_out_of_the_cache() {
    let folders = [("input = 'd'", "cat d/*"), ("depfile = 'out.d'", "echo out: d > out.d; cat d/*")]
        .map(|(keys, read)| (format!("output = 'out'\n{keys}"), read.to_owned(), "cp e/f d/g", "rm d/g"));
    let others = CHANGES.into_iter().flat_map(|(file, change, undo)| {
        let depfile = ("output = 'out'\ndepfile = 'out.d'".into(), format!("echo out: {file} > out.d; cat {file}"));
        let declared = (format!("input = '{file}'\noutput = 'out'"), format!("cat {file}"));
        [declared, depfile, (String::new(), format!("cat {file}"))].map(|(keys, read)| (keys, read, change, undo))
    });
    for (keys, read, change, undo) in others.chain(folders) {
        let (ws, outcome) = disturbed(&keys, &read, change, undo);
        assert!(
            ws.read("out").contains("wrong") && outcome.stderr.contains("changed while"),
            "{keys}, {change}: {outcome}"
        );
        ws.ox("run t").assert_ran(["t"]).assert_silent_on("warning");
        assert_eq!(ws.read("out"), "right\n");
    }
}

#[test]
fn a_file_that_a_task_sees_only_for_a_while_keeps_its_result_out_of_the_cache() {
    for look in ["cat d/g", "echo d/*"] {
        let ws = project(&format!(
            "rule.t.shell = '''for n in 1 2; do {look}; touch ../at$n; until test -e ../go$n; do sleep 0.01; done; done'''"
        ));
        ws.write("d/f", "");
        let running = ws.start("run t");
        for (step, change) in [(1, "touch d/g"), (2, "rm d/g")] {
            ws.wait_for(&format!("../at{step}"));
            ws.sh(&format!("{change}; touch ../go{step}"));
        }
        running.wait().assert_ok().assert_says("changed while");
    }
}

#[test]
fn a_discovered_input_that_goes_or_is_replaced_after_it_was_read_is_not_taken_for_what_was_read() {
    for (file, change) in [("cur/f", "ln -sfn e cur"), ("d/f", "mv d t; mv e d"), ("d/f", "rm d/f")] {
        for keys in ["output = 'out'\ndepfile = 'out.d'", ""] {
            let (ws, outcome) = disturbed(keys, &format!("echo out: {file} > out.d; cat {file}"), "true", change);
            outcome.assert_says("changed while");
            ws.ox("run t").assert_ran(["t"]);
            assert_ne!(ws.read("out"), "right\n");
        }
    }
}

#[test]
fn a_job_may_write_beside_its_inputs_and_into_its_input_folder() {
    let ws = project(
        "rule.t = { input = ['d', 'e/f'], output = ['d/out', 'e/out'], shell = 'mkdir -p d/sub/__pycache__; touch {output} e/more' }",
    );
    ws.sh("mkdir -p d/sub e; touch e/f");
    ws.ox("run t").assert_ran(["t"]).assert_silent_on("warning");
    ws.ox("run t").assert_ran_nothing();
}

const TWO_PARTS: &str = "config.x = '1'
    rule.a = { output = 'a', shell = 'echo {config.x} > a' }
    rule.b = { input = 'a', output = 'b', shell = 'sh ../pause; echo {config.x} > b' }
    rule.c = { input = ['a', 'b'], output = 'c', shell = 'cat a b | tee c >> ../seen' }";

#[test]
fn a_run_does_not_end_on_what_a_run_with_another_config_has_left() {
    for (targets, other_state) in [("c", false), ("a b", false), ("c", true)] {
        let ws = project(&TWO_PARTS.replace("input = 'a', ", if targets == "c" { "input = 'a', " } else { "" }));
        ws.ox("run a").assert_ran(["a"]);
        let first = start_paused(&ws, &format!("run {targets}"));
        let state = if other_state { ws.outside("state") } else { Default::default() };
        ox_env(&ws, "OX_STATE_DIR", state, "run a --set x=2").assert_ran(["a"]);
        release(&ws);
        first.wait().assert_ok();
        assert_eq!(ws.sh("cat a b"), "1\n1\n");
        assert!(targets != "c" || ws.read("../seen") == "1\n1\n");
    }
}

#[test]
fn runs_that_share_no_state_still_take_turns_at_an_output() {
    for loses_state in [false, true] {
        let ws = one_rule("echo head > out.txt; sh ../pause; echo tail >> out.txt");
        let first = start_paused(&ws, "run");
        if loses_state {
            ws.remove(".oxymake");
        }
        let said = std::fs::File::create(ws.outside("said")).unwrap();
        let state = if loses_state { Default::default() } else { ws.outside("state") };
        let second = ws.start_with("run", |ox| ox.env("OX_STATE_DIR", state).stdout(said));
        ws.wait_until("the second to wait", || ws.read("../said").contains("another ox is working on it"));
        release(&ws);
        drop(first.wait());
        second.wait().assert_ok();
        assert_eq!(ws.read("out.txt"), "head\ntail\n");
    }
}

#[test]
fn equal_runs_at_once_both_succeed_with_temporary_and_unrepeatable_outputs() {
    let ws = project(
        "config.n = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]
         rule.all.input = ['c/{n}', 'copy']
         rule.a = { output = [{ path = 'a/{n}', lifecycle = 'temporary' }], shell = 'echo {n} > {output}' }
         rule.c = { input = 'a/{n}', output = 'c/{n}', shell = 'cat {input} > {output}' }
         rule.now = { output = 'now', cache = false, shell = 'date +%N > now' }
         rule.copy = { input = 'now', output = 'copy', shell = 'cp now copy' }",
    );
    for _ in 0..5 {
        ws.ox("run --materialize always").assert_ok();
        for run in [(); 2].map(|()| ws.start("run --cache-validation hash")) {
            run.wait().assert_ok();
        }
        assert_eq!(ws.read("now"), ws.read("copy"));
    }
}

#[test]
fn a_job_with_more_temporary_inputs_than_locks_still_keeps_them_from_another_run() {
    let ws = project(&format!(
        "config.n = {:?}
         rule.part = {{ output = [{{ path = 'p/{{n}}', lifecycle = 'temporary' }}], shell = 'touch {{output}}' }}
         rule.sum = {{ input = 'p/{{n}}', output = 'sum', shell = 'sh ../pause; cat {{input}} > sum' }}
         rule.one = {{ input = 'p/7', output = 'one', shell = 'cp p/7 one' }}",
        Vec::from_iter(0..501)
    ));
    ws.ox("run one").assert_ran(["part-7", "one"]);
    let running = start_paused(&ws, "run sum");
    ws.ox("run one").assert_ran_nothing();
    assert!(ws.exists("p/7"));
    release(&ws);
    running.wait().assert_ok().assert_silent_on("warning");
}

#[test]
fn a_run_whose_workspace_is_moved_fails_and_spares_what_takes_its_place() {
    let swap = "cd ..; mv ws old; mkdir -p ws/out; echo mine > ws/out/x; touch old/a";
    let ws = project(&format!(
        "rule.a = {{ output = 'a', shell = '{swap}' }}\nrule.b = {{ input = 'a', output = 'out/x', shell = 'false' }}"
    ));
    ws.ox("run b").assert_fails(["has been moved"]);
    assert_eq!(ws.read("out/x"), "mine\n");
}

#[test]
fn a_link_above_an_output_that_is_repointed_keeps_the_result_out_of_the_cache() {
    let ws = project("rule.t = { output = 'out/f', shell = 'echo made > out/f; sh ../pause' }");
    ws.sh("mkdir a b; ln -s a out; echo foreign > b/f");
    let running = start_paused(&ws, "run t");
    ws.sh("ln -sfn b out");
    release(&ws);
    running.wait().assert_ok().assert_says("`out` changed while");
    ws.sh("ln -sfn a out");
    ws.ox("run t").assert_ran(["t"]);
    assert_eq!(ws.read("out/f"), "made\n");
}

#[test]
fn an_output_that_is_edited_before_its_reader_starts_draws_a_warning() {
    let ws = project(
        "rule.first = { output = 'mid', shell = 'echo made > mid' }
         rule.slow = { input = 'mid', output = 'late', shell = 'touch late; sh ../pause' }
         rule.last = { input = ['mid', 'late'], output = 'out', shell = 'cp mid out' }",
    );
    let running = start_paused(&ws, "run out");
    ws.write("mid", "edited\n");
    release(&ws);
    running.wait().assert_says("`mid` is no longer as job `first` made it, and job `last` reads it");
    ws.ox("run out").assert_ok();
    assert_eq!(ws.read("out"), "made\n");
}
