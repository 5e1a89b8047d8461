//! What the machine has to offer.

use std::hash::{BuildHasher, RandomState};
use std::path::Path;

/// The machine's memory, or this process's share of it, in bytes.
pub fn memory_size() -> u64 {
    let system = rustix::system::sysinfo();
    let share = cgroup_limit(&|file| std::fs::read_to_string(file).ok());
    (system.totalram as u64).saturating_mul(system.mem_unit.into()).min(share.unwrap_or(u64::MAX))
}

/// The lowest limit on memory among this process's control group and those above it, of either version.
fn cgroup_limit(read: &dyn Fn(&Path) -> Option<String>) -> Option<u64> {
    let (groups, mounts) = (read("/proc/self/cgroup".as_ref())?, read("/proc/self/mountinfo".as_ref())?);
    let has_memory = |controllers: &str| controllers.split(',').any(|name| name == "memory");
    let limit = |mount: &str| {
        let (place, system) = mount.split_once(" - ")?;
        let (place, system) = (Vec::from_iter(place.split(' ')), Vec::from_iter(system.split(' ')));
        let (is_unified, file) = match system[..] {
            ["cgroup2", ..] => (true, "memory.max"),
            ["cgroup", _, options, ..] if has_memory(options) => (false, "memory.limit_in_bytes"),
            _ => return None,
        };
        let lines = groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
        let (_, group) = { lines }.find(|(names, _)| if is_unified { names.is_empty() } else { has_memory(names) })?;
        // A container sees only its own part of the tree.
        let (shown, point) = (place.get(3)?.replace("\\040", " "), place.get(4)?.replace("\\040", " "));
        let below = Path::new(group).strip_prefix(shown).unwrap_or("".as_ref());
        below.ancestors().filter_map(|group| read(&Path::new(&point).join(group).join(file))?.trim().parse().ok()).min()
    };
    mounts.lines().filter_map(limit).min()
}

/// How many GPUs the NVIDIA driver knows.
pub fn gpu_count() -> usize {
    std::fs::read_dir("/proc/driver/nvidia/gpus").map_or(0, Iterator::count)
}

/// How many processes have wanted a core, on average over the last minute.
pub fn load_average() -> f64 {
    rustix::system::sysinfo().loads[0] as f64 / f64::from(1 << 16)
}

/// A text that differs between processors for which a compiler makes other code.
pub fn processor_features() -> String {
    let all = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let is_telling = |line: &&str| ["model", "flags", "Features", "CPU part"].iter().any(|name| line.starts_with(name));
    all.lines().take_while(|line| !line.is_empty()).filter(is_telling).collect()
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

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(group: &str, mount: &str, files: &[(&str, &str)]) -> Option<u64> {
        let all = [&[("/proc/self/cgroup", group), ("/proc/self/mountinfo", mount)], files].concat();
        cgroup_limit(&|wanted| all.iter().find(|(file, _)| Path::new(file) == wanted).map(|(_, text)| text.to_string()))
    }

    #[test]
    fn the_lowest_limit_on_the_way_up_counts() {
        let files = [("/c/job/step/memory.max", "max\n"), ("/c/job/memory.max", "5\n"), ("/c/other/memory.max", "1\n")];
        assert_eq!(limit("0::/job/step\n", "1 2 0:3 / /c rw - cgroup2 none rw\n", &files), Some(5));
    }

    #[test]
    fn a_group_of_the_first_version_is_found_below_what_its_mount_shows() {
        let mounts = "1 2 0:3 /box /cpu rw - cgroup none rw,cpu\n1 2 0:4 /box /m rw shared:1 - cgroup none rw,memory\n";
        let files = [("/m/job/memory.limit_in_bytes", "7\n"), ("/m/memory.limit_in_bytes", "9\n")];
        assert_eq!(limit("2:cpu:/box\n1:memory:/box/job\n0::/\n", mounts, &files), Some(7));
    }
}
