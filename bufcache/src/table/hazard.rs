//! Hazard pointers, so that a hit on a hot block writes nothing that other threads share.
//!
//! A pin writes to the frame's header, so cores that hit the same block would pass that memory to
//! and fro. Instead, a frame that is often hit is *biased* towards readers: it keeps one pin for all
//! of them, and a reader only publishes the frame's number in a slot of its own. Whoever needs the
//! frame *revokes* the bias: that turns each hazard pointer into an ordinary pin, and drops the kept
//! one. Nobody waits on either side.
//!
//! A reader publishes its pointer and then looks at the flag `BIASED`; a revocation clears the flag
//! and then looks at the slots. All four steps are `SeqCst`, so one of the two sees the other.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crossbeam_utils::CachePadded;

use super::frame::{BIASED, FrameId, Header};
use crate::primitives::{AtomicU64, AtomicUsize};

/// A revocation reads every slot that is in use. Further threads share slots, which is only slower.
const SLOTS: usize = if cfg!(all(test, feature = "shuttle")) { 2 } else { 64 };

const VACANT: u64 = 0;
const PUBLISHED: u64 = 1 << 32;
const CONVERTED: u64 = 2 << 32;

/// The number of a place for one hazard pointer at a time.
#[derive(Clone, Copy)]
pub(super) struct HazardSlot(usize);

/// A pointer that has been published.
#[derive(Clone, Copy)]
pub(super) struct Hazard<'t>(&'t AtomicU64);

impl Hazard<'_> {
    /// Vacates its slot, and tells whether it has become a pin, which the caller must drop.
    #[inline(always)]
    pub(super) fn withdraw(self) -> bool {
        self.0.swap(VACANT, SeqCst) & CONVERTED != 0
    }
}

pub(super) struct HazardPointers {
    slots: Box<[CachePadded<AtomicU64>; SLOTS]>,
    opened: AtomicUsize,
}

impl Default for HazardPointers {
    fn default() -> Self {
        let slots = Box::new(std::array::from_fn(|_| AtomicU64::new(VACANT).into()));
        Self { slots, opened: AtomicUsize::new(0) }
    }
}

impl HazardPointers {
    pub(super) fn open_slot(&self) -> HazardSlot {
        HazardSlot(self.opened.fetch_add(1, SeqCst))
    }

    /// Puts `frame` in `slot`, unless that is taken. The pointer holds if the frame is `BIASED` after.
    #[inline(always)]
    pub(super) fn publish(&self, slot: HazardSlot, frame: FrameId) -> Option<Hazard<'_>> {
        let (word, pointer) = (&*self.slots[slot.0 % SLOTS], PUBLISHED | u64::from(frame.0));
        word.compare_exchange(VACANT, pointer, SeqCst, Relaxed).ok().map(|_| Hazard(word))
    }

    /// Ends the bias of `frame`, if it has one. If it is no longer resident, the caller must then
    /// see whether it is abandoned.
    #[inline]
    pub(super) fn revoke_bias(&self, frame: FrameId, header: &Header) {
        if header.change_if(|state| state.has(BIASED), |state| state.without(BIASED)).is_none() {
            return;
        }
        let pointer = PUBLISHED | u64::from(frame.0);
        let slots = self.slots.iter().take(self.opened.load(SeqCst));
        for word in slots.filter(|word| word.load(SeqCst) == pointer) {
            header.change(|state| state.pinned());
            if word.compare_exchange(pointer, CONVERTED, SeqCst, SeqCst).is_err() {
                header.unpin();
            }
        }
        header.unpin();
    }
}
