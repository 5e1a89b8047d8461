//! The locks on outputs, which keep two processes or two threads from doing one job.

use super::lock::{Hold, LockFile};
use super::other_runs::OtherRuns;
use crate::error::Result;
use crate::key::Digest;
use crate::sync::lock;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex};

/// The kernel goes through all locks on a file for each new one, so a job takes no more than these.
pub const MOST_LOCKS: usize = 500;

/// The name of the lock that stands for many shared ones. No path and no task has it.
const BULK: &[u8] = b"\0\0";

fn byte_of(name: &[u8]) -> i64 {
    Digest::of(name).0.iter().take(7).fold(0, |byte, &next| byte << 8 | i64::from(next))
}

struct Held {
    hold: Hold,
    count: usize,
    /// The name has no lock of its own in the kernel, and counts as a holder of `BULK`.
    is_in_bulk: bool,
}

/// Which outputs of this workspace are being made, by any process.
pub struct JobLocks {
    /// This file lies in the state's folder, so its locks also keep out other machines that share the state.
    file: LockFile,
    others: Arc<OtherRuns>,
    /// The kernel sees all threads as one holder, so this tells them apart.
    held: Mutex<foldhash::HashMap<i64, Held>>,
}

impl JobLocks {
    pub(super) fn new(file: LockFile, others: Arc<OtherRuns>) -> Self {
        Self { file, others, held: Mutex::default() }
    }

    /// Locks all of `names` or none, without waiting.
    pub fn attempt<'a>(&self, names: impl IntoIterator<Item = &'a [u8]>) -> Result<Option<JobLock<'_>>> {
        self.take(names, Hold::Exclusive)
    }

    /// Like `attempt`, but with shared locks. If there are many, one lock stands for them all in the kernel, so a
    /// writer must also ask `has_bulk_reader`.
    pub fn attempt_shared(&self, names: &[&[u8]]) -> Result<Option<JobLock<'_>>> {
        if names.len() <= MOST_LOCKS {
            return self.take(names.iter().copied(), Hold::Shared);
        }
        let Some(mut taken) = self.take([BULK], Hold::Shared)? else { return Ok(None) };
        for byte in names.iter().map(|name| byte_of(name)) {
            let mut held = lock(&self.held);
            match held.get_mut(&byte) {
                Some(Held { hold: Hold::Shared, count, .. }) => *count += 1,
                None if !self.is_contended(byte, Hold::Shared) => {
                    held.insert(byte, Held { hold: Hold::Shared, count: 1, is_in_bulk: true });
                    held.entry(byte_of(BULK)).and_modify(|bulk| bulk.count += 1);
                }
                _ => return Ok(None),
            }
            taken.bytes.push(byte);
        }
        Ok(Some(taken))
    }

    /// Whether another process reads more names than it has locked.
    pub fn has_bulk_reader(&self) -> bool {
        self.is_contended(byte_of(BULK), Hold::Exclusive)
    }

    fn is_contended(&self, byte: i64, hold: Hold) -> bool {
        self.file.is_contended(byte, hold) || self.others.is_contended(byte, hold)
    }

    fn take<'a>(&self, names: impl IntoIterator<Item = &'a [u8]>, hold: Hold) -> Result<Option<JobLock<'_>>> {
        let mut taken = JobLock { locks: self, bytes: Vec::new() };
        for byte in names.into_iter().map(byte_of) {
            let mut held = lock(&self.held);
            match held.get_mut(&byte) {
                Some(Held { hold: Hold::Shared, count, .. }) if hold == Hold::Shared => *count += 1,
                None if self.file.attempt(byte, hold)? => {
                    if !self.others.attempt(byte, hold) {
                        self.file.release(byte);
                        return Ok(None);
                    }
                    held.insert(byte, Held { hold, count: 1, is_in_bulk: false });
                }
                _ => return Ok(None),
            }
            taken.bytes.push(byte);
        }
        Ok(Some(taken))
    }

    fn release(&self, byte: i64, held: &mut foldhash::HashMap<i64, Held>) {
        if let Some(Held { count: count @ 2.., .. }) = held.get_mut(&byte) {
            return *count -= 1;
        }
        match held.remove(&byte) {
            Some(Held { is_in_bulk: true, .. }) => self.release(byte_of(BULK), held),
            Some(Held { hold, .. }) => {
                self.others.release(byte, hold);
                self.file.release(byte);
            }
            None => {}
        }
    }
}

/// The watchdog inherits this, so that a killed `ox` keeps its locks until its jobs have ended.
impl AsFd for JobLocks {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.file.as_fd()
    }
}

pub struct JobLock<'a> {
    locks: &'a JobLocks,
    bytes: Vec<i64>,
}

impl Drop for JobLock<'_> {
    fn drop(&mut self) {
        self.bytes.iter().for_each(|&byte| self.locks.release(byte, &mut lock(&self.locks.held)));
    }
}
