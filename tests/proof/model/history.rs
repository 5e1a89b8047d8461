//! A history: the steps and runs that a seed stands for.

use super::files::Files;
use super::oracle::Build;
use super::rules::{Input, Rule};
use super::steps::{STEPS, Step};
use super::world::World;
use crate::proof::dice::Dice;
use crate::proof::histories::{Failure, Proof, Tally, attempt};
use crate::support::Workspace;
use std::path::PathBuf;
use std::process::{Command, Stdio};

/// A step, or else a run; and the seed of its own choices.
type Move = (Option<&'static Step>, u64);

pub struct Model;

impl Proof for Model {
    const NAME: &str = "model";
    type Move = Move;

    fn moves(&self, seed: u64) -> Vec<Move> {
        let mut dice = Dice(!seed);
        let weighted = Vec::from_iter(STEPS.iter().flat_map(|step| std::iter::repeat_n(step, step.weight)));
        let mut moves = vec![(None, dice.split())];
        for _ in 0..2 + dice.below(4) {
            for _ in 0..dice.pick(&[0, 1, 1, 2, 2, 3, 4]) {
                moves.push((Some(dice.pick(&weighted)), dice.split()));
            }
            moves.push((None, dice.split()));
        }
        moves
    }

    fn play(&self, seed: u64, moves: &[Move]) -> Result<Tally, Failure> {
        let mut world = World::new(&mut Dice(seed), &place(seed));
        let played = attempt(|| {
            moves.iter().for_each(|one| make(&mut world, one));
            if seed.is_multiple_of(10) {
                check_the_oracle(&mut world);
            }
        });
        if let Err(message) = played {
            return Err(Failure { message, diary: world.diary });
        }
        count_features(&mut world);
        Ok(world.tally)
    }
}

/// Most histories take place in memory, where they are faster.
fn place(seed: u64) -> PathBuf {
    let is_usable = |memory: &PathBuf| !seed.is_multiple_of(8) && tempfile::tempdir_in(memory).is_ok();
    Some("/dev/shm".into()).filter(is_usable).unwrap_or_else(std::env::temp_dir)
}

fn make(world: &mut World, &(step, seed): &Move) {
    let Some(step) = step else { return super::run::run(world, &mut Dice(seed)) };
    if let Some(said) = (step.act)(world, &mut Dice(seed)) {
        world.is_timely &= step.shows_in_times;
        world.diary.push(format!("# {} {said}", step.name));
        world.count(format!("steps: {}", step.name), 1);
    }
}

/// Has bash run every command in a folder with only the sources, without `ox`.
fn check_the_oracle(world: &mut World) {
    let (build, ws) = (Build::new(&world.project), Workspace::empty_in(world.outside.path(), "plain"));
    world.project.sources.write(&ws.root);
    for job in &build.jobs {
        let rule = &world.project.rules[job.rule];
        std::fs::create_dir_all(ws.path(rule.folder())).unwrap();
        let mut bash = Command::new("bash");
        bash.args(["-c", &job.command])
            .current_dir(ws.path(rule.home()))
            .env("OX_JOB_ID", &job.id)
            .stdout(Stdio::null());
        assert!(world.equip(&mut bash).status().unwrap().success(), "oracle: `{}` fails", job.command);
        assert_eq!(world.take_log()[0].seen, job.seen, "oracle: what {} sees", job.id);
    }
    let made = Files::read(&ws.root);
    for path in build.jobs.iter().flat_map(|job| &job.outputs) {
        assert_eq!(made.at(path), build.files.at(path), "oracle: {path}");
    }
    world.count("builds by bash alone", 1);
}

fn count_features(world: &mut World) {
    world.count("histories", 1);
    world.count(format!("histories that share: {:?}", world.sharing), 1);
    for rule in world.project.rules.clone() {
        let Rule { shape, policy, cache, .. } = rule;
        let is_glob = |input: &Input| matches!(input, Input::Glob { folder, .. } if !folder.starts_with("src"));
        let features = [
            (format!("the shape {shape:?}"), true),
            (format!("materialize = {policy}"), true),
            (format!("cache = {cache}"), true),
            ("a module".into(), rule.is_in_module),
            ("needs".into(), rule.needs.is_some()),
            ("a wildcard".into(), rule.over.is_some()),
            ("a list with after".into(), rule.lists().any(|list| list.after.is_some())),
            ("a glob over outputs".into(), rule.inputs.iter().any(is_glob)),
            ("a depfile".into(), rule.depfile().is_some()),
            ("a trace".into(), rule.is_traced()),
        ];
        features.into_iter().for_each(|(name, has)| world.count(format!("rules with {name}"), has.into()));
    }
}
