//! Many `ox` processes at once, in one workspace and on one cache.

use crate::engine::fixtures::*;
use crate::support::Workspace;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// `sum/N` needs the parts N to N + 4, so neighbours overlap. `long` ends only when it is released.
fn workspace(cache: &str) -> Workspace {
    let ws = project(&format!("cache.dir = '{cache}'\n"));
    ws.append(WORKFLOW, "rule.long = { output = 'long', shell = 'sh ../pause; touch long' }\n");
    ws.append(
        WORKFLOW,
        "rule.part = { output = 'part/{n}', shell = 'echo {output} >> ../ran; echo {n} > {output}' }\n",
    );
    for n in 0..8 {
        let parts: Vec<_> = (n..n + 5).map(|part| format!("part/{part}")).collect();
        let shell = "echo {output} >> ../ran; cat {input} > {output}";
        ws.append(WORKFLOW, &format!("rule.sum{n} = {{ input = {parts:?}, output = 'sum/{n}', shell = '{shell}' }}\n"));
    }
    ws.write("../ran", "");
    ws
}

#[track_caller]
fn assert_right_and_done_once(ws: &Workspace) {
    for n in 0..8 {
        assert_eq!(ws.read(format!("sum/{n}")), (n..n + 5).map(|part| format!("{part}\n")).collect::<String>());
    }
    assert_eq!(ws.sh("sort ../ran | uniq -d"), "", "these ran twice");
}

/// Calls `act` while each of `loops` is repeated. All of those must succeed, without a warning.
fn beside(ws: &Workspace, loops: &[&str], act: impl FnOnce() + Send) {
    let is_over = &AtomicBool::new(false);
    std::thread::scope(|threads| {
        for args in loops {
            threads.spawn(move || {
                while !is_over.load(Relaxed) {
                    ws.ox(args).assert_ok().assert_silent_on("warning");
                }
            });
        }
        let acted = threads.spawn(act).join();
        is_over.store(true, Relaxed);
        acted.unwrap();
    });
}

/// `OX_PROVE_COUNT` repeats these tests.
fn rounds() -> std::ops::Range<usize> {
    0..std::env::var("OX_PROVE_COUNT").map_or(1, |text| text.parse().unwrap())
}

#[test]
fn eight_runs_share_their_jobs_and_pass_a_long_one_while_status_and_gc_loop() {
    for round in rounds() {
        let ws = workspace(".oxymake/cache");
        let mode = CHECKOUT_MODES[round % 4];
        hold(&ws);
        beside(&ws, &["status sum/0 sum/7 long", "gc --max-cache-size 0"], || {
            let long = ws.start("run long");
            let runs =
                (0..8).map(|n| ws.start(&format!("run -j 2 --checkout-mode {mode} sum/{n} sum/{}", (n + 3) % 8)));
            for run in Vec::from_iter(runs) {
                run.wait().assert_ok().assert_silent_on("warning");
            }
            // Even with one slot, a run that also wants the long job does the rest meanwhile.
            wait_for_pauses(&ws, 1);
            let patient = ws.start("run -j 1 long part/99");
            ws.wait_for("part/99");
            release(&ws);
            long.wait().assert_ran(["long"]);
            patient.wait().assert_ran(["part-99"]);
        });
        assert_right_and_done_once(&ws);
    }
}

#[test]
fn workspaces_in_every_checkout_mode_share_a_cache_that_is_being_emptied() {
    for _ in rounds() {
        let common = project("");
        let all = CHECKOUT_MODES.map(|mode| (mode, workspace(&common.outside("cache").display().to_string())));
        beside(&all[0].1, &["gc --max-cache-size 0", "verify"], || {
            let runs = all.iter().flat_map(|(mode, ws)| {
                ["sum0 sum2 sum4 sum6", "sum1 sum3 sum5 sum7"]
                    .map(|rules| ws.start(&format!("run --checkout-mode {mode} {rules}")))
            });
            for run in Vec::from_iter(runs) {
                run.wait().assert_ok().assert_silent_on("warning");
            }
        });
        all.iter().for_each(|(_, ws)| assert_right_and_done_once(ws));
    }
}
