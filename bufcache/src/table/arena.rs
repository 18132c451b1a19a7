//! The memory of the frame table: anonymous mappings that cost nothing until they are touched.

#![allow(unsafe_code)]

use std::io;
use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::atomic::AtomicUsize;

use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};
use rustix::mm::{mlock, munlock};

use super::frame::{FrameId, Header};
use crate::primitives::AtomicU32;

pub(super) const HUGE_PAGE: usize = 2 << 20;
const CACHE_LINE: usize = 64;
/// More would wait for the processor's fill buffers, and hold up the lookup.
const PREFETCHED_LINES: usize = 8;

/// Zeroed memory, aligned to a huge page.
struct Mapping {
    start: NonNull<u8>,
    length: usize,
    map: MmapRaw,
}

// SAFETY: `start` points into `map`, which is `Send` and `Sync`; users synchronise the contents.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    fn new(length: usize) -> io::Result<Self> {
        let length = length.next_multiple_of(HUGE_PAGE);
        let map = MmapOptions::new().len(length + HUGE_PAGE).no_reserve_swap().map_anon()?;
        let map = MmapRaw::from(map);
        // A child would otherwise share these pages, and each later write would copy one.
        let _ = map.advise(Advice::DontFork);
        let start = map.as_mut_ptr().wrapping_add(map.as_ptr().align_offset(HUGE_PAGE));
        Ok(Self { start: NonNull::new(start).ok_or(io::ErrorKind::OutOfMemory)?, length, map })
    }

    fn skipped(&self) -> usize {
        self.start.addr().get() - self.map.as_ptr().addr()
    }

    /// Asks for huge pages where the first `length` bytes would fill them, and nowhere else. A
    /// kernel without them refuses, and the cache is only slower.
    fn expect_use(&self, length: usize) {
        let huge = length.min(self.length) / HUGE_PAGE * HUGE_PAGE;
        let _ = self.map.advise_range(Advice::HugePage, self.skipped(), huge);
        let _ =
            self.map.advise_range(Advice::NoHugePage, self.skipped() + huge, self.length - huge);
    }

    /// Makes the first `length` bytes present, and changes none.
    fn populate(&self, length: usize) {
        let length = length.min(self.length);
        let outcome = self.map.advise_range(Advice::PopulateWrite, self.skipped(), length);
        if outcome.is_err_and(|error| error.kind() == io::ErrorKind::InvalidInput) {
            self.populate_by_locking(length);
        }
    }

    /// The same before Linux 5.14: locking a page makes it present. Writing to it instead would
    /// race with its users. A huge page is locked at once where the limit on locked memory allows.
    fn populate_by_locking(&self, length: usize) {
        let (mut done, mut step) = (0, HUGE_PAGE);
        while done < length && step >= rustix::param::page_size() {
            let (start, part) =
                (self.start.as_ptr().wrapping_add(done).cast(), step.min(length - done));
            // SAFETY: the range lies within the mapping, and locking changes none of its bytes.
            match unsafe { mlock(start, part).and_then(|()| munlock(start, part)) } {
                Ok(()) => done += part,
                Err(_) => step /= 2,
            }
        }
        if done < length {
            tracing::warn!(
                "cannot take the cache's memory up front; raise the limit with `ulimit -l`"
            );
        }
    }
}

/// How far [memory is taken ahead](super::prefault), in huge pages from the start of the arena.
#[derive(Default)]
pub(super) struct Prefault {
    /// The last that the background thread has seen in use.
    pub(super) seen: AtomicUsize,
    pub(super) next: AtomicUsize,
}

/// The bytes of all frames, each aligned to its size.
pub(super) struct Arena {
    mapping: Mapping,
    frames: usize,
    block_size: usize,
    pub(super) prefault: Prefault,
}

impl Arena {
    pub(super) fn new(frames: usize, block_size: usize) -> io::Result<Self> {
        Ok(Self {
            mapping: Mapping::new(frames * block_size)?,
            frames,
            block_size,
            prefault: Prefault::default(),
        })
    }

    pub(super) fn expect_use(&self, frames: usize) {
        self.mapping.expect_use(frames * self.block_size);
    }

    pub(super) fn populate(&self, frames: usize) {
        self.mapping.populate(frames * self.block_size);
    }

    /// Makes one huge page present, where that is easy.
    pub(super) fn populate_page(&self, number: usize) {
        let Mapping { map, .. } = &self.mapping;
        let _ = map.advise_range(
            Advice::PopulateWrite,
            self.mapping.skipped() + number * HUGE_PAGE,
            HUGE_PAGE,
        );
    }

    /// Gives the whole pages of these frames back to the system.
    ///
    /// # Safety
    /// Their bytes turn to zeros, so nobody may be using them.
    pub(super) unsafe fn release(&self, frames: Range<usize>) {
        let page = rustix::param::page_size();
        let start = (frames.start * self.block_size).next_multiple_of(page);
        let end = frames.end.min(self.frames) * self.block_size / page * page;
        if start < end {
            let (map, offset) = (&self.mapping.map, self.mapping.skipped() + start);
            // SAFETY: the pages lie within the frames, which the caller vouches for.
            let _ = unsafe {
                map.unchecked_advise_range(UncheckedAdvice::DontNeed, offset, end - start)
            };
        }
    }

    /// Starts to load the beginning of this `part` of `frame`, and the translation of its address.
    #[inline(always)]
    pub(super) fn prefetch(&self, frame: FrameId, part: &Range<usize>) {
        let start =
            self.mapping.start.as_ptr().wrapping_add(frame.index() * self.block_size + part.start);
        crate::cpu::prefetch(start);
        if part.len() >= PREFETCHED_LINES * CACHE_LINE {
            (1..PREFETCHED_LINES)
                .for_each(|line| crate::cpu::prefetch(start.wrapping_add(line * CACHE_LINE)));
        }
    }

    /// The bytes of `frame`. Its state word says who may use them.
    #[inline]
    pub(super) fn bytes(&self, frame: FrameId) -> *mut [u8] {
        self.run(frame, 1)
    }

    /// The same for `count` frames from `first` on.
    #[inline]
    pub(super) fn run(&self, first: FrameId, count: usize) -> *mut [u8] {
        assert!(first.index() + count <= self.frames);
        let start = self.mapping.start.as_ptr().wrapping_add(first.index() * self.block_size);
        std::ptr::slice_from_raw_parts_mut(start, count * self.block_size)
    }
}

/// A type that is valid when all zeros, and needs no drop.
///
/// # Safety
/// Both must hold, and the alignment must be at most a page.
pub(super) unsafe trait Zeroable: Sync {}

// SAFETY: it is an integer.
unsafe impl Zeroable for AtomicU32 {}
// SAFETY: it is two atomic integers.
unsafe impl Zeroable for Header {}

/// A slice that starts as zeros, so that even a huge one is ready at once.
pub(super) struct Zeroed<T> {
    mapping: Mapping,
    length: usize,
    _items: std::marker::PhantomData<T>,
}

impl<T: Zeroable> Zeroed<T> {
    pub(super) fn new(length: usize) -> io::Result<Self> {
        let mapping = Mapping::new(length * size_of::<T>())?;
        Ok(Self { mapping, length, _items: std::marker::PhantomData })
    }

    pub(super) fn expect_use(&self, items: usize) {
        self.mapping.expect_use(items * size_of::<T>());
    }

    pub(super) fn populate(&self, items: usize) {
        self.mapping.populate(items * size_of::<T>());
    }
}

impl<T: Zeroable> Deref for Zeroed<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the mapping is page-aligned, holds `length` items, began as zeros, which are a
        // valid `T`, and is reached only through shared references.
        unsafe { std::slice::from_raw_parts(self.mapping.start.as_ptr().cast(), self.length) }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    /// The pages that have memory of their own, as the kernel's page map tells.
    fn own_pages(mapping: &Mapping) -> usize {
        const PRESENT_AND_EXCLUSIVE: u64 = 1 << 63 | 1 << 56;

        let page = rustix::param::page_size();
        let mut entries = vec![0; mapping.length / page * 8];
        let map = std::fs::File::open("/proc/self/pagemap").unwrap();
        map.read_exact_at(&mut entries, (mapping.start.addr().get() / page * 8) as u64).unwrap();
        let entries = entries.as_chunks().0.iter().map(|&entry| u64::from_ne_bytes(entry));
        entries.filter(|entry| entry & PRESENT_AND_EXCLUSIVE == PRESENT_AND_EXCLUSIVE).count()
    }

    #[test]
    fn memory_is_taken_up_front_on_new_and_on_old_kernels() {
        for populate in [Mapping::populate, Mapping::populate_by_locking] {
            let mapping = Mapping::new(4 * HUGE_PAGE).unwrap();
            assert_eq!(own_pages(&mapping), 0);
            populate(&mapping, 3 * HUGE_PAGE);
            assert_eq!(own_pages(&mapping) * rustix::param::page_size(), 3 * HUGE_PAGE);
        }
    }
}
