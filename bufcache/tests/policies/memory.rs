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

const CAPACITY: u32 = 10_000;

/// The bytes a frame that a policy and its detector hold after `turns` times the capacity in new
/// blocks. These come in short runs, and every other one is hit.
fn bytes_a_frame(spec: &PolicySpec, turns: u64) -> f64 {
    let mut blocks = vec![BlockId(0); CAPACITY as usize];
    let before = ALLOCATED.get();
    let mut policy = spec.build(Setup::new(CAPACITY)).unwrap();
    let mut detector = spec.detector(CAPACITY.into());
    for time in 0..turns * u64::from(CAPACITY) {
        let (block, origin) = (BlockId(time + time / 5 * 1000), Origin::new(0, time as u32 / 50));
        let hint = detector.as_mut().map_or(origin.into(), |it| it.observe(block, origin));
        let access = Access::new(block, hint);
        policy.on_miss(&access);
        let slot = match time < CAPACITY.into() {
            true => Slot(time as u32),
            false => policy.evict(Some(&access), &mut |slot| Some(blocks[slot.index()])).unwrap(),
        };
        blocks[slot.index()] = block;
        policy.on_insert(slot, &access);
        if time % 2 == 0 {
            policy.on_hit(slot, &access);
        }
    }
    (ALLOCATED.get() - before) as f64 / f64::from(CAPACITY)
}

#[test]
fn history_stops_growing_however_many_blocks_pass() {
    for spec in live_policies().chain([spec("das:recent=auto")]) {
        let (early, late) = (bytes_a_frame(&spec, 20), bytes_a_frame(&spec, 80));
        println!("{spec}: {late:.1} bytes a frame");
        assert!(late <= early + 1.0, "{spec} grew from {early} to {late} bytes a frame");
    }
}

#[test]
fn the_default_policy_takes_at_most_58_bytes_a_frame() {
    let bytes = bytes_a_frame(&PolicySpec::default(), 20);
    assert!(bytes <= 58.0, "{bytes}");
}
