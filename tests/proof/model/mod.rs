//! After any history, a run leaves what a build from nothing would, and no job runs whose result was at hand.
//!
//! A seed gives a project (`project`, `rules`) and a history of it (`history`, `steps`, `sources`, `run`,
//! `meddling`). After each run, the workspace and the jobs' own log are held against (`checks`) a build that is done in
//! memory (`oracle`).

mod checks;
mod files;
mod history;
mod meddling;
mod oracle;
mod project;
mod rules;
mod run;
mod sources;
mod steps;
mod world;

use crate::proof::histories::Proof;
use history::Model;

#[test]
fn some_histories_end_as_a_build_from_nothing_would() {
    let tally = Model.play_all(0..60, 1);
    let steps = steps::STEPS.iter().map(|step| format!("steps: {}", step.name));
    let unused =
        Vec::from_iter(steps.chain(tally.keys().cloned()).filter(|what| tally.get(what).is_none_or(|n| *n == 0)));
    assert!(unused.is_empty(), "no history had {unused:?}");
}

#[test]
fn each_bug_for_planting_still_has_its_place() {
    let lines = include_str!("planted.txt").lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    let lines = Vec::from_iter(lines);
    assert_eq!(lines.len(), 8 * 4);
    for [bug, file, text, _] in lines.as_chunks().0 {
        let source = std::fs::read_to_string(crate::support::repository(file)).unwrap();
        assert_eq!(source.matches(text).count(), 1, "mend planted.txt, where {bug}: {file} has changed");
    }
}

#[test]
#[ignore = "scripts/prove model"]
fn many_histories_end_as_a_build_from_nothing_would() {
    Model.play_as_asked();
}
