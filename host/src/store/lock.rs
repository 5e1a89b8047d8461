//! Locks between processes: single bytes of a file, locked through its open file description.
//!
//! Such a lock dies with the last descriptor, so nothing ever needs unlocking by hand. A lock file is never removed.

use crate::error::{self, Error, Result};
use crate::workspace::Workspace;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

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
    /// Why the file is open for reading only, if it is.
    refusal: Option<io::Error>,
}

impl LockFile {
    /// Opens or creates the file. One that cannot be written can take only shared locks.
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

    /// Opens a folder, which can take only shared locks.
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
