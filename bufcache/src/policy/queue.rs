//! LRU, FIFO and MRU: one queue each. They differ in whether a hit moves a block to the back, and
//! in the end that victims come from.

use super::parts::{Links, List};
use super::prelude::*;

pub(super) const LRU: PolicyInfo = PolicyInfo::new::<Offers<Queue<true, false>>>(
    "lru",
    "Working sets that drift; a scan or a long loop flushes it",
    &[],
);

pub(super) const FIFO: PolicyInfo = PolicyInfo::new::<Offers<Queue<false, false>>>(
    "fifo",
    "The simplest baseline; a hit costs nothing and earns nothing",
    &[],
);

pub(super) const MRU: PolicyInfo = PolicyInfo::new::<Offers<Queue<true, true>>>(
    "mru",
    "One loop that is longer than the cache, and little else",
    &[],
);

struct Queue<const HITS_MOVE: bool, const NEWEST_LEAVES: bool> {
    links: Links,
    order: List,
}

impl<const HITS_MOVE: bool, const NEWEST_LEAVES: bool> Configure
    for Queue<HITS_MOVE, NEWEST_LEAVES>
{
    fn configure(setup: &Setup, _: &Settings) -> Self {
        Self { links: Links::new(setup.capacity), order: List::default() }
    }
}

impl<const HITS_MOVE: bool, const NEWEST_LEAVES: bool> Ranking for Queue<HITS_MOVE, NEWEST_LEAVES> {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        if HITS_MOVE {
            self.links.move_to_back(&mut self.order, slot);
        }
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        if NEWEST_LEAVES {
            self.links.pop_back(&mut self.order)
        } else {
            self.links.pop_front(&mut self.order)
        }
    }

    fn restore(&mut self, slot: Slot) {
        self.links.push_front(&mut self.order, slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.links.insert(&mut self.order, slot, ());
    }

    fn on_remove(&mut self, slot: Slot) {
        self.links.unlink(&mut self.order, slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.links.reserve(capacity);
    }

    fn check(&self) -> Result<(), String> {
        self.links.check(&self.order, |()| true)
    }

    #[inline]
    fn prefetch(&self, _: BlockId, slot: Option<Slot>) {
        if HITS_MOVE && let Some(slot) = slot {
            self.links.prefetch(slot);
        }
    }
}
