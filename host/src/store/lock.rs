//! Locks between processes: single bytes of a file, locked through its open file description.
//!
//! Such a lock dies with the last descriptor, so nothing ever needs unlocking by hand. A lock file is never removed.

use crate::error::{self, Error, Result};
use crate::sys::byte_locks;
use crate::workspace::Workspace;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};

pub use crate::sys::byte_locks::Hold;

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

    pub fn wait(&self, byte: i64, hold: Hold) -> Result<()> {
        byte_locks::wait(&self.file, byte, hold).map_err(|error| self.failed(hold, &error))
    }

    pub fn attempt(&self, byte: i64, hold: Hold) -> Result<bool> {
        byte_locks::attempt(&self.file, byte, hold).map_err(|error| self.failed(hold, &error))
    }

    pub fn release(&self, byte: i64) {
        let _ = byte_locks::attempt(&self.file, byte, Hold::Free);
    }

    /// Whether another process holds `byte` so that `hold` would have to wait, or that cannot be ruled out.
    pub fn is_contended(&self, byte: i64, hold: Hold) -> bool {
        self.probe(byte..byte + 1, hold).unwrap_or(true)
    }

    /// Whether another process holds any of `bytes` so that `hold` would have to wait.
    pub fn probe(&self, bytes: Range<i64>, hold: Hold) -> io::Result<bool> {
        byte_locks::probe(&self.file, bytes, hold)
    }
}

fn failed(path: &Path, error: &io::Error) -> Error {
    Error::new(format!("cannot lock `{}`: {error}", path.display()))
        .hint("set OX_STATE_DIR and OX_CACHE_DIR to writable folders on a file system that has locks")
        .of_kind(error::ErrorKind::Io)
}
