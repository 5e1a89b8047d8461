//! `ox watch`: `ox run`, again and again.
//!
//! Each run is a process of its own, so it loads the workflow anew and its failure ends nothing. In between, the
//! inputs are looked at by their paths, which works on any file system and however an editor saves.

use super::interrupt::{CANCEL, INTERRUPTED, is_interrupted, with_wind_down};
use super::output::{self, printable};
use super::{invocation, run};
use crate::error::{Context, Error, Result};
use crate::project::{Location, Watched};
use crate::store::Access;
use crate::sys::{OWN_PROGRAM, signals::pass_on_interrupt};
use crate::workspace::Time;
use rustix::process::Pid;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

/// The shortest time between two looks. A burst of changes is over when two looks agree.
const PAUSE: Duration = Duration::from_millis(100);

/// After so many runs in a row with a change during each, the jobs themselves are taken to be the cause.
const LONGEST_STREAK: u32 = 5;

/// How often a wait looks for an interrupt.
const GLANCE: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    #[command(flatten)]
    run: run::Args,
}

pub fn run(Args { run: args }: Args) -> Result<ExitCode> {
    with_wind_down(|| watch(&args), || ())
}

fn watch(args: &run::Args) -> Result<ExitCode> {
    let mut words: Vec<_> = std::env::args_os().skip(1).collect();
    if let Some(command) = words.iter_mut().find(|word| *word == "watch") {
        *command = "run".into();
    }
    // The user's folder is known by its path, since a switch of branches may remove it and make it anew.
    let here = invocation::current_folder()?;
    let locate = || Location::find(&here, args.workflow.file.file.as_deref(), invocation::open);
    let first = locate()?.workspace;
    let workspace = |location: &Result<Location>| location.as_ref().map_or(&first, |found| &found.workspace).clone();
    let mut pause = PAUSE;
    // A large project is looked at less often, so that watching takes a tenth of a core at most.
    let look = |pause: &mut Duration| {
        let start = Instant::now();
        let location = locate();
        let workspace = workspace(&location);
        let project = location.and_then(|location| args.workflow.open_at(location, Access::Read));
        let goal = project.as_ref().map(|project| args.goal(project)).unwrap_or_default();
        let watched = Watched::take(&workspace, project, &goal);
        *pause = PAUSE.max(start.elapsed() * 9);
        watched
    };
    let say = |text: &str| if args.json { output::message(printable(text)) } else { output::lines([text]) };
    let (mut seen, mut streak) = (look(&mut pause), 0);
    loop {
        let start = Time::next_tick();
        run_once(Command::new(OWN_PROGRAM).args(&words).current_dir(&here))?;
        let before = std::mem::replace(&mut seen, look(&mut pause));
        let mut change = seen.change_during(&workspace(&locate()), &before, start);
        streak = if change.is_some() { streak + 1 } else { 0 };
        if let Some(what) = change.take_if(|_| streak >= LONGEST_STREAK) {
            let warning = Error::new(format!("`{what}` changes during every run"));
            output::warn_once(&warning.hint("if a job writes it, make it an output of that job"));
        }
        if change.is_none() && !is_interrupted() {
            say("Watching for changes.");
        }
        loop {
            if !wait(if change.is_some() { PAUSE } else { pause }) {
                return Ok(ExitCode::from(INTERRUPTED));
            }
            let before = std::mem::replace(&mut seen, look(&mut pause));
            match (seen.change_since(&before), &change) {
                (None, Some(what)) => break say(&format!("\nRunning again: {what} changed.")),
                (latest, _) => change = change.or(latest),
            }
        }
    }
}

/// Says whether the time passed without an interrupt.
fn wait(time: Duration) -> bool {
    let start = Instant::now();
    while !is_interrupted() && start.elapsed() < time {
        std::thread::sleep(GLANCE);
    }
    !is_interrupted()
}

fn run_once(command: &mut Command) -> Result<()> {
    let failed = || "cannot start `ox run`".to_owned();
    let mut child = command.spawn().context(failed)?;
    while child.try_wait().context(failed)?.is_none() {
        if is_interrupted() {
            // The run keeps its own time.
            pass_on_interrupt(Pid::from_child(&child));
            CANCEL.note_wait_for_job();
        }
        std::thread::sleep(GLANCE);
    }
    Ok(())
}
