//! Files that live in memory, and go with the last process that has them open.

use bstr::ByteSlice;
use rustix::fs::{MemfdFlags, Mode, fchmod, memfd_create};
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

/// The needless dot tells the links to these files from any that a job makes.
const MIDDLE: &str = "/fd/./";

const NAME: &str = "ox-value";

/// `label` only shows in lists of open files.
pub fn unnamed_file(label: &str) -> io::Result<File> {
    Ok(memfd_create(label, MemfdFlags::CLOEXEC)?.into())
}

/// A file in memory that other processes of this user can reach through a link.
pub struct MemoryFile(File);

impl MemoryFile {
    /// There is none where memory or descriptors run short, or where `/proc` is hidden.
    pub fn create() -> Option<Self> {
        let file = Self(unnamed_file(NAME).ok()?);
        fchmod(&file.0, Mode::RUSR | Mode::WUSR).and_then(|()| rustix::fs::stat(file.link_text())).ok().map(|_| file)
    }

    /// The text of a link that leads to this file.
    pub fn link_text(&self) -> Vec<u8> {
        format!("/proc/{}{MIDDLE}{}", std::process::id(), self.0.as_raw_fd()).into()
    }
}

/// Whether a link with this text was made for a `MemoryFile`. A link that a killed `ox` left leads nowhere, unless its
/// process id has been given out again.
pub fn is_link_to_memory(text: &[u8]) -> bool {
    text.starts_with(b"/proc/")
        && text.contains_str(MIDDLE)
        && rustix::fs::readlink(text, Vec::new()).ok().is_none_or(|target| target.as_bytes().contains_str(NAME))
}
