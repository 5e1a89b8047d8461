//! Playing random histories on all cores, and cutting one that fails down to the moves that matter.

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

/// How many failures are shrunk and told in full.
const MOST_TOLD: usize = 2;

/// How often each thing happened.
pub type Tally = BTreeMap<String, usize>;

pub struct Failure {
    /// It starts with the promise that was broken, and a colon.
    pub message: String,
    /// What was done, for a person to read.
    pub diary: Vec<String>,
}

impl Failure {
    fn kind(&self) -> &str {
        self.message.split(':').next().unwrap_or_default()
    }
}

/// Does `act`, and gives the message of its panic if it has one.
pub fn attempt(act: impl FnOnce()) -> Result<(), String> {
    catch_unwind(AssertUnwindSafe(act)).map_err(|panic| {
        let message = panic.downcast_ref::<String>().cloned().or(panic.downcast_ref::<&str>().map(|it| it.to_string()));
        message.unwrap_or_default()
    })
}

/// A kind of history. A seed stands for a starting point and a list of moves.
pub trait Proof: Sync {
    /// Its name in `scripts/prove`.
    const NAME: &str;
    type Move: Clone;

    fn moves(&self, seed: u64) -> Vec<Self::Move>;

    fn play(&self, seed: u64, moves: &[Self::Move]) -> Result<Tally, Failure>;

    /// Leaves out each move without which the history fails in the same way.
    fn shrink(&self, seed: u64, mut failure: Failure) -> Failure {
        let mut moves = self.moves(seed);
        for index in (0..moves.len()).rev() {
            let mut shorter = moves.clone();
            shorter.remove(index);
            if let Some(other) = self.play(seed, &shorter).err().filter(|other| other.kind() == failure.kind()) {
                (moves, failure) = (shorter, other);
            }
        }
        failure
    }

    /// Plays these histories until `most_failures` have failed. Panics if any has.
    fn play_all(&self, seeds: Range<u64>, most_failures: usize) -> Tally {
        let (seeds, tally, failures) = (Mutex::new(seeds), Mutex::new(Tally::new()), Mutex::new(Vec::new()));
        let next = || seeds.lock().unwrap().next().filter(|_| failures.lock().unwrap().len() < most_failures);
        let work = || {
            while let Some(seed) = next() {
                match self.play(seed, &self.moves(seed)) {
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
        let line = |(seed, failure): &(u64, Failure)| {
            format!("seed {seed} fails: {}", failure.message.lines().next().unwrap_or_default())
        };
        let list = Vec::from_iter(failures.iter().map(line));
        for (seed, failure) in failures.into_iter().take(MOST_TOLD) {
            let Failure { message, diary } = self.shrink(seed, failure);
            println!("\n=== seed {seed}, shrunk; `OX_PROVE_SEED={seed} scripts/prove {} 1` plays it again", Self::NAME);
            println!("{}\n=== {message}", diary.join("\n"));
        }
        assert!(list.is_empty(), "{} histories failed\n{}", list.len(), list.join("\n"));
        tally
    }

    /// Plays the histories that `scripts/prove` asks for.
    fn play_as_asked(&self) -> Tally {
        let (first, count) = (number("OX_PROVE_SEED").unwrap_or(0), number("OX_PROVE_COUNT").unwrap_or(500));
        self.play_all(first..first + count, number("OX_PROVE_MOST_FAILURES").map_or(usize::MAX, |most| most as usize))
    }
}

fn number(variable: &str) -> Option<u64> {
    std::env::var(variable).ok().map(|text| text.parse().unwrap_or_else(|_| panic!("{variable} must be a number")))
}
