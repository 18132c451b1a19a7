//! The logs that carry hits to the policy: one for each thread and shard.
//!
//! A log is a ring with one writer, its thread, and one reader at a time, who has the shard's lock. It
//! is ours and not a crate's because each instruction of a hit counts: the fewer there are, the more
//! hits the processor can have waiting for memory at once.

use std::cell::{Cell, OnceCell};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

use super::hazard::HazardSlot;
use crate::policy::{Access, BlockId, Origin, Slot};

/// From half full, a thread applies its log if the shard is free. Only a full log makes it wait.
pub(super) const LOG_LENGTH: usize = if cfg!(all(test, feature = "shuttle")) { 2 } else { 128 };

/// One pin in so many biases its frame. So a block that is often written, or seldom hit,
/// seldom has a bias to revoke.
const PINS_PER_BIAS: u8 = 8;

/// With the slot that the block had at the time.
pub(super) type Hit = (Slot, Access);

#[derive(Default)]
struct Entry {
    block: AtomicU64,
    slot: AtomicU32,
    origin: AtomicU64,
}

/// It shares no cache line with another thread's.
#[repr(C, align(128))]
pub(super) struct Log {
    /// The hits that have ever been written, and read.
    written: AtomicUsize,
    read: AtomicUsize,
    /// The version of the shard's slots when the log's own thread last applied it. That thread was in
    /// the middle of no hit then, so while the version stays, each hit names the right slot.
    pub(super) version: AtomicU64,
    entries: [Entry; LOG_LENGTH],
}

impl Log {
    /// Its thread has a hit in hand, whose slot may change before that is written.
    pub(super) fn new() -> Self {
        let entries = std::array::from_fn(|_| Entry::default());
        Self { written: 0.into(), read: 0.into(), version: u64::MAX.into(), entries }
    }

    /// Returns how many hits are waiting. The caller has them read before they are more than fit.
    #[inline(always)]
    pub(super) fn push(&self, slot: Slot, block: BlockId, origin: Origin) -> usize {
        let written = self.written.load(Relaxed);
        let entry = &self.entries[written % LOG_LENGTH];
        entry.block.store(block.0, Relaxed);
        entry.slot.store(slot.0, Relaxed);
        entry.origin.store(u64::from(origin.file) | u64::from(origin.context) << 32, Relaxed);
        self.written.store(written.wrapping_add(1), Release);
        written.wrapping_add(1).wrapping_sub(self.read.load(Acquire))
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.written.load(Relaxed) == self.read.load(Relaxed)
    }

    /// Moves the waiting hits to the start of `room`, and returns how many there are.
    #[inline]
    pub(super) fn drain(&self, room: &mut [Hit; LOG_LENGTH]) -> usize {
        let (read, written) = (self.read.load(Relaxed), self.written.load(Acquire));
        let count = written.wrapping_sub(read);
        for (place, (slot, access)) in room[..count].iter_mut().enumerate() {
            let entry = &self.entries[read.wrapping_add(place) % LOG_LENGTH];
            let origin = entry.origin.load(Relaxed);
            *slot = Slot(entry.slot.load(Relaxed));
            access.block = BlockId(entry.block.load(Relaxed));
            access.hint.origin = Origin::new(origin as u32, (origin >> 32) as u32);
        }
        self.read.store(written, Release);
        count
    }
}

/// What one thread keeps to itself.
pub(super) struct PerThread {
    /// One for each shard in which it has had a hit.
    pub(super) logs: Box<[OnceCell<Arc<Log>>]>,
    pub(super) hazard_slot: HazardSlot,
    pub(super) pins: Cell<u8>,
}

impl PerThread {
    #[inline]
    pub(super) fn is_time_to_bias(&self) -> bool {
        self.pins.replace(self.pins.get().wrapping_add(1)).is_multiple_of(PINS_PER_BIAS)
    }
}
