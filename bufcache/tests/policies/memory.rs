//! The memory of policies, measured by an allocator that counts for each thread.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use bufcache::policy::{Access, BlockId, Origin, PolicySpec, Setup, Slot};

use crate::support::{live_policies, spec};

thread_local! {
    static ALLOCATED: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get() + layout.size() as isize);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get() + layout.size() as isize);
        // SAFETY: as above.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        ALLOCATED.set(ALLOCATED.get() - layout.size() as isize);
        // SAFETY: as above, and `pointer` came from `System`.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The bytes a frame that a policy and its detector hold after `turns` times the capacity in new
/// blocks. These come in short runs, and every other one is hit.
fn bytes_a_frame(spec: &PolicySpec, setup: Setup, turns: u64) -> f64 {
    let capacity = setup.capacity;
    let mut blocks = vec![BlockId(0); capacity as usize];
    let before = ALLOCATED.get();
    let mut policy = spec.build(setup).unwrap();
    let mut detector = spec.detector(capacity.into());
    for time in 0..turns * u64::from(capacity) {
        let (block, origin) = (BlockId(time + time / 5 * 1000), Origin::new(0, time as u32 / 50));
        let hint = detector.as_mut().map_or(origin.into(), |it| it.observe(block, origin));
        let access = Access::new(block, hint);
        policy.on_miss(&access);
        let slot = match time < capacity.into() {
            true => Slot(time as u32),
            false => policy.evict(Some(&access), &mut |slot| Some(blocks[slot.index()])).unwrap(),
        };
        blocks[slot.index()] = block;
        policy.on_insert(slot, &access);
        if time % 2 == 0 {
            policy.on_hit(slot, &access);
        }
    }
    (ALLOCATED.get() - before) as f64 / f64::from(capacity)
}

#[test]
fn history_stops_growing_however_many_blocks_pass() {
    for spec in live_policies().chain([spec("das:recent=auto")]) {
        let [early, late] = [20, 40].map(|turns| bytes_a_frame(&spec, Setup::new(10_000), turns));
        println!("{spec}: {late:.1} bytes a frame");
        assert!(late <= early + 1.0, "{spec} grew from {early} to {late} bytes a frame");
    }
}

#[test]
fn the_default_policy_takes_at_most_80_bytes_a_frame() {
    for setup in [Setup::new(10_000), Setup::new(16_384).shards(4), Setup::new(100_000).shards(8)] {
        let bytes = bytes_a_frame(&PolicySpec::default(), setup, 6);
        println!("{setup:?}: {bytes:.1} bytes a frame");
        assert!(bytes <= 80.0, "{setup:?}: {bytes}");
    }
}
