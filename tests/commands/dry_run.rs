//! `run -n`: what would run, and why.

use super::{built_pipeline, jobs_named, json_lines, pipeline};
use serde_json::json;

#[test]
fn a_dry_run_lists_the_jobs_and_makes_nothing() {
    let ws = pipeline();
    for flag in ["-n", "--dry-run"] {
        let dry = ws.ox(&format!("run {flag}")).assert_ok().assert_says("never built");
        assert!(dry.stdout.starts_with("Dry run: 4 job(s) would execute for 2 target(s)"), "{dry}");
        assert_eq!(jobs_named(&dry), super::EVERY_JOB);
    }
    assert!(!ws.exists("counts") && !ws.exists("notes"));
}

#[test]
fn the_reasons_of_a_dry_run_and_a_plan_stand_in_one_column() {
    let ws = pipeline();
    for command in ["run -n notes report", "plan notes report"] {
        let listed = ws.ox(command).assert_ok();
        let columns: Vec<_> = listed.stdout.lines().skip(1).map(|line| line.rfind("  ")).collect();
        assert!(columns.len() == 4 && columns.iter().all(|column| *column == columns[0]), "{listed}");
    }
    assert_eq!(ws.ox("plan notes --json").json()["jobs"][0]["why"], "never built");
}

#[test]
fn a_dry_run_leaves_out_what_is_up_to_date() {
    let dry = built_pipeline().ox("run -n").assert_ok().assert_says("Dry run: 0 job(s) would execute");
    assert!(jobs_named(&dry).is_empty(), "{dry}");
}

#[test]
fn jobs_below_one_that_will_run_are_only_possible() {
    let ws = built_pipeline();
    ws.write("raw/oslo", "z\n");
    ws.ox("run -n").assert_says("raw/oslo changed").assert_says("possibl");

    let events = json_lines(&ws.ox("run -n --json").assert_ok());
    let [summary, certain, possible] = &events[..] else { panic!("{events:#?}") };
    assert_eq!(*summary, json!({"event": "dry_run_summary", "total_jobs": 2, "total_targets": 2}));
    assert_eq!(
        *certain,
        json!({
            "event": "dry_run_job", "job_id": "count-oslo", "rule": "count", "inputs": ["raw/oslo"],
            "outputs": ["counts/oslo"], "why": "raw/oslo changed", "possible": false,
        })
    );
    assert_eq!([&possible["job_id"], &possible["possible"]], [&json!("merge"), &json!(true)]);

    // The count comes out the same, so the possible job does not run.
    ws.ox("run").assert_ran(["count-oslo"]);
}

#[test]
fn a_dry_run_restores_nothing_and_does_not_count_a_restore_as_a_job_to_run() {
    let ws = built_pipeline();
    ws.remove("counts/oslo");
    ws.ox("run -n").assert_ok().assert_says("Dry run: 0 job(s) would execute");
    assert!(!ws.exists("counts/oslo"));
}

#[test]
fn a_dry_run_obeys_the_other_flags() {
    let ws = built_pipeline();
    assert_eq!(jobs_named(&ws.ox("run -n --forcerun merge").assert_ok()), ["merge"]);
    assert_eq!(jobs_named(&ws.ox("run -n --no-cache --rule count").assert_ok()), ["count-oslo", "count-lima"]);
}
