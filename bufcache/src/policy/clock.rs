//! CLOCK (Corbató, 1968) and SIEVE (Zhang et al., "SIEVE is Simpler than LRU", NSDI 2024).
//!
//! In both a hit only sets a bit, which is clear on admission, and a hand clears bits until it finds
//! a block without one. CLOCK puts a new block just behind the hand, so it has a whole turn to prove
//! itself. SIEVE puts it at the end of the queue, where the hand mostly is, so it is soon tested.

use super::parts::{Links, List};
use super::prelude::*;

pub(super) const CLOCK: PolicyInfo = PolicyInfo::new::<Offers<Clock<false>>>(
    "clock",
    "Close to LRU, with hits that only set a bit",
    &[],
);

pub(super) const SIEVE: PolicyInfo = PolicyInfo::new::<Offers<Clock<true>>>(
    "sieve",
    "Skewed popularity with many blocks used once; weak when the working set drifts",
    &[],
);

struct Clock<const IS_SIEVE: bool> {
    visited: Links<bool>,
    queue: List,
    /// The next block to look at; `None` stands for the front.
    hand: Option<Slot>,
}

impl<const IS_SIEVE: bool> Configure for Clock<IS_SIEVE> {
    fn configure(setup: &Setup, _: &Settings) -> Self {
        Self { visited: Links::new(setup.capacity), queue: List::default(), hand: None }
    }
}

impl<const IS_SIEVE: bool> Ranking for Clock<IS_SIEVE> {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        self.visited[slot] = true;
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        loop {
            let slot = self.hand.or(self.queue.front())?;
            self.hand = self.visited.next(slot);
            if !std::mem::take(&mut self.visited[slot]) {
                self.visited.unlink(&mut self.queue, slot);
                return Some(slot);
            }
        }
    }

    fn restore(&mut self, slot: Slot) {
        self.visited.push_before(&mut self.queue, self.hand, slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.visited.set(slot, false);
        self.visited.push_before(&mut self.queue, if IS_SIEVE { None } else { self.hand }, slot);
    }

    fn on_remove(&mut self, slot: Slot) {
        if self.hand == Some(slot) {
            self.hand = self.visited.next(slot);
        }
        self.visited.unlink(&mut self.queue, slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.visited.reserve(capacity);
    }

    fn check(&self) -> Result<(), String> {
        self.visited.check(&self.queue, |_| true)?;
        let is_queued = |hand| self.visited.iter(&self.queue).any(|slot| slot == hand);
        ensure(self.hand.is_none_or(is_queued), "the hand is off the queue")
    }

    #[inline]
    fn prefetch(&self, _: BlockId, slot: Option<Slot>) {
        if let Some(slot) = slot {
            self.visited.prefetch(slot);
        }
    }
}
