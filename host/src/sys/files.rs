//! The calls on files and file systems that not every Unix has.

use rustix::fs::{Mode, OFlags};
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

/// The system refuses a path of this many bytes.
pub const PATH_MAX: usize = libc::PATH_MAX as usize;

/// Opens a folder only to look up names in it, which takes no right to read it.
pub fn open_for_lookup(root: BorrowedFd, folder: &[u8]) -> Option<OwnedFd> {
    rustix::fs::openat(root, folder, OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty()).ok()
}

/// A path to `file` that fits in a socket's address. `root` is the open folder at `root_path`, and must stay open.
pub fn socket_path(root: BorrowedFd, root_path: &Path, file: &Path) -> PathBuf {
    const LONGEST: usize = 107;
    let whole = Some(root_path.join(file)).filter(|whole| whole.as_os_str().len() <= LONGEST);
    whole.unwrap_or_else(|| Path::new(&format!("/proc/self/fd/{}", root.as_raw_fd())).join(file))
}

/// Whether a folder is on a file system on which its stamp is known to move with its names.
pub fn stamps_track_names(folder: &Path) -> bool {
    // These are ext4, XFS, Btrfs, ZFS, tmpfs and overlayfs.
    const TRUSTED: [u32; 6] = [0xEF53, 0x5846_5342, 0x9123_683E, 0x2FC1_2FC1, 0x0102_1994, 0x794C_7630];
    rustix::fs::statfs(folder).is_ok_and(|system| TRUSTED.contains(&(system.f_type as u32)))
}

/// The process's umask. Reading it from `/proc` leaves it alone, which matters once there are threads.
pub fn umask() -> u32 {
    static UMASK: LazyLock<u32> = LazyLock::new(|| {
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let octal = status.lines().find_map(|line| line.strip_prefix("Umask:"));
        octal.and_then(|octal| u32::from_str_radix(octal.trim(), 8).ok()).unwrap_or(0o022)
    });
    *UMASK
}
