//! `ox invalidate`: forgetting results, so that their jobs run again.

use super::{EVERY_JOB, built_pipeline};

#[test]
fn a_rules_results_are_forgotten_and_its_outputs_deleted() {
    let ws = built_pipeline();
    ws.ox("invalidate --rule count").assert_ok();
    assert!(!ws.exists("counts/oslo") && !ws.exists("counts/lima") && ws.exists("report"));
    ws.ox("run").assert_ran(["count-oslo", "count-lima"]);
}

#[test]
fn one_output_can_be_named_by_flag_or_by_position() {
    let ws = built_pipeline();
    for args in ["--output counts/oslo", "counts/oslo"] {
        ws.ox(&format!("invalidate {args}")).assert_ok();
        ws.ox("run").assert_ran(["count-oslo"]);
    }
}

#[test]
fn cascade_takes_the_dependents_along() {
    let ws = built_pipeline();
    ws.ox("invalidate --output counts/oslo --cascade").assert_ok();
    assert!(!ws.exists("report"));
    ws.ox("run").assert_ran(["count-oslo", "merge"]);
}

#[test]
fn all_forgets_everything_but_touches_no_source() {
    let ws = built_pipeline();
    ws.ox("invalidate --all").assert_ok();
    assert_eq!(
        ws.sh("find . -type f -not -path './.oxymake/*' | sort"),
        "./Oxymakefile.toml\n./raw/lima\n./raw/oslo\n"
    );
    ws.ox("run").assert_ran(EVERY_JOB);
}

#[test]
fn keep_outputs_leaves_the_files_and_still_reruns_the_job() {
    let ws = built_pipeline();
    ws.ox("invalidate --rule merge --keep-outputs").assert_ok();
    assert!(ws.exists("report"));
    ws.ox("status").assert_says("merge: stale (invalidated)");
    ws.ox("run").assert_ran(["merge"]);
}

#[test]
fn a_dry_run_only_tells() {
    let ws = built_pipeline();
    ws.ox("invalidate --rule merge -n").assert_ok().assert_says("merge");
    assert!(ws.ox("invalidate --rule merge --dry-run --json").assert_ok().json().to_string().contains("\"report\""));
    ws.ox("run").assert_ran_nothing().assert_restored([]);
}

#[test]
fn an_output_edited_by_hand_is_rescued_first() {
    let ws = built_pipeline();
    ws.write("notes", "my own words");
    ws.ox("invalidate --rule notes").assert_ok().assert_says("ox get");
    assert_eq!(ws.ox(&format!("get {}", blake3::hash(b"my own words"))).assert_ok().stdout, "my own words");
}

#[test]
fn it_must_be_told_what_to_forget() {
    let ws = built_pipeline();
    ws.ox("invalidate").assert_code(2).assert_says("--all");
    ws.ox("invalidate --rule mrege").assert_fails(["merge"]);
    ws.ox("invalidate --output raw/oslo").assert_fails(["raw/oslo"]);
    ws.ox("run").assert_ran_nothing().assert_restored([]);
}
