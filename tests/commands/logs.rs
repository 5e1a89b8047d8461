//! Each job's log, and `ox logs`.

use super::{built_pipeline, pipeline};
use crate::support::Workspace;

#[test]
fn a_log_holds_stdout_and_then_stderr() {
    let ws = Workspace::new("[rule.talk]\noutput = 'out'\nshell = 'echo warned >&2; echo said; touch out'");
    ws.ox("run").assert_ok();
    assert_eq!(ws.read(".oxymake/logs/talk.log"), "said\n--- stderr ---\nwarned\n");
    ws.ox("logs talk").assert_ok().assert_says("said").assert_says("warned");
}

#[test]
fn logs_shows_one_job_or_a_whole_rule() {
    let ws = built_pipeline();
    ws.ox("logs count-oslo").assert_ok().assert_says("counting oslo").assert_silent_on("lima");
    let rule = ws.ox("logs --rule count").assert_ok();
    rule.assert_says("counting oslo").assert_says("counting lima").assert_silent_on("merging");
}

#[test]
fn logs_alone_names_the_jobs_that_have_one() {
    built_pipeline().ox("logs").assert_ok().assert_says("count-oslo").assert_says("merge");
}

#[test]
fn a_log_is_the_latest_and_outlives_a_run_that_skips_its_job() {
    let ws = built_pipeline();
    ws.replace("Oxymakefile.toml", "echo merging", "echo joining");
    ws.ox("run").assert_ran(["merge"]);
    ws.ox("logs merge").assert_says("joining").assert_silent_on("merging");
    ws.ox("logs count-oslo").assert_says("counting oslo");

    ws.replace("Oxymakefile.toml", "echo joining", "true");
    ws.ox("run").assert_ran(["merge"]);
    ws.ox("logs merge").assert_silent_on("joining");
}

#[test]
fn failed_shows_only_the_jobs_whose_last_attempt_failed() {
    let ws = pipeline();
    ws.replace("Oxymakefile.toml", "wc -l", "[ {city} = oslo -o -e fixed ] && wc -l");
    ws.ox("run -k").assert_code(1);
    ws.ox("logs --failed").assert_ok().assert_says("counting lima").assert_silent_on("oslo");
    ws.write("fixed", "");
    ws.ox("run").assert_ok();
    ws.ox("logs --failed").assert_ok().assert_silent_on("lima");
}

#[test]
fn logs_as_json_name_their_job() {
    let logs = built_pipeline().ox("logs count-oslo --json").assert_ok().json().to_string();
    assert!(logs.contains("\"count-oslo\"") && logs.contains("counting oslo"), "{logs}");
}

#[test]
fn follow_shows_a_running_jobs_output_and_ends_with_the_job() {
    let ws = Workspace::new(
        r#"
        [rule.talk]
        timeout = "60s"
        shell = "echo early; touch begun; until grep -qs early followed; do sleep 0.01; done; echo late"
        "#,
    );
    let run = ws.start("run talk");
    ws.wait_for("begun");
    let followed = std::fs::File::create(ws.path("followed")).unwrap();
    let follow = ws.start_with("logs -f talk", |ox| ox.stdout(followed));
    run.wait().assert_ok();
    follow.wait().assert_ok();
    assert!(ws.read("followed").contains("early\nlate\n"));
}

#[test]
fn a_mistyped_job_gets_the_nearest_id() {
    built_pipeline().ox("logs count-olso").assert_fails(["count-olso", "count-oslo"]);
}

#[test]
fn a_log_is_found_by_an_output_and_a_rule_is_told_from_a_longer_name() {
    let ws = pipeline();
    ws.append("Oxymakefile.toml", "[rule.count-all]\nshell = 'echo everything'");
    ws.ox("run all count-all").assert_ok();
    ws.ox("logs counts/lima").assert_ok().assert_says("counting lima").assert_silent_on("oslo");
    ws.ox("logs --rule count").assert_ok().assert_says("counting oslo").assert_silent_on("everything");
    ws.ox("logs --rule cuont").assert_fails(["`count`"]);
}

#[test]
fn with_nothing_to_show_it_says_why_on_stderr() {
    let ws = super::pipeline();
    ws.ox("logs").assert_ok().assert_says("no log yet");
    ws.ox("run").assert_ok();
    for (args, why) in [("notes", "printed nothing"), ("--failed", "failed job"), ("--follow", "no running job")] {
        assert_eq!(ws.ox(&format!("logs {args}")).assert_ok().assert_says(why).stdout, "");
    }
}
