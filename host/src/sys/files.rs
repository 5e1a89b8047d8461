//! The calls on files and file systems that not every Unix has.

use rustix::fs::{CWD, Mode, OFlags, RenameFlags};
use rustix::io::Errno;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

/// The system refuses a path of this many bytes.
pub const PATH_MAX: usize = libc::PATH_MAX as usize;

/// Opens a folder only to look up names in it, which takes no right to read it.
pub fn open_for_lookup(root: BorrowedFd, folder: &[u8]) -> io::Result<OwnedFd> {
    Ok(rustix::fs::openat(root, folder, OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())?)
}

/// A path to `file` that fits in a socket's address. `root` is the open folder at `root_path`, and must stay open.
pub fn socket_path(root: BorrowedFd, root_path: &Path, file: &Path) -> PathBuf {
    const LONGEST: usize = 107;
    let whole = Some(root_path.join(file)).filter(|whole| whole.as_os_str().len() <= LONGEST);
    whole.unwrap_or_else(|| Path::new(&format!("/proc/self/fd/{}", root.as_raw_fd())).join(file))
}

/// `statfs` gives these numbers for ext4, XFS, Btrfs, ZFS, tmpfs and overlayfs.
const WELL_KNOWN: [u32; 6] = [0xef53, 0x5846_5342, 0x9123_683e, 0x2fc1_2fc1, 0x0102_1994, 0x794c_7630];
const F2FS: u32 = 0xf2f5_2010;

fn file_system(path: &Path) -> Option<u32> {
    rustix::fs::statfs(path).ok().map(|system| system.f_type as u32)
}

/// Whether a folder is on a file system on which its stamp is known to move with its names.
pub fn stamps_track_names(folder: &Path) -> bool {
    file_system(folder).is_some_and(|kind| WELL_KNOWN.contains(&kind))
}

/// Whether a path is known to be on this machine's own disks.
pub fn is_on_local_disk(path: &Path) -> bool {
    file_system(path).is_some_and(|kind| WELL_KNOWN.contains(&kind) || kind == F2FS)
}

/// Opens a file for reading, and does not wait if a pipe has taken its name.
pub fn open_without_waiting(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)
}

/// Makes `target` share the blocks of `source`, as a reflink.
pub fn clone_file(target: &File, source: &File) -> Result<(), Errno> {
    rustix::fs::ioctl_ficlone(target, source)
}

/// Has the system begin to write a file to its disk, so that a later wait for that is shorter.
pub fn begin_writing_out(file: &File) {
    // SAFETY: the call takes no pointer, and the descriptor is open for as long as `file` is borrowed.
    unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
}

/// Waits until all that was written to this file's file system is on its disk.
pub fn sync_file_system(file: &File) -> io::Result<()> {
    Ok(rustix::fs::syncfs(file)?)
}

/// Fails if `to` exists. Where the file system cannot do that, as on NFS, it is a plain rename.
pub fn rename_without_replacing(from: &Path, to: &Path) -> io::Result<()> {
    match rustix::fs::renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
        Err(Errno::INVAL | Errno::NOSYS) => std::fs::rename(from, to),
        renamed => Ok(renamed?),
    }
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
