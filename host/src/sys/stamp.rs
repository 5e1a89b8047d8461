//! Stamps as the system gives them, and the clocks that they are compared with.

use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

/// Times are in nanoseconds since 1970.
pub const SECOND: i64 = 1_000_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub size: u64,
    #[serde(with = "postcard::fixint::le")]
    pub mtime: i64,
    #[serde(with = "postcard::fixint::le")]
    pub ctime: i64,
    pub inode: u64,
}

fn time(seconds: i64, nanos: i64) -> i64 {
    seconds.saturating_mul(SECOND).saturating_add(nanos)
}

impl From<&rustix::fs::Stat> for Stamp {
    // The widths of these fields differ between platforms.
    #[allow(clippy::unnecessary_cast)]
    fn from(stat: &rustix::fs::Stat) -> Self {
        Self {
            size: stat.st_size as u64,
            mtime: time(stat.st_mtime as i64, stat.st_mtime_nsec as i64),
            ctime: time(stat.st_ctime as i64, stat.st_ctime_nsec as i64),
            inode: stat.st_ino as u64,
        }
    }
}

/// The time that the kernel would stamp a file with now.
pub fn stamp_time() -> i64 {
    let now = clock_gettime(ClockId::RealtimeCoarse);
    time(now.tv_sec, now.tv_nsec)
}

pub fn exact_time() -> i64 {
    let now = clock_gettime(ClockId::Realtime);
    time(now.tv_sec, now.tv_nsec)
}
