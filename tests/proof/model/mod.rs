//! After any history, a run leaves what a build from nothing would, and no job runs whose result was at hand.
//!
//! A seed gives a project (`project`, `rules`) and a history of it (`history`, `steps`, `run`). After each run, the
//! workspace and the jobs' own log are held against (`checks`) a build that is done in memory (`oracle`).

mod checks;
mod dice;
mod files;
mod history;
mod oracle;
mod project;
mod rules;
mod run;
mod steps;
mod world;

use history::{Failure, History};
use std::ops::Range;
use std::sync::Mutex;
use world::Tally;

/// How many failures are shrunk and told in full.
const MOST_TOLD: usize = 2;

/// Plays these histories on all cores, until `most_failures` have failed. Panics if any has.
fn play(seeds: Range<u64>, most_failures: usize) -> Tally {
    let (seeds, tally, failures) = (Mutex::new(seeds), Mutex::new(Tally::new()), Mutex::new(Vec::new()));
    let next = || seeds.lock().unwrap().next().filter(|_| failures.lock().unwrap().len() < most_failures);
    let work = || {
        while let Some(seed) = next() {
            match History::new(seed).play() {
                Ok(counts) => {
                    let mut tally = tally.lock().unwrap();
                    counts.into_iter().for_each(|(what, count)| *tally.entry(what).or_default() += count);
                }
                Err(failure) => {
                    println!("(that was seed {seed})");
                    failures.lock().unwrap().push((seed, failure));
                }
            }
        }
    };
    std::thread::scope(|scope| {
        (0..std::thread::available_parallelism().unwrap().get()).for_each(|_| drop(scope.spawn(work)));
    });

    let (tally, mut failures) = (tally.into_inner().unwrap(), failures.into_inner().unwrap());
    tally.iter().for_each(|(what, count)| println!("{count:>8}  {what}"));
    failures.sort_by_key(|(seed, _)| *seed);
    let line =
        |(seed, failure): &(u64, Failure)| format!("seed {seed} fails: {}", failure.message.lines().next().unwrap());
    let list = Vec::from_iter(failures.iter().map(line));
    for (seed, failure) in failures.into_iter().take(MOST_TOLD) {
        let Failure { message, diary } = History::new(seed).shrink(failure);
        println!("\n=== seed {seed}, shrunk; `OX_PROVE_SEED={seed} scripts/prove model 1` plays it again");
        println!("{}\n=== {message}", diary.join("\n"));
    }
    assert!(list.is_empty(), "{} histories failed\n{}", list.len(), list.join("\n"));
    tally
}

fn number(variable: &str) -> Option<u64> {
    std::env::var(variable).ok().map(|text| text.parse().unwrap_or_else(|_| panic!("{variable} must be a number")))
}

#[test]
fn some_histories_end_as_a_build_from_nothing_would() {
    let tally = play(0..60, 1);
    let steps = steps::STEPS.iter().map(|step| format!("steps: {}", step.name));
    let unused =
        Vec::from_iter(steps.chain(tally.keys().cloned()).filter(|what| tally.get(what).is_none_or(|n| *n == 0)));
    assert!(unused.is_empty(), "no history had {unused:?}");
}

#[test]
fn each_bug_for_planting_still_has_its_place() {
    let lines = include_str!("planted.txt").lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    let lines = Vec::from_iter(lines);
    assert_eq!(lines.len(), 5 * 4);
    for [bug, file, text, _] in lines.as_chunks().0 {
        let source = std::fs::read_to_string(crate::support::repository(file)).unwrap();
        assert_eq!(source.matches(text).count(), 1, "mend planted.txt, where {bug}: {file} has changed");
    }
}

#[test]
#[ignore = "scripts/prove model"]
fn many_histories_end_as_a_build_from_nothing_would() {
    let (first, count) = (number("OX_PROVE_SEED").unwrap_or(0), number("OX_PROVE_COUNT").unwrap_or(1000));
    play(first..first + count, number("OX_PROVE_MOST_FAILURES").map_or(usize::MAX, |most| most as usize));
}
