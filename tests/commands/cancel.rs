//! `ox cancel`: stopping the jobs of a run from another terminal.

use super::built_pipeline;
use crate::support::{Outcome, Workspace};

/// Runs two jobs that wait for the file `go`, and a gather. Cancels with `args` while both wait.
fn cancelled(args: &str, then_release: bool) -> (Workspace, Outcome) {
    let ws = Workspace::new(
        r#"
        config.xs = ["a", "b"]
        rule.all.input = "sum"
        rule.sum = { input = "{x}.out", output = "sum", shell = "touch sum" }
        [rule.wait]
        output = "{x}.out"
        timeout = "60s"
        shell = """
            trap 'touch {x}.stopped; exit 0' TERM
            touch {output} {x}.begun
            until [ -e go ]; do sleep 0.01; done
        """
        "#,
    );
    let run = ws.start("run -j 2 -k");
    ws.wait_for("a.begun");
    ws.wait_for("b.begun");
    ws.ox(&format!("cancel {args}")).assert_ok();
    ws.wait_for("a.stopped");
    if then_release {
        ws.write("go", "");
    }
    let run = run.wait();
    assert!(matches!(run.code, Some(1 | 130)), "{run}");
    assert!(!ws.exists("a.out") && !ws.exists("sum"), "{run}");
    (ws, run)
}

#[test]
fn a_whole_run_or_a_rule_can_be_cancelled_and_is_run_again_next_time() {
    for args in ["--all", "--rule wait"] {
        let (ws, run) = cancelled(args, false);
        run.assert_says("0 succeeded, 0 failed, 0 skipped, 3 cancelled");
        ws.write("go", "");
        ws.ox("run").assert_ran(["wait-a", "wait-b", "sum"]);
    }
}

#[test]
fn cancelling_one_job_spares_the_others() {
    for job in ["wait-a", "a.out"] {
        let (_ws, run) = cancelled(job, true);
        assert_eq!(run.jobs("job_cancelled"), ["wait-a", "sum"]);
        assert_eq!(run.jobs("job_completed"), ["wait-b"]);
    }
}

#[test]
fn with_no_run_going_there_is_nothing_to_cancel_and_the_next_run_is_unharmed() {
    let ws = built_pipeline();
    ws.ox("cancel --all").assert_ok();
    assert!(ws.ox("cancel --rule merge --json").assert_ok().json().is_object());
    ws.ox("run --forcerun merge").assert_ran(["merge"]);
}

#[test]
fn it_must_be_told_what_to_cancel() {
    built_pipeline().ox("cancel").assert_code(2).assert_says("--all");
    built_pipeline().ox("cancel --rule /(/").assert_fails(["not a valid regex"]);
}
