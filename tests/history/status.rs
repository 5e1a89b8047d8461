use super::{WORKFLOW, ask, built_study, revised_study, study};
use crate::support::{Workspace, have};
use serde_json::json;

#[test]
fn each_job_has_its_state_and_check_fails_until_all_are_fresh() {
    let ws = study();
    ws.ox("status").assert_ok().assert_says("fit: stale (never built)").assert_says("plot: waiting (it follows fit)");
    ws.ox("status --check").assert_fails(["3 jobs: 0 fresh, 2 stale, 1 waiting"]);
    ws.ox("run notes").assert_ran(["notes"]);
    ws.ox("status --check notes.txt").assert_ok().assert_silent_on("fit");
    ws.ox("run").assert_ran(["fit", "plot"]);
    ws.ox("status --check").assert_ok().assert_says("3 jobs: 3 fresh");
    ws.remove("plot.txt");
    ws.ox("status --check").assert_fails(["plot: restorable (tier 3: plot.txt was missing)"]);
}

#[test]
fn it_names_the_tier_that_found_a_job_fresh() {
    let ws = built_study();
    ws.ox("status").assert_says("fit: fresh (tier 1)");
    ws.replace(WORKFLOW, "cat {input})", "cat data.csv)");
    ws.ox("status --explain").assert_says("fit: fresh (tier 2: ").assert_says("notes: fresh (tier 1: ");
    ws.remove(".oxymake/state");
    ws.ox("status").assert_says("fit: fresh (tier 3)").assert_says("plot: fresh (tier 3)");
    ws.ox("run").assert_ran_nothing().assert_restored([]);
}

#[test]
fn it_changes_nothing() {
    let ws = study();
    ws.ox("status --explain").assert_ok();
    assert!(!ws.exists(".oxymake"));

    let ws = revised_study();
    ws.remove("notes.txt");
    ws.write("data.csv", "two\n");
    let fingerprint =
        || ws.sh("find . -type f -printf '%p %s %T@\\n' | sort; find . -type f | sort | xargs cat | cksum");
    let before = fingerprint();
    for command in
        ["status --explain", "show model.txt", "diff model.txt", "history model.txt", "stats", "get model.txt"]
    {
        ws.ox(command).assert_ok();
        assert_eq!(fingerprint(), before, "`ox {command}` wrote something");
    }
    ws.ox("run").assert_ran(["fit", "plot"]).assert_restored(["notes"]);
}

#[test]
fn explain_gives_every_change_with_values_or_a_diff() {
    let ws = built_study();
    ws.replace(WORKFLOW, "0.01", "0.005");
    ws.replace(WORKFLOW, "a-z A-Z", "a-m A-M");
    ws.write("data.csv", "two\n");
    ws.ox("status").assert_says("fit: stale (params changed: rate 0.01 → 0.005)").assert_silent_on("data.csv");
    let explained = ws.ox("status --explain").assert_says("    data.csv changed\n");
    explained.assert_says("      -tr a-z A-Z < model.txt > plot.txt\n      +tr a-m A-M < model.txt > plot.txt\n");

    let status = ask(&ws, "status");
    assert_eq!(status["counts"], json!({ "fresh": 1, "restorable": 0, "stale": 1, "waiting": 1 }));
    let fit = status["jobs"].as_array().unwrap().iter().find(|job| job["job_id"] == "fit").unwrap();
    let (change, old, new) = (&fit["changes"][0], json!({ "text": "0.01" }), json!({ "text": "0.005" }));
    assert_eq!([&change["kind"], &change["old"], &change["new"]], [&json!("param"), &old, &new]);
}

/// Each edit is made to a fresh copy of one job, and the run must then give the same reason as `status`.
#[test]
fn every_reason_is_the_one_that_the_run_gives() {
    const JOB: &str = r#"
        [rule.all]
        input = "out"
        [rule.check]
        input = "checked"
        shell = "true"
        [rule.job]
        input = ["a", "b"]
        output = "out"
        depfile = "out.d"
        needs = ["check"]
        tools = ["./tool"]
        params = { n = 1 }
        shell = "echo made > out; echo 'out: found' > out.d"
    "#;
    let edit = |from: &str, to: &str| format!("sed -i 's/{from}/{to}/' {WORKFLOW}");
    let add = |line: &str| format!("echo '{line}' >> {WORKFLOW}");
    let reasons = [
        ("echo x > a".into(), "a changed"),
        ("chmod +x a".into(), "a changed"),
        (edit(r#""b"\]"#, r#""b", "tool"]"#), "tool is a new input"),
        (edit(r#", "b""#, ""), "b is no longer an input"),
        (edit(r#""a", "b""#, r#""b", "a""#), "the order or names of its files changed"),
        ("echo x > found".into(), "found changed"),
        ("rm found".into(), "found is gone"),
        ("echo x > tool".into(), "the tool ./tool changed"),
        (edit("n = 1", "n = 2"), "params changed: n 1 → 2"),
        (edit("n = 1", "n = 1, m = 3"), "params changed: m unset → 3"),
        (edit("echo made", "echo new"), "command changed"),
        (add("strict = true"), "strict changed: false → true"),
        (add("envs = [\"PATH\"]"), "PATH changed in the environment"),
        (add("cache = false"), "its cache is off"),
        ("rm -r out .oxymake/cache".into(), "out was missing"),
        ("echo x > out; rm -r .oxymake/cache".into(), "out was edited"),
    ];
    let built = Workspace::new(JOB);
    built.sh("touch a b found checked tool; chmod +x tool");
    built.ox("run").assert_ran(["check", "job"]);
    for (script, reason) in reasons {
        let ws = Workspace::new("");
        ws.sh(&format!("cp -a '{}/.' . && {script}", built.path("").display()));
        ws.ox("status").assert_says(&format!("job: stale ({reason})"));
        let run = ws.ox("run").assert_ran(["job"]);
        assert_eq!(run.events("job_started").next().unwrap()["why"], reason);
    }
    built.write("checked", "x");
    built.ox("run check").assert_ran(["check"]);
    built.ox("status").assert_says("job: stale (a task that it needs changed)");
    built.ox("invalidate job --keep-outputs").assert_ok();
    built.ox("run").assert_ran(["job"]);
    built.ox("invalidate job --keep-outputs").assert_ok();
    built.ox("status").assert_says("job: stale (invalidated)");
}

#[test]
fn a_result_that_was_not_kept_is_stale() {
    let ws = study();
    ws.ox("run --no-cache notes").assert_ran(["notes"]);
    ws.ox("status notes").assert_says("notes: stale (its last result was not kept)");
}

#[test]
fn a_change_of_outputs_wildcards_or_resources_is_named() {
    const RULE: &str = "[rule.job]\noutput = ['{a}.{b}', '{a}-{b}']\nlang = 'python'\nresources = { slots = 1 }\n\
                        run = 'for name in (\"x.y\", \"x-y\"): open(name, \"w\")'";
    if !have("python3") {
        return;
    }
    let ws = Workspace::new(RULE);
    ws.ox("run x.y").assert_ran(["job-x-y"]);
    for (from, to, reason) in [
        ("'{a}-{b}'", "'{a}+{b}'", "    x+y is a new output\n    x-y is no longer an output\n"),
        ("{b}", "{c}", "wildcards changed: b y → unset"),
        ("slots = 1", "slots = 2", "resources changed: slots 1 → 2"),
    ] {
        ws.write(WORKFLOW, RULE.replace(from, to));
        ws.ox("status x.y --explain").assert_says(reason);
    }
}

#[test]
fn a_job_that_is_never_fresh_says_why() {
    let ws = Workspace::new(
        r#"
        [rule.blind]
        trace = false
        shell = "true"
        [rule.after]
        needs = ["blind"]
        output = "after"
        shell = "touch after"
        [rule.device]
        input = "pipe"
        output = "device"
        shell = "touch device"
        [rule.task]
        input = "device"
        shell = "true"
        [rule.failing]
        output = "failing"
        shell = "false"
        "#,
    );
    ws.sh("mkfifo pipe");
    ws.ox("run after task").assert_ran(["blind", "after", "device", "task"]);
    ws.ox("status blind").assert_says("blind: stale (an untraced task without inputs always runs)");
    ws.ox("status device").assert_says("device: stale (an input is a pipe or a device)");
    ws.ox("run after").assert_says("it needs a task that always runs");
    ws.ox("run -n device --forcerun device").assert_says("  forced");
    ws.ox("run -n device --no-cache").assert_says("  --no-cache");
    ws.ox("status task --cache-validation mtime").assert_says("times cannot tell whether a task is done");
    ws.ox("run failing").assert_code(1);
    ws.write("failing", "half");
    ws.ox("status failing --cache-validation mtime").assert_says("failing: stale (it did not finish last time)");
}

#[test]
fn it_judges_by_time_when_the_run_would() {
    let ws = built_study();
    ws.sh("touch -d tomorrow data.csv");
    ws.ox("status --check").assert_ok();
    ws.ox("status --explain --cache-validation mtime").assert_says("fit: stale (an input is newer)");
}

#[test]
fn the_value_of_a_variable_is_neither_shown_nor_stored() {
    let ws = built_study();
    let ox =
        |command| ws.ox_with(command, |ox| ox.env("STUDY_TOKEN", "hunter2")).assert_ok().assert_silent_on("hunter2");
    ox("status --explain").assert_says("fit: stale (STUDY_TOKEN changed in the environment)");
    ox("status --json").assert_says("STUDY_TOKEN");
    ox("run --trace-file trace.json").assert_ran(["fit"]);
    for command in ["show model.txt", "show model.txt --json", "diff model.txt", "history model.txt"] {
        ox(command).assert_says("STUDY_TOKEN");
    }
    ox("lock generate");
    ox("report -o report.html");
    assert_eq!(ws.sh("grep -rl hunter2 . || true"), "");
}

#[test]
fn many_fresh_jobs_are_counted_and_can_be_grouped() {
    let ws = Workspace::new(&format!(
        "[config]\nn = {:?}\n[rule.all]\ninput = 'out/{{n}}'\n\
         [rule.make]\noutput = 'out/{{n}}'\ntags = {{ stage = 'early' }}\nshell = 'touch {{output}}'",
        Vec::from_iter((0..102).map(|n| n.to_string()))
    ));
    ws.ox("run").assert_ok();
    ws.remove("out/7");
    assert_eq!(
        ws.ox("status").stdout,
        "make-7: restorable (tier 3: out/7 was missing)\n102 jobs: 101 fresh, 1 restorable\n"
    );
    ws.ox("status --explain").assert_says("make-8: fresh");
    ws.ox("status --group-by rule --ray-address x").assert_says("make  101 fresh, 1 restorable");
    assert_eq!(ask(&ws, "status --group-by stage")["groups"]["early"]["fresh"], 101);
}
