//! Running the commands of one run's jobs: under the watchdog, by their shortcuts, and after their set-up commands.

use super::child::{Child, GLANCE, Sink, open_stdin};
use super::watchdog::Watchdog;
use super::worker::Worker;
use super::{Command, End, Exit, Launch};
use crate::error::{Context, Error, Result};
use crate::invocation::Invocation;
use crate::sync::lock;
use crate::workspace::Place;
use bstr::ByteSlice;
use foldhash::HashMap;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex, OnceLock};

/// Beyond this many idle workers, the one unused for longest is ended.
const MOST_IDLE: usize = 32;

pub struct Supervisor {
    invocation: Arc<Invocation>,
    watchdog: Arc<Watchdog>,
    setups: Mutex<HashMap<Command, Arc<OnceLock<Result<()>>>>>,
    workers: Mutex<Vec<Worker>>,
}

impl Supervisor {
    /// If `ox` is killed, `keep_open` stays open until its jobs have ended.
    pub fn new(invocation: Arc<Invocation>, keep_open: BorrowedFd) -> Result<Self> {
        Ok(Self {
            watchdog: Watchdog::start(&invocation, keep_open)?,
            invocation,
            setups: Mutex::default(),
            workers: Mutex::default(),
        })
    }

    fn start(&self, command: &Command, launch: Launch) -> Result<Child> {
        let stdin = open_stdin(&self.invocation.workspace, command)?;
        let stdout = command.stdout.as_ref().map(|file| self.invocation.workspace.place(file)?.create()).transpose()?;
        let [stdin, stdout] = [&stdin, &stdout].map(|file| file.as_ref().map(AsFd::as_fd));
        Child::start(command, launch, stdin, stdout, Some(&self.watchdog))
    }

    pub fn run(&self, command: &Command, launch: Launch, sink: Sink) -> Result<Exit> {
        // The files that a shortcut is given are opened here, where no tracer would see it.
        let shortcut = command
            .usable_shortcut(&self.invocation.workspace, launch.environment)
            .filter(|_| launch.tracer.is_none() && launch.terminal.is_none());
        let quick = shortcut.and_then(|shortcut| self.start(&shortcut, launch).ok());
        let child = quick.map_or_else(|| self.start(command, launch), Ok)?;
        Ok(child.wait(command, launch, sink))
    }

    /// Runs those of the command's set-up commands that have not run yet, or waits for whoever is running them.
    pub fn set_up(&self, command: &Command) -> Result<()> {
        for setup in &command.setups {
            let once = lock(&self.setups).entry(setup.clone()).or_default().clone();
            once.get_or_init(|| self.set_up(setup).and_then(|()| self.run_setup(setup))).clone()?;
        }
        Ok(())
    }

    fn run_setup(&self, setup: &Command) -> Result<()> {
        // Another `ox` may be preparing the same environment.
        let turn = self.invocation.workspace.own_place("setup.lock")?.open_own(Place::append)?;
        while matches!(turn.try_lock(), Err(std::fs::TryLockError::WouldBlock))
            && !self.invocation.cancel.is_cancelled()
        {
            std::thread::sleep(GLANCE);
        }
        let mut tail = Vec::new();
        let exit = self.run(setup, Launch::new(&self.invocation, b".", None), &mut |_, bytes| {
            tail.extend_from_slice(bytes);
            tail.drain(..tail.len().saturating_sub(4096));
        });
        let _ = turn.unlock();
        match exit?.end {
            End::Code(0) => Ok(()),
            _ => Err(setup_failure(setup, &tail.trim().to_str_lossy())),
        }
    }

    /// A worker that is stopped or breaks its protocol is ended; no other job was using it.
    ///
    /// `token` is the attempt's own word, which may name a container, say. It does not keep jobs from sharing.
    pub fn request(&self, command: &Command, token: &str, payload: &[u8], launch: Launch, sink: Sink) -> Result<Exit> {
        let kind = postcard::to_stdvec(&(command, launch.folder, launch.environment.only));
        let kind = kind.context(|| "cannot describe a worker".into())?.replace(token, "");
        let idle = {
            let mut idle = lock(&self.workers);
            idle.iter().rposition(|worker| worker.kind == kind && !worker.child.has_exited()).map(|at| idle.remove(at))
        };
        let mut worker = idle.map_or_else(|| Worker::start(kind, command, launch, Some(&self.watchdog)), Ok)?;
        let end = worker.serve(payload, launch, sink);
        let surplus = if matches!(end, Ok(End::Code(_))) {
            let mut idle = lock(&self.workers);
            idle.push(worker);
            (idle.len() > MOST_IDLE).then(|| idle.remove(0))
        } else {
            Some(worker)
        };
        surplus.into_iter().for_each(|worker| worker.retire(&self.invocation));
        end.map(Exit::from)
    }
}

/// The cause comes first. The command follows only if it is short, and so no plugin's script.
fn setup_failure(setup: &Command, said: &str) -> Error {
    let lines = || said.lines().map(str::trim).filter(|line| line.chars().any(char::is_alphanumeric));
    let is_cause = |line: &&str| {
        line.starts_with('×')
            || line.to_lowercase().split(' ').take(2).any(|word| word.contains("error") || word == "critical")
    };
    let cause = lines().find(is_cause).or(lines().next_back()).unwrap_or("it printed nothing");
    let (mut error, command) = (Error::new(format!("the set-up failed: {cause}")), bstr::join(" ", &setup.argv));
    if lines().nth(1).is_some() {
        error = error.note(said);
    }
    if command.len() < 200 && !command.contains(&b'\n') {
        error = error.note(format!("the set-up command was `{}`", command.as_bstr()));
    }
    error
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        let idle = std::mem::take(&mut *lock(&self.workers));
        let retire = |worker: Worker| worker.retire(&self.invocation);
        std::thread::scope(|threads| idle.into_iter().for_each(|worker| drop(threads.spawn(move || retire(worker)))));
    }
}
