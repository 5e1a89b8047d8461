//! The process that ends the jobs of an `ox` that was killed.
//!
//! It waits for the end of a pipe that only `ox` holds. The running jobs are kept in a file in memory, which it
//! reads only then, so a job costs it no wake-up.

use super::child::clean_up;
use super::kill::end_job;
use super::spawn::{Stdio, spawn};
use super::{Command, Environment};
use crate::error::{Context, Result};
use crate::sync::lock;
use bstr::BString;
use rustix::process::Pid;
use std::fs::File;
use std::io::{PipeWriter, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::{Arc, Mutex};

/// The argument that makes `ox` the watchdog.
pub const ARGUMENT: &str = "--be-watchdog";

const SLOT: usize = 1 << 16;

/// The id of a job's first process, which is zeros while there is none; its folder; and its clean-up commands.
type Watched = ([u8; 4], BString, Vec<Command>);

pub(super) struct Watchdog {
    table: File,
    is_taken: Mutex<Vec<bool>>,
    lifeline: PipeWriter,
}

/// One job's place in the table. Drop it before the job's process is reaped, and its id given to another.
pub(super) struct Slot {
    watchdog: Arc<Watchdog>,
    index: usize,
}

impl Watchdog {
    pub fn start(keep_open: BorrowedFd) -> Result<Arc<Self>> {
        let failed = || "cannot start the watchdog".to_owned();
        let table = File::from(rustix::fs::memfd_create("ox-jobs", rustix::fs::MemfdFlags::CLOEXEC).context(failed)?);
        let (end, lifeline) = std::io::pipe().context(failed)?;
        let command = Command { argv: vec!["/proc/self/exe".into(), ARGUMENT.into()], ..Command::default() };
        let stdio = [end.as_fd(), table.as_fd(), keep_open].map(Stdio::Open);
        spawn(&command, b".", Environment::default(), stdio, None)?;
        Ok(Arc::new(Self { table, is_taken: Mutex::default(), lifeline }))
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

impl Slot {
    fn write(&self, bytes: &[u8]) {
        let _ = rustix::io::pwrite(&self.watchdog.table, bytes, (self.index * SLOT) as u64);
    }

    /// The new process enters its id, and only then lets go of its copy of the pipe. It cannot leave that to `exec`:
    /// under a tracer that has died, that call waits for ever.
    ///
    /// # Safety
    /// The caller must be a child with descriptors of its own, which it is about to give up.
    pub unsafe fn sign(&self, pid: Pid) {
        self.write(&pid.as_raw_pid().to_le_bytes());
        // SAFETY: in such a child nothing else uses or closes this descriptor.
        unsafe { rustix::io::close(self.watchdog.lifeline.as_raw_fd()) };
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.write(&[0; 4]);
        lock(&self.watchdog.is_taken)[self.index] = false;
    }
}

/// The watchdog's whole life. Its stdin is the pipe, its stdout the table, and its stderr holds the locks.
pub fn serve() {
    let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
    let mut table = Vec::new();
    let _ = std::io::stdout().as_fd().try_clone_to_owned().and_then(|file| File::from(file).read_to_end(&mut table));
    std::thread::scope(|scope| {
        for (pid, folder, cleanups) in table.chunks(SLOT).filter_map(|slot| postcard::from_bytes::<Watched>(slot).ok())
        {
            let Some(leader) = Pid::from_raw(i32::from_le_bytes(pid).max(0)) else { continue };
            scope.spawn(move || {
                end_job(leader, || std::thread::sleep(std::time::Duration::from_millis(5)));
                clean_up(&cleanups, &folder);
            });
        }
    });
}
