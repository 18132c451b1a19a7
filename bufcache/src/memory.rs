//! How much memory this process may use.

use std::fs;
use std::path::Path;

use rustix::process::{Resource, getrlimit};

/// The machine's memory in bytes, or the tightest limit of the process's control groups.
pub(crate) fn limit() -> u64 {
    let machine = rustix::system::sysinfo();
    let physical = (machine.totalram as u64).saturating_mul(u64::from(machine.mem_unit));
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    groups.lines().filter_map(group_limit).fold(physical, u64::min)
}

/// How much address space a cache may set aside to grow into: none where that is rationed.
pub(crate) fn address_space() -> u64 {
    let is_strict =
        fs::read("/proc/sys/vm/overcommit_memory").is_ok_and(|mode| mode.starts_with(b"2"));
    let is_capped =
        [Resource::As, Resource::Data].into_iter().any(|what| getrlimit(what).current.is_some());
    if is_strict || is_capped { 0 } else { limit() }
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
