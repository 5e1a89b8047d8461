//! What the machine has to offer.

use std::hash::{BuildHasher, RandomState};
use std::path::Path;

/// The machine's memory, or this process's share of it, in bytes.
pub fn memory_size() -> u64 {
    let system = rustix::system::sysinfo();
    let share = std::fs::read_to_string("/sys/fs/cgroup/memory.max").ok().and_then(|text| text.trim().parse().ok());
    (system.totalram as u64).saturating_mul(system.mem_unit.into()).min(share.unwrap_or(u64::MAX))
}

/// How many GPUs the NVIDIA driver knows.
pub fn gpu_count() -> usize {
    std::fs::read_dir("/proc/driver/nvidia/gpus").map_or(0, Iterator::count)
}

/// The size of the file system that holds `path`, in bytes.
pub fn disk_size(path: &Path) -> Option<u64> {
    rustix::fs::statvfs(path).ok().map(|disk| disk.f_blocks * disk.f_frsize)
}

/// Sixteen hex digits that no other call is likely to give, in any process.
pub fn random_token() -> String {
    format!("{:016x}", RandomState::new().hash_one(std::process::id()))
}

/// A text that differs after each start of the machine.
pub fn boot_id() -> std::io::Result<Vec<u8>> {
    std::fs::read("/proc/sys/kernel/random/boot_id")
}
