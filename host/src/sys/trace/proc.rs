//! The folders in which the kernel shows its own state.

/// For a traced process, this path leads to its current folder.
pub const CURRENT_FOLDER: &[u8] = b"/proc/self/cwd/";

/// Whether an absolute path lies in one of these folders. The files in `/dev/shm` are ordinary ones.
pub fn is_virtual(file: &[u8]) -> bool {
    let is_below = |folder: &&str| matches!(file.strip_prefix(folder.as_bytes()), Some([] | [b'/', ..]));
    ["/proc", "/dev", "/sys"].iter().any(is_below) && !file.starts_with(b"/dev/shm/")
}

/// Whether `name` in `folder` stands for the id of whichever thread asks.
pub fn is_name_for_caller(folder: &[u8], name: &[u8]) -> bool {
    folder == b"/proc" && matches!(name, b"self" | b"thread-self")
}

/// The arguments of a thread's process, each ended by a NUL.
pub fn command_line(thread: u32) -> Option<Vec<u8>> {
    std::fs::read(format!("/proc/{thread}/cmdline")).ok()
}
