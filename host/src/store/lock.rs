//! Locks between processes: single bytes of a file, locked through its open file description.
//!
//! Such a lock dies with the last descriptor, so nothing ever needs unlocking by hand. A lock file is never removed.

use super::company::Company;
use crate::error::{self, Error, Result};
use crate::key::Digest;
use crate::sync::lock;
use crate::workspace::Workspace;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(i16)]
pub enum Hold {
    Shared = libc::F_RDLCK as i16,
    Exclusive = libc::F_WRLCK as i16,
    Free = libc::F_UNLCK as i16,
}

pub struct LockFile {
    pub file: File,
    /// Its path, as messages show it.
    path: PathBuf,
    /// Why it is open for reading only, if it is.
    refusal: Option<io::Error>,
}

impl LockFile {
    /// A file that cannot be written is opened for shared locks only.
    pub fn open(workspace: &Workspace, whole: &Path) -> Result<Self> {
        let path = workspace.shown(whole).to_owned();
        let writable = || File::options().read(true).write(true).create(true).truncate(false).open(whole);
        let opened = writable().or_else(|error| match error.kind() {
            ErrorKind::IsADirectory => std::fs::remove_dir_all(whole).and_then(|()| writable()),
            _ => Err(error),
        });
        match opened {
            Ok(file) => Ok(Self { file, path, refusal: None }),
            Err(error) => match File::open(whole) {
                Ok(file) => Ok(Self { file, path, refusal: Some(error) }),
                Err(_) => Err(failed(&path, &error)),
            },
        }
    }

    /// A folder can be locked only in the shared way.
    pub fn of_root(workspace: &Workspace) -> Option<Self> {
        Some(Self { file: workspace.open_file(b".").ok()?, path: ".".into(), refusal: None })
    }

    fn failed(&self, hold: Hold, error: &io::Error) -> Error {
        failed(&self.path, self.refusal.as_ref().filter(|_| hold == Hold::Exclusive).unwrap_or(error))
    }

    fn control(&self, command: libc::c_int, bytes: Range<i64>, hold: Hold) -> io::Result<libc::flock> {
        // SAFETY: `flock` is plain integers, for which zero is valid; these commands require a zero `l_pid`.
        let mut range: libc::flock = unsafe { std::mem::zeroed() };
        (range.l_type, range.l_start, range.l_len) = (hold as i16, bytes.start, bytes.end - bytes.start);
        // SAFETY: the descriptor is open, and each of the lock commands takes a pointer to one `flock`.
        while unsafe { libc::fcntl(self.file.as_raw_fd(), command, &mut range) } == -1 {
            let error = io::Error::last_os_error();
            if error.kind() != ErrorKind::Interrupted {
                return Err(error);
            }
        }
        Ok(range)
    }

    pub fn wait(&self, byte: i64, hold: Hold) -> Result<()> {
        self.control(libc::F_OFD_SETLKW, byte..byte + 1, hold).map(drop).map_err(|error| self.failed(hold, &error))
    }

    pub fn attempt(&self, byte: i64, hold: Hold) -> Result<bool> {
        match self.control(libc::F_OFD_SETLK, byte..byte + 1, hold) {
            Ok(_) => Ok(true),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::PermissionDenied) => Ok(false),
            Err(error) => Err(self.failed(hold, &error)),
        }
    }

    pub fn release(&self, byte: i64) {
        let _ = self.control(libc::F_OFD_SETLK, byte..byte + 1, Hold::Free);
    }

    /// Whether another process holds `byte` so that `hold` would have to wait, or that cannot be ruled out.
    pub fn is_contended(&self, byte: i64, hold: Hold) -> bool {
        self.probe(byte..byte + 1, hold).unwrap_or(true)
    }

    /// Whether another process holds any of `bytes` so that `hold` would have to wait.
    pub fn probe(&self, bytes: Range<i64>, hold: Hold) -> io::Result<bool> {
        self.control(libc::F_OFD_GETLK, bytes, hold).map(|range| range.l_type != Hold::Free as i16)
    }
}

fn failed(path: &Path, error: &io::Error) -> Error {
    Error::new(format!("cannot lock `{}`: {error}", path.display()))
        .hint("set OX_STATE_DIR and OX_CACHE_DIR to writable folders on a file system that has locks")
        .of_kind(error::ErrorKind::Io)
}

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
    /// It has no lock of its own, and counts as a holder of `BULK`.
    is_in_bulk: bool,
}

/// Which outputs of this workspace are being made, by any process.
pub struct JobLocks {
    /// It lies with the state, and so also keeps out other machines that share that.
    file: LockFile,
    company: Arc<Company>,
    /// The kernel sees all threads as one holder, so this tells them apart.
    held: Mutex<foldhash::HashMap<i64, Held>>,
}

impl JobLocks {
    pub(super) fn new(file: LockFile, company: Arc<Company>) -> Self {
        Self { file, company, held: Mutex::default() }
    }

    /// Locks all of `names` or none, without waiting.
    pub fn attempt<'a>(&self, names: impl IntoIterator<Item = &'a [u8]>) -> Result<Option<JobLock<'_>>> {
        self.take(names, Hold::Exclusive)
    }

    /// The same, but beside others who only read. If there are many, one lock stands for them all in the kernel, so a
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
        self.file.is_contended(byte, hold) || self.company.is_contended(byte, hold)
    }

    fn take<'a>(&self, names: impl IntoIterator<Item = &'a [u8]>, hold: Hold) -> Result<Option<JobLock<'_>>> {
        let mut taken = JobLock { locks: self, bytes: Vec::new() };
        for byte in names.into_iter().map(byte_of) {
            let mut held = lock(&self.held);
            match held.get_mut(&byte) {
                Some(Held { hold: Hold::Shared, count, .. }) if hold == Hold::Shared => *count += 1,
                None if self.file.attempt(byte, hold)? => {
                    if !self.company.attempt(byte, hold) {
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
                self.company.release(byte, hold);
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
