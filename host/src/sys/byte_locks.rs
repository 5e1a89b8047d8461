//! Locks on bytes of a file. Each belongs to the open file description, and so dies with the last descriptor of that.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::AsRawFd;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(i16)]
pub enum Hold {
    Shared = libc::F_RDLCK as i16,
    Exclusive = libc::F_WRLCK as i16,
    Free = libc::F_UNLCK as i16,
}

fn control(file: &File, command: libc::c_int, bytes: Range<i64>, hold: Hold) -> io::Result<libc::flock> {
    // SAFETY: `flock` is plain integers, for which zero is valid; these commands require a zero `l_pid`.
    let mut range: libc::flock = unsafe { std::mem::zeroed() };
    (range.l_type, range.l_start, range.l_len) = (hold as i16, bytes.start, bytes.end - bytes.start);
    // SAFETY: the descriptor is open, and each of the lock commands takes a pointer to one `flock`.
    while unsafe { libc::fcntl(file.as_raw_fd(), command, &mut range) } == -1 {
        let error = io::Error::last_os_error();
        if error.kind() != ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(range)
}

pub fn wait(file: &File, byte: i64, hold: Hold) -> io::Result<()> {
    control(file, libc::F_OFD_SETLKW, byte..byte + 1, hold).map(drop)
}

/// Says whether the lock was free to take.
pub fn attempt(file: &File, byte: i64, hold: Hold) -> io::Result<bool> {
    match control(file, libc::F_OFD_SETLK, byte..byte + 1, hold) {
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::PermissionDenied) => Ok(false),
        other => other.map(|_| true),
    }
}

/// Whether somebody else holds any of `bytes` so that `hold` would have to wait.
pub fn probe(file: &File, bytes: Range<i64>, hold: Hold) -> io::Result<bool> {
    control(file, libc::F_OFD_GETLK, bytes, hold).map(|range| range.l_type != Hold::Free as i16)
}
