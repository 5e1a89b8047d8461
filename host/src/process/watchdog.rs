//! The process that ends the jobs of an `ox` that was killed, as `ox` sees it. Its own side is in `watchdog_main`.
//!
//! It waits for the end of a pipe that only `ox` holds. The running jobs are kept in a file in memory, which it
//! reads only then, so a job costs it no wake-up.

use super::Command;
use crate::error::{Context, Result};
use crate::invocation::Invocation;
use crate::sync::lock;
use crate::sys::{self, Report, Stdio};
use bstr::BString;
use rustix::process::Pid;
use std::fs::File;
use std::io::PipeWriter;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};

pub const ROLE: &str = "watchdog";

/// The table holds the invocation's variables, and then a slot of this size for each job.
pub const SLOT: usize = 1 << 16;

/// The id of a job's first process, which is zeros while there is none; its folder; and its clean-up commands.
pub type Watched = ([u8; 4], BString, Vec<Command>);

pub(super) struct Watchdog {
    pid: Pid,
    table: File,
    first_slot: usize,
    is_taken: Mutex<Vec<bool>>,
    lifeline: PipeWriter,
}

/// One job's place in the table. Drop it before the job's process is reaped, and its id given to another.
pub(super) struct Slot {
    watchdog: Arc<Watchdog>,
    index: usize,
}

impl Watchdog {
    pub fn start(invocation: &Invocation, keep_open: BorrowedFd) -> Result<Arc<Self>> {
        let failed = || "cannot start the watchdog".to_owned();
        let table = sys::unnamed_file("ox-jobs").context(failed)?;
        let head = postcard::to_stdvec(&invocation.variables).context(failed)?;
        // Under a tight limit on the size of files, the watchdog learns of no job. That must not fail the run.
        let _ = table.write_all_at(&head, 0);
        let (end, lifeline) = std::io::pipe().context(failed)?;
        let stdio = [end.as_fd(), table.as_fd(), keep_open].map(Stdio::Open);
        let pid = sys::start_helper(ROLE, invocation.workspace.as_fd(), c".", stdio).context(failed)?;
        Ok(Arc::new(Self { pid, table, first_slot: head.len(), is_taken: Mutex::default(), lifeline }))
    }

    /// A slot for a command that is about to start.
    pub fn watch(self: &Arc<Self>, command: &Command, folder: &[u8]) -> Slot {
        let mut is_taken = lock(&self.is_taken);
        let index = is_taken.iter().position(|taken| !taken).unwrap_or_else(|| {
            is_taken.push(false);
            is_taken.len() - 1
        });
        is_taken[index] = true;
        drop(is_taken);
        let slot = Slot { watchdog: self.clone(), index };
        let encode = |cleanups: &[Command]| postcard::to_stdvec(&([0u8; 4], folder, cleanups)).ok();
        let entry = encode(&command.cleanups).filter(|entry| entry.len() <= SLOT).or_else(|| encode(&[]));
        slot.write(&entry.unwrap_or_default());
        slot
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        sys::reap_later(self.pid);
    }
}

impl Slot {
    fn write(&self, bytes: &[u8]) {
        let _ = rustix::io::pwrite(&self.watchdog.table, bytes, self.offset());
    }

    fn offset(&self) -> u64 {
        (self.watchdog.first_slot + self.index * SLOT) as u64
    }

    /// How the new process enters its id, before it runs anything.
    pub fn report(&self) -> Report<'_> {
        Report { table: self.watchdog.table.as_fd(), offset: self.offset(), lifeline: self.watchdog.lifeline.as_fd() }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.write(&[0; 4]);
        lock(&self.watchdog.is_taken)[self.index] = false;
    }
}
