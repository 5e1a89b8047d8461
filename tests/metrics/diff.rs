//! `ox metrics diff`.

use super::{WORKFLOW, sweep, try_rate};
use serde_json::json;

#[test]
fn it_compares_commits_and_the_workspace_and_checks_nothing_out() {
    let ws = sweep();
    ws.git("git switch -qc other");
    ws.replace(WORKFLOW, "[2, 4]", "[2, 6]");
    try_rate(&ws, "0.3");
    let rows = "score-2,param,rate,0.1,0.3,+0.2\nscore-2,metric,auc,0.12,0.32,+0.2\nscore-2,metric,loss.test,-2,-2,0\n\
                score-4,param,rate,0.1,,\nscore-4,metric,auc,0.14,,\nscore-4,metric,loss.test,-4,,\n\
                score-6,param,rate,,0.3,\nscore-6,metric,auc,,0.36,\nscore-6,metric,loss.test,,-6,\n";
    assert_eq!(
        ws.ox("metrics diff main --csv").assert_ok().stdout,
        format!("job,kind,name,main,workspace,change\n{rows}")
    );
    ws.commit();

    let clone = ws.clone_it();
    let diff = clone.ox("metrics diff origin/main other --csv").assert_ok().assert_silent_on("warning");
    assert_eq!(diff.stdout, format!("job,kind,name,origin/main,other,change\n{rows}"));
    assert_eq!(clone.git("git status --porcelain --ignored"), "!! .oxymake/\n");
    let same = clone.ox("metrics diff --json").assert_ok().json();
    assert_eq!(
        same["rows"][0],
        json!({"job_id": "score-2", "kind": "metric", "name": "auc", "old": 0.32, "new": 0.32, "change": 0.0, "old_stale": false, "new_stale": false})
    );
    clone.ox("metrics diff --all").assert_says("param");
    clone.ox("metrics diff main").assert_fails(["git knows no commit `main`", "origin/NAME"]);
}

#[test]
fn files_that_cannot_be_had_are_an_error_and_those_in_git_need_no_cache() {
    let ws = sweep();
    try_rate(&ws, "0.3");
    ws.git("git add -f eval; git commit -qam in-git; git rm -q ox.lock; git commit -qm no-lock; rm -r ../remote");
    try_rate(&ws, "0.5");
    ws.ox("clean --cache").assert_ok();
    ws.ox("metrics diff HEAD~2").assert_fails(["`HEAD~2:eval/2.json` is neither in the cache nor on a remote"]);
    ws.ox("metrics diff HEAD~1 --csv")
        .assert_ok()
        .assert_says("score-2,param,rate,0.3,0.5,+0.2\nscore-2,metric,auc,0.32,0.52");
    ws.ox("metrics diff --csv")
        .assert_ok()
        .assert_says("score-2,metric,auc,0.32,0.52")
        .assert_says("params are not known");
    ws.git("git rm -qrf --cached eval; git commit -qm nothing");
    ws.ox("metrics diff").assert_fails(["`HEAD` has no `ox.lock`"]);
}

#[test]
fn a_pinned_result_outlasts_a_forced_run_that_gives_other_bytes() {
    let ws = sweep();
    ws.replace(WORKFLOW, "{params.rate}{depth}", "$(< ../luck)");
    let mut colleague = None;
    for (luck, flags) in [("0.5", ""), ("0.7", "--forcerun train")] {
        ws.sh(&format!("echo {luck} > ../luck"));
        ws.ox(&format!("run {flags}")).assert_ok();
        ws.commit();
        colleague.get_or_insert_with(|| ws.clone_it()).git("git pull -q");
        let colleague = colleague.as_ref().unwrap();
        colleague.ox("pull").assert_ok();
        colleague.ox("run").assert_ran_nothing().assert_silent_on("warning");
        assert_eq!([colleague.read("models/2").trim(), &colleague.git("git status --porcelain")], [luck, ""]);
    }
    for (commit, luck) in [("HEAD~1", "0.5"), ("main", "0.7")] {
        ws.git(&format!("git checkout -q {commit}"));
        ws.ox("status").assert_says("ox.lock is behind");
        ws.ox("run").assert_ran_nothing().assert_says("pins another run's result for job `train-2`");
        ws.ox("checkout").assert_ok();
        ws.remove("models");
        ws.ox("run").assert_ran_nothing().assert_silent_on("warning");
        assert!(ws.read("eval/2.json").contains(luck) && ws.read("models/2").trim() == luck);
    }
    for flags in ["", "--remote"] {
        ws.ox(&format!("gc {flags} --max-cache-size 0 --keep-refs HEAD,HEAD~1")).assert_ok();
    }
    for ws in [&ws, &ws.clone_it()] {
        assert_eq!(ws.ox("get models/2 --rev HEAD~1").assert_ok().stdout, "0.5\n");
        ws.ox("metrics diff HEAD~1 HEAD --csv").assert_ok().assert_says("score-2,metric,auc,0.5,0.7,+0.2");
    }
}

#[test]
fn a_commit_whose_results_do_not_follow_from_each_other_is_marked() {
    let ws = sweep();
    ws.replace(WORKFLOW, "rate = 0.1", "rate = 0.3");
    ws.ox("run models/2 eval/4.json").assert_ok();
    ws.commit();
    let diff = ws.ox("metrics diff HEAD~1 HEAD --csv").assert_ok();
    diff.assert_says("score-2,metric,auc,0.12,0.12,0,HEAD\n")
        .assert_says("0.14,0.34,+0.2,\n")
        .assert_silent_on("2,param");
}

#[test]
fn a_job_that_is_never_cached_or_was_renamed_still_leads_to_its_metrics() {
    let ws = sweep();
    ws.replace(WORKFLOW, "[rule.train]", "[rule.train]\ncache = false");
    ws.ox("run").assert_ok();
    ws.commit();
    ws.replace(WORKFLOW, "rule.score", "rule.judge");
    try_rate(&ws, "0.3");
    let rows = "judge-2,param,rate,0.1,0.3,+0.2\njudge-2,metric,auc,0.12,0.32,+0.2\n";
    ws.ox("metrics diff --csv").assert_ok().assert_says(rows).assert_silent_on("warning");
    ws.ox("metrics diff --csv --set rate=0.9").assert_says("0.12,0.32,+0.2,workspace");
}

#[test]
fn results_that_are_not_those_of_the_commits_data_or_of_the_last_run_are_marked() {
    let ws = sweep();
    ws.replace(WORKFLOW, "[rule.train]", "[rule.train]\ninput = 'raw'");
    ws.replace(WORKFLOW, "{params.rate}{depth}", "$(< ../luck)");
    for (text, command) in [("1", "run"), ("2", "status")] {
        ws.sh(&format!("echo {text} | tee raw ../luck"));
        ws.ox("track raw").assert_ok();
        ws.ox(command).assert_ok();
        ws.commit();
    }
    ws.ox("metrics diff HEAD~1 HEAD --csv").assert_says("score-2,metric,auc,1,1,0,HEAD\n");
    ws.ox("run").assert_ok();
    ws.sh("echo 3 > ../luck");
    ws.ox("run --no-cache").assert_ok();
    ws.ox("metrics show").assert_says("score-2  stale");
    ws.replace(WORKFLOW, "[rule.score]", "[rule.score]\ncache = false");
    ws.ox("run").assert_ok();
    ws.commit();
    ws.ox("metrics diff").assert_says("pins no result for job `score-2`");
}
