//! A run during which the sources change. One job waits before it reads and after it has read, and a change is made
//! while it waits. Whatever `ox` then stores is put to the test by the runs that follow.

use super::files;
use super::oracle::{Build, Job};
use super::sources::{self, Change, Choose};
use super::steps;
use super::world::World;
use crate::proof::dice::Dice;
use rustix::fs::{CWD, Mode, OFlags};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Timing {
    BeforeReading,
    AfterReading,
    /// The change is made before the job reads, and undone after that.
    Undone,
}

const CHANGES: [Choose; 9] = [
    sources::edit,
    sources::edit_quietly,
    sources::chmod,
    sources::add_or_delete,
    sources::rename,
    sources::swap,
    sources::redirect,
    sources::redirect_folder,
    sources::redirect_member,
];

/// A change, and a job that would see it.
fn choose<'b>(world: &World, build: &'b Build, dice: &mut Dice) -> Option<(Change, &'b Job)> {
    let change = dice.pick(&CHANGES)(&world.project, dice)?;
    let mut project = world.project.clone();
    change.apply(&mut project.sources);
    let after = Build::new(&project);
    // The first to see it does so in a source, and not in the output of another.
    let job = build.jobs.iter().find(|job| after.jobs.iter().any(|it| it.id == job.id && it.seen != job.seen))?;
    Some((change, job))
}

/// Waits until the job is at this gate, unless the run ends first. The job goes on when the descriptor is closed.
fn meet(gate: &Path, has_ended: impl Fn() -> bool) -> Option<OwnedFd> {
    let held = loop {
        // A pipe opens in this way only once it has a reader.
        match rustix::fs::open(gate, OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty()) {
            Err(_) if !has_ended() => std::thread::sleep(Duration::from_millis(1)),
            opened => break opened.ok(),
        }
    };
    // A job that runs a second time finds no gate.
    files::remove(gate);
    held
}

pub fn run(world: &mut World, dice: &mut Dice, timing: Timing) -> Option<String> {
    let build = world.publish();
    let (change, job) = (0..20).find_map(|_| choose(world, &build, dice))?;
    super::run::sweep(world, &build);
    // The job runs only if its result is not at hand, so its rule gets a param that it has never had.
    world.project.rules[job.rule].param = 2 * world.diary.len();
    world.publish();
    world.versions.push(world.project.clone());

    let gates = ["before", "after"].map(|name| world.outside.path().join(name));
    gates.iter().for_each(|gate| rustix::fs::mkfifoat(CWD, gate, Mode::RUSR | Mode::WUSR).unwrap());
    let running = world.start(&format!("run -j {}", dice.pick(&[1, 4])), Some(("PAUSED", &job.id)));
    let run = std::thread::spawn(|| running.wait());
    let (mut undo, mut has_met) = (Vec::new(), false);
    for (gate, is_before) in gates.iter().zip([true, false]) {
        let Some(_held) = meet(gate, || run.is_finished()) else { continue };
        world.diary.push(format!("# {} waits {} it reads", job.id, if is_before { "before" } else { "after" }));
        if is_before != (timing == Timing::AfterReading) {
            (undo, has_met) = (steps::change(world, &change), true);
        } else if timing == Timing::Undone {
            undo.iter().for_each(|change| drop(steps::change(world, change)));
        }
    }
    let outcome = run.join().unwrap();
    world.note(&outcome);
    assert!(matches!(outcome.code, Some(0 | 1)), "wrong exit code: {:?} after a change", outcome.code);

    let log = world.take_log();
    world.remember(&log);
    world.at_hand.last.clear();
    world.has_unknown_results = true;
    has_met.then(String::new)
}
