//! The names under which files are put together beside their targets, and clearing away what a killed `ox` left.
//!
//! The names of one `Workspace` share a token. Before it first stages in a folder, it adds that folder to its ledger,
//! a file that it keeps locked and removes at its end. So a ledger that is not locked tells where there is litter.

use super::path;
use crate::key::Digest;
use crate::sync::lock;
use bstr::{BString, ByteSlice};
use cap_std::fs::Dir;
use foldhash::HashSet;
use rustix::fs::{AtFlags, Mode, OFlags};
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::sync::{Arc, Mutex};

/// A restore stages its files under names that start with this.
pub const STAGED: &str = ".ox-stage-";

pub const LEDGERS: &[u8] = b".oxymake/staging";

/// Whether a file in `LEDGERS` has the name of a ledger.
pub fn is_token(name: &[u8]) -> bool {
    name.len() == 16 && name.iter().all(u8::is_ascii_hexdigit)
}

pub struct Ledger {
    root: Arc<Dir>,
    token: String,
    /// The open file, and the folders in it. Each ends in a NUL there.
    open: Mutex<Option<(File, HashSet<BString>)>>,
}

impl Ledger {
    /// Writes nothing yet.
    pub fn new(root: Arc<Dir>) -> Self {
        Self { root, token: crate::sys::random_token(), open: Mutex::default() }
    }

    /// The name for staging what is to be called `name` in `folder`.
    pub fn name(&self, folder: &[u8], name: &[u8]) -> BString {
        if path::below(b".oxymake", folder).is_none() {
            // Without a ledger, the worst is litter that globs and input folders pass over.
            let _ = self.note(folder);
        }
        format!("{STAGED}{}-{}", self.token, Digest::of(name).short()).into()
    }

    fn note(&self, folder: &[u8]) -> io::Result<()> {
        let mut ledger = lock(&self.open);
        let (file, folders) = match &mut *ledger {
            Some(open) => open,
            None => ledger.insert((self.create()?, HashSet::default())),
        };
        if !folders.contains(folder.as_bstr()) {
            file.write_all(&[folder, b"\0"].concat())?;
            folders.insert(folder.into());
        }
        Ok(())
    }

    fn path(&self) -> Vec<u8> {
        path::join(LEDGERS, self.token.as_bytes()).into()
    }

    fn create(&self) -> io::Result<File> {
        let _ = rustix::fs::mkdirat(&self.root, LEDGERS, Mode::from(0o777));
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        loop {
            let file = File::from(rustix::fs::openat(&self.root, self.path(), flags, Mode::from(0o666))?);
            file.lock()?;
            // Another process may have swept it away before it was locked.
            if file.metadata()?.nlink() > 0 {
                return Ok(file);
            }
        }
    }

    /// Removes the file. Nothing may be staged at that time.
    pub fn finish(&self) {
        if lock(&self.open).take().is_some() {
            let _ = rustix::fs::unlinkat(&self.root, self.path(), AtFlags::empty());
        }
    }
}

impl Drop for Ledger {
    fn drop(&mut self) {
        self.finish();
    }
}
