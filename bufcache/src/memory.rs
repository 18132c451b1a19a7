//! How much memory this process may use.

use std::fs;
use std::path::Path;

/// The machine's memory in bytes, or the tightest limit of the process's control groups.
pub(crate) fn limit() -> u64 {
    let machine = rustix::system::sysinfo();
    let physical = (machine.totalram as u64).saturating_mul(u64::from(machine.mem_unit));
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    groups.lines().filter_map(group_limit).fold(physical, u64::min)
}

/// The limit that one line of `/proc/self/cgroup` leads to, in version 2 or version 1.
fn group_limit(line: &str) -> Option<u64> {
    let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
    let (root, file) = match controllers {
        "" => ("/sys/fs/cgroup", "memory.max"),
        "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
        _ => return None,
    };
    let read = |group: &Path| fs::read_to_string(Path::new(root).join(group).join(file)).ok();
    Path::new(group).ancestors().filter_map(|group| read(group)?.trim().parse().ok()).min()
}
