//! What a power cut means for stamps.
//!
//! A file's stamp can reach the disk before its bytes do, and then outlast them. So after the machine has started
//! again, the files that had changed last are read once more.

use std::sync::LazyLock;

/// How long, in nanoseconds, a changed file may stay unwritten. Linux begins to write it out after half a minute.
const AT_RISK: i64 = 10 * 60 * 1_000_000_000;

/// The boot id differs after each start of the machine. Where it cannot be read, each process counts as a start.
pub static ID: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let unique = |_| super::disk::now().as_nanos().to_le_bytes().to_vec();
    crate::sys::boot_id().unwrap_or_else(unique)
});

/// Takes the ctimes in the stamps of an earlier boot, and gives the time from which on those stamps prove nothing.
pub fn doubted_from(ctimes: impl Iterator<Item = i64>) -> i64 {
    // That boot lasted at least until the latest of them, unless the clock was ahead.
    let now = super::disk::now().as_nanos() as i64;
    ctimes.filter(|ctime| *ctime <= now).max().unwrap_or(now).saturating_sub(AT_RISK)
}
