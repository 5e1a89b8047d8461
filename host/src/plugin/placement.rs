//! The four ways of placing a blob, from which a checkout mode chooses.

use crate::error::{Context, Error, Result};
use crate::key::Digest;
use crate::store::Cache;
use crate::sync::lock;
use crate::workspace::{Kind, Place, close_for_exec, hash_open, path};
use bstr::BString;
use rustix::io::Errno;
use std::fs::File;
use std::sync::{Arc, Mutex};

/// The pairs of devices between which a clone has failed for good. Each attempt would create a file in vain.
static CANNOT_CLONE: Mutex<Vec<(u64, u64)>> = Mutex::new(Vec::new());

/// One blob, and one staged place for it.
#[derive(Clone)]
pub struct Placement {
    pub cache: Arc<Cache>,
    pub digest: Digest,
    /// Copies and clones are made from this open file, so `gc` may remove the blob meanwhile.
    pub blob: Arc<File>,
    pub size: u64,
    /// The mode of a copy.
    pub mode: u32,
    pub stage: Place,
    /// Where the stage will be renamed to, from the workspace's root.
    pub target: BString,
    /// Whether the target holds a private copy already, so that only a link is worth making.
    pub has_copy: bool,
    pub is_placed: bool,
    /// The digest of what was placed, if the bytes were hashed while they were copied.
    pub seen: Option<Digest>,
}

impl Placement {
    fn failed(&self) -> String {
        format!("cannot place `{}`", self.target)
    }

    pub(super) fn is_executable(&self) -> bool {
        self.mode & 0o100 != 0
    }

    fn write<T>(&self, fill: impl FnOnce(&File, &mut File) -> std::io::Result<T>) -> Result<T> {
        let mut copy = self.stage.create_new(self.mode)?;
        let filled =
            fill(&self.blob, &mut copy).context(|| self.failed()).inspect_err(|_| drop(self.stage.remove()))?;
        if self.is_executable() {
            close_for_exec(copy, &self.stage);
        }
        Ok(filled)
    }

    pub(super) fn copy(&mut self) -> Result<()> {
        if !self.has_copy {
            self.seen = Some(self.write(|blob, copy| hash_open(blob, self.size, Some(copy)))?);
        }
        Ok(())
    }

    pub(super) fn reflink(&mut self) -> Result<()> {
        let devices = (self.cache.device(), rustix::fs::fstat(&*self.stage.dir).context(|| self.failed())?.st_dev);
        if lock(&CANNOT_CLONE).contains(&devices) {
            return Err(Error::new("this file system cannot clone files"));
        }
        let placed = self.write(|blob, clone| {
            let cloned = crate::sys::clone_file(clone, blob);
            if matches!(cloned, Err(Errno::OPNOTSUPP | Errno::XDEV | Errno::NOTTY | Errno::NOSYS)) {
                lock(&CANNOT_CLONE).push(devices);
            }
            Ok(cloned?)
        });
        // The blob was cloned from that copy.
        if self.has_copy { placed.and_then(|()| self.stage.remove()) } else { placed }
    }

    /// A link has the blob's mode, which must be neither less executable nor more readable than a copy's.
    fn check_linkable(&self) -> Result<()> {
        let blob = self.stage.workspace.stat(path::bytes(&self.cache.blob(&self.digest)))?;
        let is_private = self.mode & 0o044 == 0 && crate::workspace::umask() & 0o044 != 0o044;
        let fits = blob.kind == Kind::File && blob.is_executable() == self.is_executable() && !is_private;
        fits.then_some(()).ok_or_else(|| Error::new("the cached file has another mode"))
    }

    pub(super) fn hardlink(&mut self) -> Result<()> {
        self.check_linkable()?;
        let (blob, flags) = (self.cache.blob(&self.digest), rustix::fs::AtFlags::empty());
        rustix::fs::linkat(rustix::fs::CWD, blob, &*self.stage.dir, self.stage.name(), flags).context(|| self.failed())
    }

    pub(super) fn symlink(&mut self) -> Result<()> {
        self.check_linkable()?;
        // The stage lies as deep as the target, so one relative text serves both.
        let folder = self.stage.workspace.real_path(path::split(&self.stage.path).0);
        let text = folder.and_then(|folder| self.cache.pin(&self.digest, &self.target, &folder));
        self.stage.symlink(&text.context(|| self.failed())?)
    }
}
