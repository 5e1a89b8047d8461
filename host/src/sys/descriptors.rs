//! The process's descriptors, and how many it may have. It takes all that it is allowed, but its children get the limit
//! that it was given.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;
use std::sync::OnceLock;

static GIVEN: OnceLock<Rlimit> = OnceLock::new();

pub fn open_file_limit() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// Raises the limit as far as it goes, and gives it.
pub fn raise_open_file_limit() -> u64 {
    let limit = getrlimit(Resource::Nofile);
    if limit.current != limit.maximum {
        GIVEN.get_or_init(|| limit);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    }
    open_file_limit()
}

/// A child calls this before it becomes its program.
pub(super) fn give_back() {
    if let Some(limit) = GIVEN.get() {
        let _ = setrlimit(Resource::Nofile, *limit);
    }
}

/// A path by which any process of this user can open the same file or pipe anew, while this one keeps it open.
pub fn path_of_descriptor(descriptor: BorrowedFd) -> PathBuf {
    format!("/proc/{}/fd/{}", std::process::id(), descriptor.as_raw_fd()).into()
}

/// Such a path for the pipe that the parent has left open under this number, if it has.
pub fn inherited_pipe(number: i32) -> Option<PathBuf> {
    // SAFETY: this only asks for flags, and fails for a number that is not open.
    let flags = unsafe { libc::fcntl(number, libc::F_GETFD) };
    // All that this process opens is closed on `exec`.
    let path = PathBuf::from(format!("/proc/self/fd/{number}"));
    (flags == 0 && path.metadata().is_ok_and(|found| found.file_type().is_fifo())).then_some(path)
}
