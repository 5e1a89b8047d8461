//! With real build tools as traced tasks, no history leaves a wrong result in a clean tree or in a clone.
//!
//! A seed picks a small project (`projects`), and a history of it (`steps`) in several checkouts of one repository
//! (`team`). After each run, the checkout's files (`files`) are held against (`run`) what the tool alone makes of the
//! same sources in an empty folder (`oracle`). `generated` has the histories of CMake and Meson projects under `ox ninja`.

mod files;
mod generated;
mod oracle;
mod projects;
mod run;
mod steps;
mod team;

use crate::proof::dice::Dice;
use crate::proof::histories::{Failure, Proof, Tally, attempt};
use oracle::Oracle;
use projects::PROJECTS;
use steps::{CLEAN_SLATES, RETURN, RUN, STEPS, Step};
use team::Team;

/// The short form has this many histories, which gives each project both a remote and a shared cache folder.
const FEW: usize = 2 * PROJECTS.len();

#[derive(Default)]
struct Field {
    oracle: Oracle,
}

impl Proof for Field {
    const NAME: &str = "field";
    /// A step, and the seed of its own choices.
    type Move = (&'static Step, u64);

    fn moves(&self, seed: u64) -> Vec<Self::Move> {
        let mut dice = Dice(!seed);
        let weighted = Vec::from_iter(STEPS.iter().flat_map(|step| std::iter::repeat_n(step, step.weight)));
        let mut steps = vec![&RUN];
        for _ in 0..3 + dice.below(3) {
            steps.extend((0..dice.pick(&[1, 1, 2, 3])).map(|_| dice.pick(&weighted)));
            steps.push(&RUN);
        }
        // A wrong result in a cache shows only when a clean tree asks for it, so each history ends by asking.
        let first = dice.below(CLEAN_SLATES.len());
        for slate in CLEAN_SLATES.iter().cycle().skip(first).take(CLEAN_SLATES.len()) {
            steps.extend([&RETURN, slate, &RUN]);
        }
        steps.into_iter().map(|step| (step, dice.split())).collect()
    }

    fn play(&self, seed: u64, moves: &[Self::Move]) -> Result<Tally, Failure> {
        let mut team = Team::new(seed, &self.oracle);
        let played = attempt(|| moves.iter().for_each(|(step, seed)| step.take(&mut team, &mut Dice(*seed))));
        if let Err(message) = played {
            return Err(Failure { message, diary: team.diary });
        }
        team.count("histories");
        Ok(team.tally)
    }
}

/// An `ox` that never used its cache would pass every other check.
fn assert_results_were_reused(tally: &Tally) {
    let wanted = PROJECTS.iter().flat_map(|project| [run::RESTORED, run::SHARED].map(|what| project.heading(what)));
    let missing = Vec::from_iter(wanted.filter(|what| !tally.contains_key(what)));
    assert!(missing.is_empty(), "no history had {missing:#?}");
}

#[test]
fn some_histories_of_real_tools_leave_no_wrong_result_in_a_clean_tree() {
    if projects::have_tools() {
        assert_results_were_reused(&Field::default().play_all(0..FEW as u64, 1));
    }
}

#[test]
#[ignore = "scripts/prove field"]
fn many_histories_of_real_tools_leave_no_wrong_result_in_a_clean_tree() {
    assert!(projects::have_tools(), "a tool is missing; scripts/prove installs them");
    let tally = Field::default().play_as_asked();
    if tally["histories"] >= FEW {
        assert_results_were_reused(&tally);
    }
}
