//! `history` of runs, `stats` and `run --trace-file`.

use super::{WORKFLOW, ask, built_study, study};
use crate::support::Workspace;
use serde_json::{Value, json};

#[test]
fn failed_runs_are_kept_with_what_happened_to_each_job() {
    let ws = study();
    ws.replace(WORKFLOW, "echo fitting", "exit 3");
    ws.ox("run -k").assert_code(1);
    ws.ox("run nowhere").assert_code(1);
    let runs = ask(&ws, "history");
    assert!(runs[0]["error"].as_str().unwrap().contains("nowhere") && runs[1]["failed"] == 1, "{runs}");
    let id = runs[1]["run_id"].as_str().unwrap();
    let run = ask(&ws, &format!("status --run {id}"));
    assert_eq!(ask(&ws, &format!("history --run-id {id}")), json!([run]));
    let step = |job: &str| run["jobs"].as_array().unwrap().iter().find(|step| step["job_id"] == job).unwrap().clone();
    assert_eq!(["fit", "plot", "notes"].map(|job| step(job)["outcome"].clone()), ["failed", "cancelled", "ran"]);
    assert_eq!(step("notes")["why"], "never built");
    ws.ox(&format!("history --run-id {id}")).assert_says("it exited with code 3");
    ws.ox("history --run-id 1").assert_fails(["several runs", id]);
    ws.ox("status --run x").assert_fails(["there is no run `x`"]);
}

#[test]
fn a_target_after_two_dashes_is_recorded_as_one() {
    let ws = study();
    ws.ox("run -- notes.txt").assert_ran(["notes"]);
    assert_eq!(ask(&ws, "history")[0]["targets"], json!(["notes.txt"]));
}

#[test]
fn the_history_is_bounded_and_a_run_with_nothing_to_do_adds_one_line() {
    let ws = built_study();
    let first = ask(&ws, "history")[0]["run_id"].as_str().unwrap().to_owned();
    ws.ox("run").assert_ran_nothing();
    assert_eq!(ws.sh("ls .oxymake/runs/*.json | wc -l; wc -l < .oxymake/history.jsonl"), "1\n2\n");

    ws.sh("cd .oxymake/runs; touch -d yesterday *; for n in $(seq 60); do echo [] > $n-1.json; done");
    ws.ox("run --forcerun notes").assert_ran(["notes"]);
    assert_eq!(ws.sh("ls .oxymake/runs/*.json | wc -l"), "50\n");
    ws.ox(&format!("history --run-id {first}")).assert_ok().assert_says("no longer kept");

    ws.append(".oxymake/history.jsonl", &format!("{}damaged\n", ws.read(".oxymake/history.jsonl").repeat(3000)));
    ws.ox("run --note latest").assert_ok();
    assert!(ws.read(".oxymake/history.jsonl").len() < 1 << 20);
    assert_eq!(ask(&ws, "history")[0]["note"], "latest");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let ws = built_study();
    for command in ["history", "history model.txt", "status", "show fit", "get model.txt", "stats"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(ws.ox_with(command, |ox| ox.stdout(writer)).assert_ok().stderr, "");
    }
}

#[test]
fn stats_count_size_hits_and_time_saved() {
    assert!(ask(&study(), "stats")["hit_rate"].is_null());
    let ws = study();
    ws.replace(WORKFLOW, "echo fitting", "sleep 0.05");
    ws.ox("run").assert_ok();
    ws.remove("model.txt");
    ws.ox("run").assert_restored(["fit"]);
    let stats = ask(&ws, "stats");
    assert_eq!(["runs", "ran", "restored", "up_to_date"].map(|field| &stats[field]), [2, 3, 1, 2]);
    assert_eq!(["size", "results", "files"].map(|field| &stats["caches"][0][field]), [14 + 14 + 4, 3, 3]);
    assert_eq!(stats["saved_ms"], ask(&ws, "show fit")["duration_ms"]);
    assert!(stats["saved_ms"].as_u64() >= Some(50));
    ws.ox("stats").assert_says("50% did not have to run").assert_says("3 results in 3 files");
}

#[test]
fn a_trace_puts_jobs_that_overlap_on_threads_of_their_own() {
    let ws = Workspace::new(
        r#"
        [config]
        side = ["a", "b"]
        [rule.meet]
        output = "{side}.done"
        timeout = "60s"
        shell = "touch {side}.here; until [ -e a.here -a -e b.here ]; do sleep 0.01; done; touch {output}"
        [rule.last]
        input = "{side}.done"
        output = "last"
        shell = "false"
        "#,
    );
    ws.ox("run last -j 2 --trace-file trace.json").assert_code(1);
    let trace: Value = serde_json::from_str(&ws.read("trace.json")).unwrap();
    let event = |job| trace["traceEvents"].as_array().unwrap().iter().find(|event| event["name"] == job).unwrap();
    let [a, b, last] = ["meet-a", "meet-b", "last"].map(event);
    assert!(a["ph"] == "X" && a["tid"] != b["tid"] && last["tid"] == 1, "{trace}");
    assert!(last["ts"].as_u64().unwrap() >= a["ts"].as_u64().unwrap() + a["dur"].as_u64().unwrap());
    assert_eq!(last["args"]["outcome"], "failed");
    ws.ox("run a.done --trace-file nowhere/trace.json").assert_fails(["cannot write `nowhere/trace.json`"]);
}
