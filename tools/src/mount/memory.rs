//! A process under a file system must not need memory to write that file system's pages back.
//!
//! In a full control group of version 1, whoever needs memory may wait for a page that is being
//! written back. If that is bufcache, it waits for itself. An I/O flusher is spared this, but few
//! containers allow one. So in such a group the memory is taken before the file system is mounted.

#![allow(unsafe_code)]

use std::fs;
use std::hint::black_box;
use std::ops::Range;
use std::path::Path;

use bufcache::Cache;
use rustix::mm::{Advice, madvise};

use crate::fuse;

/// Prepares a process that has no threads yet.
pub(crate) fn prepare_process() {
    // This needs `CAP_SYS_RESOURCE`, and only threads started later inherit it.
    if let Err(errno) = rustix::process::configure_io_flusher_behavior(true) {
        tracing::debug!(%errno, "not marked as an I/O flusher");
    }
    // A heap for each thread would each keep as much as all waiting requests have ever held.
    #[cfg(target_env = "gnu")]
    tune_heap(libc::M_ARENA_MAX, 1);
}

/// The limit of the process's version 1 memory group, if that is less than the machine has.
pub(super) fn group_limit() -> Option<u64> {
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let own = groups.lines().find_map(|line| Some(line.split_once(":memory:/")?.1))?;
    // A container sees its own group as the root.
    let read = |group| {
        fs::read_to_string(Path::new("/sys/fs/cgroup/memory").join(group).join("memory.stat")).ok()
    };
    let stat = Path::new(own).ancestors().find_map(read)?;
    let limit = stat.lines().find_map(|line| line.strip_prefix("hierarchical_memory_limit "))?;
    let machine = rustix::system::sysinfo();
    limit.parse().ok().filter(|limit| limit / u64::from(machine.mem_unit) < machine.totalram as u64)
}

/// Takes all that `cache` and its requests will need, if waiting for it later could hang.
pub(super) fn take_up_front(cache: &Cache) {
    let is_flusher = rustix::process::is_io_flusher() == Ok(true);
    if cache.is_read_only() || is_flusher || group_limit().is_none() {
        return;
    }
    if !cache.describe_device().ends_with("direct)") {
        tracing::warn!(
            "without direct I/O to a local image, heavy writes from this version 1 memory control \
             group can hang the mount; grant CAP_SYS_RESOURCE, or write from another group"
        );
    }
    cache.preallocate();
    grow_heap(fuse::MOST_BUFFERED);
    for range in heap_mappings(&fs::read_to_string("/proc/self/smaps").unwrap_or_default()) {
        // SAFETY: this only makes pages present. It changes no byte, and fails where none is mapped.
        _ = unsafe { madvise(range.start as _, range.len(), Advice::LinuxPopulateWrite) };
    }
}

/// Leaves `bytes` free in the heap, for good.
fn grow_heap(bytes: usize) {
    const PIECE: usize = 256 << 10;

    #[cfg(target_env = "gnu")]
    for (setting, value) in [(libc::M_TRIM_THRESHOLD, i32::MAX), (libc::M_MMAP_THRESHOLD, 2 << 20)]
    {
        tune_heap(setting, value);
    }
    black_box((0..bytes / PIECE).map(|_| Vec::with_capacity(PIECE)).collect::<Vec<Vec<u8>>>());
}

#[cfg(target_env = "gnu")]
fn tune_heap(setting: libc::c_int, value: libc::c_int) {
    // SAFETY: this only sets a limit, under the allocator's own lock.
    unsafe { libc::mallopt(setting, value) };
}

/// What the allocator has mapped. That leaves out files, stacks, which follow a guard or refuse huge
/// pages (`nh`), and the cache's tables, which reserve nothing (`nr`) and have room to grow.
fn heap_mappings(smaps: &str) -> Vec<Range<usize>> {
    let (mut found, mut candidate, mut guard_end) = (Vec::new(), None, 0);
    for line in smaps.lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["VmFlags:", ref flags @ ..] => {
                let is_plain = !flags.iter().any(|flag| ["nh", "nr", "gd"].contains(flag));
                found.extend(candidate.take().filter(|_| is_plain));
            }
            [range, permissions, _, _, inode, ..] => {
                let number = |digits| usize::from_str_radix(digits, 16).unwrap_or(0);
                let range = range.split_once('-').map_or(0..0, |(a, b)| number(a)..number(b));
                let is_heap = (permissions, inode) == ("rw-p", "0") && range.start != guard_end;
                guard_end = if permissions == "---p" { range.end } else { 0 };
                candidate = is_heap.then_some(range);
            }
            _ => {}
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_allocators_mappings_count_as_heap() {
        let mappings = [
            ("10-20 rw-p 0 00:00 0 [heap]", "ac"),
            ("20-30 rw-p 0 08:01 77 /lib/a b.so", "ac"),
            ("30-31 ---p 0 00:00 0", "mr"),
            ("31-40 rw-p 0 00:00 0", "ac"),
            ("40-50 rw-p 0 00:00 0", "nr hg"),
            ("50-60 rw-p 0 00:00 0", "ac"),
        ];
        let smaps =
            mappings.map(|(head, flags)| format!("{head}\nRss: 4 kB\nVmFlags: rd {flags}\n"));
        assert_eq!(heap_mappings(&smaps.concat()), [0x10..0x20, 0x50..0x60]);
    }
}
