//! Several `ox` processes in one workspace.

use super::fixtures::*;
use rustix::process::Signal;

#[test]
fn overlapping_runs_share_the_work_and_no_job_runs_twice() {
    let ws = project(&format!("config.ns = {:?}\n", Vec::from_iter(0..20)));
    ws.append(
        WORKFLOW,
        r#"
rule.part = { output = "parts/{n}", shell = "echo {n} >> ../ran; sh ../pause; echo {n} > {output}" }
rule.join = { input = "parts/{n}", output = "{side}.txt", shell = "cat {input} > {output}" }
"#,
    );
    hold(&ws);
    let runs = ["run -j 2 left.txt", "run -j 2 right.txt", "run -n left.txt"].map(|args| ws.start(args));
    // Each run has two slots, so a third job shows that both are at work.
    wait_for_pauses(&ws, 3);
    release(&ws);
    for run in runs {
        run.wait().assert_ok().assert_silent_on("warning");
    }
    let each_once = ws.sh("seq 0 19");
    assert_eq!([ws.sh("sort -n ../ran"), ws.read("left.txt"), ws.read("right.txt")], [each_once.as_str(); 3]);
    ws.ox("run left.txt right.txt").assert_ran_nothing().assert_restored([]);
}

#[test]
fn other_commands_do_not_wait_behind_a_long_job() {
    let ws = project(&format!("{CHAIN}\n[rule.long]\noutput = 'long.txt'\nshell = 'sh ../pause; touch long.txt'"));
    let running = start_paused(&ws, "run mid.txt long.txt");
    ws.ox("run").assert_ok();
    assert_eq!(ws.read("out.txt"), "ONE\nONE\n");
    ws.ox("run -n long.txt").assert_ok().assert_says("long");
    ws.ox("gc").assert_ok();

    release(&ws);
    running.wait().assert_ok();
    ws.ox("run out.txt long.txt").assert_ran_nothing();
}

#[test]
fn a_job_is_taken_over_when_the_run_that_held_it_is_killed() {
    let ws = one_rule("echo first >> {output}; sh ../pause; echo second >> {output}");
    let first = start_paused(&ws, "run");
    let second = ws.start("run");
    first.signal(Signal::KILL);
    wait_for_pauses(&ws, 2);
    release(&ws);
    second.wait().assert_ran(["make"]);
    assert_eq!(ws.read("out.txt"), "first\nsecond\n");
}

#[test]
fn inputs_that_are_made_on_demand_are_made_side_by_side() {
    let ws = project(
        "config.n = [1, 2, 3]
         rule.sum = { input = ['part/{n}', 'in.txt'], output = 'sum', shell = 'cat {input} > sum' }
         rule.part = { output = [{ path = 'part/{n}', materialize = 'never' }], shell = 'sh ../pause; echo {n} > {output}' }",
    );
    ws.ox("run sum -j3").assert_ok();
    ws.write("in.txt", "two");
    let running = start_paused(&ws, "run sum -j3");
    wait_for_pauses(&ws, 3);
    release(&ws);
    running.wait().assert_ok();
}
