//! What a power cut means for stamps.
//!
//! A file's stamp can reach the disk before its bytes do, and then outlast them. So after the machine has started
//! again, the files that had changed last are read once more.

use std::sync::LazyLock;

/// In nanoseconds. Linux begins to write a file out half a minute after it changed.
const AT_RISK: i64 = 10 * 60 * 1_000_000_000;

/// It differs after each start of the machine. Where it cannot be read, each process counts as a start.
pub(super) static ID: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let unique = |_| super::cache::now().as_nanos().to_le_bytes().to_vec();
    std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_else(unique)
});

/// Of the ctimes in the stamps of an earlier boot: the time from which on they prove nothing.
pub(super) fn doubted_from(ctimes: impl Iterator<Item = i64>) -> i64 {
    // That boot lasted at least until the latest of them, unless the clock was ahead.
    let now = super::cache::now().as_nanos() as i64;
    ctimes.filter(|ctime| *ctime <= now).max().unwrap_or(now).saturating_sub(AT_RISK)
}
