//! Measures how long blocks wait. Every few references, one resident block and one evicted block
//! stand for all.

use super::history::History;
use super::model::Model;
use super::order::Order;
use crate::policy::Slot;

/// Steps of the golden ratio cover a table evenly, in no rhythm that a loop falls in step with.
const GOLDEN_STEP: u64 = 0x9e37_79b9_7f4a_7c15;

pub(super) struct Census {
    /// References between two samples. A larger cache changes more slowly.
    pace: u64,
    due: u64,
    /// Where the next sample is taken, as a fraction of 2^64.
    place: u64,
}

impl Census {
    pub fn new(capacity: u32, now: u64) -> Self {
        let pace = u64::from(capacity / 256).clamp(1, 64);
        Self { pace, due: now + pace, place: 0 }
    }

    #[inline]
    pub fn is_due(&self, now: u64) -> bool {
        now >= self.due
    }

    #[inline(never)]
    pub fn take(&mut self, order: &Order, history: &History, model: &mut Model, now: u64) {
        let (slots, ghosts) = (order.slots() as usize, history.positions());
        model.wait(order.stamp(Slot(self.among(slots) as u32)), slots, self.pace, now);
        model.wait(history.at(self.among(ghosts), now), ghosts, self.pace, now);

        (self.due, self.place) = (now + self.pace, self.place.wrapping_add(GOLDEN_STEP));
        order.prefetch(Slot(self.among(slots) as u32));
        history.prefetch_at(self.among(ghosts));
    }

    #[inline]
    fn among(&self, count: usize) -> usize {
        ((u128::from(self.place) * count as u128) >> 64) as usize
    }
}
