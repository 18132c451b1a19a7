//! What the disks of a table share, and how much of it one disk may take.
//!
//! A disk that a table was made for, and that is alone, may take everything. Otherwise a disk may take
//! a part of what the others have left
//! (Choudhury and Hahne, "Dynamic Queue Length Thresholds for Shared-Memory Packet Switches", 1998).
//! So however many disks are slow or dead, there is always some left for the next.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use crate::primitives::AtomicUsize;
use crate::signal::Bell;

/// A disk's dirty watermarks, and its limit on reads in flight, apply to one such part of the rest.
const PARTS: usize = 3;

/// When dirty blocks are too many.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DirtyRule {
    /// The low watermark, the high one and the limit, as percentages.
    pub(crate) percent: [u8; 3],
    /// A disk's writers stop when this many of its dirty blocks have been evicted.
    pub(crate) most_evicted: usize,
}

impl DirtyRule {
    /// Dirty victims are written once there are more than this.
    pub(crate) fn gathered_victims(&self) -> usize {
        self.most_evicted / 4
    }
}

/// All numbers are of frames, and of all disks together.
pub(crate) struct Budget {
    pub(super) rule: DirtyRule,
    capacity: AtomicUsize,
    /// The number of disks, and one more if others are expected.
    pub(super) disks: AtomicUsize,
    pub(super) reserved: AtomicUsize,
    /// The dirty ones beyond their disks' reserved shares.
    pub(super) dirty: AtomicUsize,
    /// The dirty ones that the policy has evicted.
    pub(super) evicted: AtomicUsize,
    /// The dirty ones that are under write guards.
    pub(super) guarded: AtomicUsize,
    /// Those that a device is reading.
    pub(super) loading: AtomicUsize,
    /// Not frames, but the requests that wait for one.
    pub(crate) starved: AtomicUsize,
    /// Calls the background writer.
    pub(crate) bell: Arc<Bell>,
}

impl Budget {
    pub(super) fn new(capacity: usize, rule: DirtyRule, is_for_many: bool) -> Self {
        let disks = AtomicUsize::new(is_for_many.into());
        let [reserved, dirty, evicted, guarded, loading, starved] = Default::default();
        let (capacity, bell) = (AtomicUsize::new(capacity), Arc::default());
        Self { rule, capacity, disks, reserved, dirty, evicted, guarded, loading, starved, bell }
    }

    pub(crate) fn capacity(&self) -> usize {
        self.capacity.load(SeqCst)
    }

    pub(crate) fn set_capacity(&self, capacity: usize) {
        self.capacity.store(capacity, SeqCst);
        self.bell.ring();
    }

    #[inline]
    pub(crate) fn is_shared(&self) -> bool {
        self.disks.load(SeqCst) > 1
    }

    /// What others have not reserved, for a disk that has `reserved` this much itself.
    fn open_to(&self, reserved: usize) -> usize {
        (self.capacity() + reserved).saturating_sub(self.reserved.load(SeqCst))
    }

    /// The part of the capacity that the watermarks of a disk with `own` dirty blocks apply to.
    #[inline]
    pub(super) fn room_for_dirty(&self, own: usize, reserved: usize) -> usize {
        if !self.is_shared() {
            return self.capacity();
        }
        // It may lag behind the disks' own counts, and so be below zero for a moment.
        let others = self.dirty.load(SeqCst).wrapping_sub(own.saturating_sub(reserved));
        self.open_to(reserved).saturating_sub(others.cast_signed().max(0) as usize) / PARTS
    }

    /// Whether a disk that is reading `own` frames must finish some before it starts on more.
    pub(super) fn is_crowded_by(&self, own: usize, reserved: usize) -> bool {
        self.is_shared()
            && own > 0
            && self.loading.load(SeqCst) + (PARTS - 1) * own >= self.open_to(reserved) / 2
    }
}
