//! Running the commands of one run's jobs: under the watchdog, by their shortcuts, and after their set-up commands.

use super::child::{Child, GLANCE, Sink, open_stdin};
use super::watchdog::Watchdog;
use super::worker::Worker;
use super::{Command, End, Exit, Launch, is_interrupted};
use crate::error::{Error, Result};
use crate::sync::lock;
use crate::workspace::{Place, Workspace};
use bstr::ByteSlice;
use foldhash::HashMap;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex, OnceLock};

pub struct Supervisor {
    workspace: Arc<Workspace>,
    pub(super) watchdog: Arc<Watchdog>,
    setups: Mutex<HashMap<Command, Arc<OnceLock<Result<()>>>>>,
    pub(super) workers: Mutex<Vec<Worker>>,
}

impl Supervisor {
    /// If `ox` is killed, `keep_open` stays open until its jobs have ended.
    pub fn new(workspace: Arc<Workspace>, keep_open: BorrowedFd) -> Result<Self> {
        Ok(Self {
            workspace,
            watchdog: Watchdog::start(keep_open)?,
            setups: Mutex::default(),
            workers: Mutex::default(),
        })
    }

    fn start(&self, command: &Command, launch: Launch) -> Result<Child> {
        let stdin = open_stdin(command)?;
        let stdout = command.stdout.as_ref().map(|file| self.workspace.place(file)?.create()).transpose()?;
        let [stdin, stdout] = [&stdin, &stdout].map(|file| file.as_ref().map(AsFd::as_fd));
        Child::start(command, launch, stdin, stdout, Some(&self.watchdog))
    }

    pub fn run(&self, command: &Command, launch: Launch, sink: Sink) -> Result<Exit> {
        // The files that a shortcut is given are opened here, where no tracer would see it.
        let shortcut = command
            .usable_shortcut(launch.environment)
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
        let turn = self.workspace.own_place("setup.lock")?.open_own(Place::append)?;
        while matches!(turn.try_lock(), Err(std::fs::TryLockError::WouldBlock)) && !is_interrupted() {
            std::thread::sleep(GLANCE);
        }
        let mut tail = Vec::new();
        let exit = self.run(setup, Launch::new(b".", None), &mut |_, bytes| {
            tail.extend_from_slice(bytes);
            tail.drain(..tail.len().saturating_sub(4096));
        });
        let _ = turn.unlock();
        match exit?.end {
            End::Code(0) => Ok(()),
            _ => Err(Error::new(format!("the set-up command `{}` failed", bstr::join(" ", &setup.argv).as_bstr()))
                .note(tail.trim().to_str_lossy())),
        }
    }
}
