//! The memory of an SSD tier, measured by an allocator that counts for the whole process.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{self, IoSlice, IoSliceMut};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bufcache::blockdev::{BlockDevice, Submission};
use bufcache::tier::TierOptions;

static ALLOCATED: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        ALLOCATED.fetch_sub(layout.size(), Relaxed);
        // SAFETY: as above, and `pointer` came from `System`.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// A disk of this size that reads as zeros, which is all that the origin gives the tier to store.
struct Zeros(u64);

impl BlockDevice for Zeros {
    fn size(&self) -> u64 {
        self.0
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], _offset: u64) -> io::Result<()> {
        buffers.iter_mut().for_each(|buffer| buffer.fill(0));
        Ok(())
    }

    fn write_at(&self, _buffers: &[IoSlice<'_>], _offset: u64) -> io::Result<()> {
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }
}

#[test]
fn a_full_tier_takes_at_most_half_a_percent_of_its_size() {
    const SIZE: u64 = 1 << 30;

    let mut buffer = vec![0; 32 << 10];
    let before = ALLOCATED.load(Relaxed);
    let tier = TierOptions::new("/ssd").build(Zeros(SIZE), Zeros(1 << 40)).unwrap();
    for step in 0..40_000u64 {
        let offset = step.wrapping_mul(0x9e37_79b1) % (1 << 20) * (1 << 20);
        tier.read_at(&mut [IoSliceMut::new(&mut buffer)], offset).unwrap();
    }
    // That leaves the index and the policy, and no block on its way.
    tier.close().unwrap();
    let share = (ALLOCATED.load(Relaxed) - before) as f64 / SIZE as f64;
    println!("{:.3}% of the tier's size", share * 100.0);
    assert!(tier.stats().cached_bytes > SIZE * 9 / 10 && share <= 0.005, "{share}");
}
