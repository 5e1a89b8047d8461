//! Pseudo-terminals.

use rustix::fs::{Mode, OFlags};
use std::ffi::CString;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

/// Gives the master side, which does not block, and the other side with its path.
pub fn open_pseudo_terminal() -> io::Result<(File, OwnedFd, CString)> {
    let open = |name: &[u8], more| {
        rustix::fs::open(name, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC | more, Mode::empty())
    };
    let (master, mut number) = (File::from(open(b"/dev/ptmx", OFlags::NONBLOCK)?), 0_u32);
    // SAFETY: the descriptor is open, and `TIOCGPTN` writes one unsigned integer.
    if unsafe { libc::unlockpt(master.as_raw_fd()) | libc::ioctl(master.as_raw_fd(), libc::TIOCGPTN, &mut number) } != 0
    {
        return Err(io::Error::last_os_error());
    }
    let name = CString::new(format!("/dev/pts/{number}"))?;
    Ok((master, open(name.as_bytes(), OFlags::empty())?, name))
}
