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
use bufcache::blockdev::IoEngine;
use rustix::io::Errno;
use rustix::mm::{Advice, madvise, mlock, munlock};

use crate::serve::lifecycle::heap;
use crate::support::disk::CacheOptions;

/// For waiting requests, the miss-ratio curve and the gaps between them. With a hundredth of the
/// cache for what grows with it, that is about half as much again as heavy loads were seen to take.
const SPARE_HEAP: usize = 6 << 20;

/// What the cache leaves of a memory limit for a writable file system. Its dirty pages and its journal
/// are charged to the group, and cannot be reclaimed before they have come through us.
pub(crate) const FOR_FILE_SYSTEM: u64 = 11 << 20;

/// Prepares a process that has no threads yet.
pub(crate) fn prepare_process() {
    // This needs `CAP_SYS_RESOURCE`, and only threads started later inherit it.
    if let Err(errno) = rustix::process::configure_io_flusher_behavior(true) {
        tracing::debug!(%errno, "not marked as an I/O flusher");
    }
    heap::share_between_threads();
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

/// The tightest limit of the process's version 2 group and of those above it.
pub(super) fn version_2_limit() -> Option<u64> {
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let own = groups.lines().find_map(|line| line.strip_prefix("0::/"))?;
    let read =
        |group| fs::read_to_string(Path::new("/sys/fs/cgroup").join(group).join("memory.max")).ok();
    Path::new(own).ancestors().filter_map(|group| read(group)?.trim().parse().ok()).min()
}

/// Whether waiting for memory under a writable file system could hang this process.
pub(crate) fn is_scarce() -> bool {
    rustix::process::is_io_flusher() != Ok(true) && group_limit().is_some()
}

/// Opens a preallocated cache, so that the process has all the memory that it and its requests will need.
pub(crate) fn open_up_front(options: &CacheOptions, image: &Path) -> anyhow::Result<Cache> {
    let mut options = options.clone();
    // The kernel starts and ends a ring's helper threads as it likes, and charges us for each.
    if options.disk.io == IoEngine::Auto {
        options.disk.io = IoEngine::Sync;
    }
    let cache = options.open(image)?;
    if !cache.describe_device().ends_with("(pread, direct)") {
        tracing::warn!(
            "heavy writes from this version 1 memory control group can hang the mount, unless the \
             image is local and is used with `--io sync --direct on`; grant CAP_SYS_RESOURCE, or \
             write from another group"
        );
    }
    grow_heap(SPARE_HEAP + options.cache_size as usize / 100);
    populate(Use::Heap);
    Ok(cache)
}

/// Touches the threads' stacks. This comes last, when all that serve requests have started.
pub(super) fn take_stacks() {
    populate(Use::Stack);
}

fn populate(wanted: Use) {
    let smaps = fs::read_to_string("/proc/self/smaps").unwrap_or_default();
    for (_, range) in mappings(&smaps).into_iter().filter(|(found, _)| *found == wanted) {
        // SAFETY: this only makes pages present. It changes no byte, and fails where none is mapped.
        let outcome = unsafe { madvise(range.start as _, range.len(), Advice::LinuxPopulateWrite) };
        if outcome == Err(Errno::INVAL) {
            populate_by_locking(range);
        }
    }
}

/// For kernels before 5.14. A page that has been locked stays present.
fn populate_by_locking(range: Range<usize>) {
    /// The lowest usual `RLIMIT_MEMLOCK`.
    const PIECE: usize = 64 << 10;

    for start in range.clone().step_by(PIECE) {
        let length = PIECE.min(range.end - start);
        // SAFETY: locking changes no byte, and fails where none is mapped.
        _ = unsafe { mlock(start as _, length).and_then(|()| munlock(start as _, length)) };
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Use {
    Heap,
    Stack,
}

/// The top of each thread's stack, which follows a guard, and all that the allocator has mapped. The
/// cache's tables reserve nothing (`nr`), and are left out since they have room to grow.
fn mappings(smaps: &str) -> Vec<(Use, Range<usize>)> {
    const STACK_USED: usize = 64 << 10;

    let (mut found, mut candidate, mut guard_end) = (Vec::new(), None::<(Range<usize>, _)>, 0);
    for line in smaps.lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["VmFlags:", ref flags @ ..] => match candidate.take() {
                Some(_) if flags.contains(&"nr") || flags.contains(&"gd") => {}
                Some((range, is_guarded)) if is_guarded || flags.contains(&"nh") => {
                    found.push((Use::Stack, range.end - range.len().min(STACK_USED)..range.end));
                }
                other => found.extend(other.map(|(range, _)| (Use::Heap, range))),
            },
            [range, permissions, _, _, inode, ..] => {
                let number = |digits| usize::from_str_radix(digits, 16).unwrap_or(0);
                let range = range.split_once('-').map_or(0..0, |(a, b)| number(a)..number(b));
                let is_guarded = range.start == guard_end;
                guard_end = if permissions == "---p" { range.end } else { 0 };
                candidate = ((permissions, inode) == ("rw-p", "0")).then_some((range, is_guarded));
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
    fn heaps_and_stacks_are_told_from_files_and_tables() {
        let lines = [
            ("10-20 rw-p 0 00:00 0 [heap]", "ac"),
            ("20-30 rw-p 0 08:01 77 /lib/a b.so", "ac"),
            ("30-31 ---p 0 00:00 0", "mr"),
            ("31-40 rw-p 0 00:00 0", "ac"),
            ("40-50 rw-p 0 00:00 0", "nr hg"),
            ("50-60 rw-p 0 00:00 0", "ac"),
        ];
        let smaps = lines.map(|(head, flags)| format!("{head}\nRss: 4 kB\nVmFlags: rd {flags}\n"));
        let expected = [(Use::Heap, 0x10..0x20), (Use::Stack, 0x31..0x40), (Use::Heap, 0x50..0x60)];
        assert_eq!(mappings(&smaps.concat()), expected);
    }
}
