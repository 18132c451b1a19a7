//! The memory of the frame table: anonymous mappings that cost nothing until they are touched.

#![allow(unsafe_code)]

use std::io;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;

use memmap2::{Advice, MmapOptions, MmapRaw};

use super::frame::{FrameId, Header};

const HUGE_PAGE: usize = 2 << 20;

/// Zeroed memory. If it can fill a huge page, it is aligned to one and advised to use them.
struct Mapping {
    start: NonNull<u8>,
    _map: MmapRaw,
}

// SAFETY: `start` points into `_map`, which is `Send` and `Sync`; users synchronise the contents.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    fn new(length: usize) -> io::Result<Self> {
        let alignment = if length >= HUGE_PAGE { HUGE_PAGE } else { 1 };
        let map = MmapOptions::new().len(length + alignment).no_reserve_swap().map_anon()?;
        let map = MmapRaw::from(map);
        let skipped = map.as_ptr().align_offset(alignment);
        if alignment == HUGE_PAGE {
            // A kernel without huge pages refuses, and the cache is only slower.
            let _ = map.advise_range(Advice::HugePage, skipped, length);
        }
        // A child would otherwise share these pages, and each later write would copy one.
        let _ = map.advise(Advice::DontFork);
        let start = NonNull::new(map.as_mut_ptr().wrapping_add(skipped));
        Ok(Self { start: start.ok_or(io::ErrorKind::OutOfMemory)?, _map: map })
    }
}

/// The bytes of all frames, each aligned to its size.
pub(super) struct Arena {
    mapping: Mapping,
    frames: usize,
    block_size: usize,
}

impl Arena {
    pub(super) fn new(frames: usize, block_size: usize) -> io::Result<Self> {
        Ok(Self { mapping: Mapping::new(frames * block_size)?, frames, block_size })
    }

    /// The first `length` bytes of `frame`. The frame's state word says who may use them.
    #[inline]
    pub(super) fn bytes(&self, frame: FrameId, length: usize) -> *mut [u8] {
        assert!(frame.index() < self.frames && length <= self.block_size);
        let start = self.mapping.start.as_ptr().wrapping_add(frame.index() * self.block_size);
        std::ptr::slice_from_raw_parts_mut(start, length)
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
