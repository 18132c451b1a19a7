//! LRU: the least recently referenced block leaves.

use super::parts::{Links, List};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Lru>>(
    "lru",
    "Working sets that drift; a scan or a long loop flushes it",
    &[],
);

struct Lru {
    links: Links,
    by_recency: List,
}

impl Configure for Lru {
    fn configure(setup: &Setup, _: &Settings) -> Self {
        Self { links: Links::new(setup.capacity), by_recency: List::default() }
    }
}

impl Ranking for Lru {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        self.links.move_to_back(&mut self.by_recency, slot);
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        self.links.pop_front(&mut self.by_recency)
    }

    fn restore(&mut self, slot: Slot) {
        self.links.push_front(&mut self.by_recency, slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.links.insert(&mut self.by_recency, slot, ());
    }

    fn on_remove(&mut self, slot: Slot) {
        self.links.unlink(&mut self.by_recency, slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.links.reserve(capacity);
    }

    fn check(&self) -> Result<(), String> {
        self.links.check(&self.by_recency, |()| true)
    }

    #[inline]
    fn prefetch(&self, _: BlockId, slot: Option<Slot>) {
        if let Some(slot) = slot {
            self.links.prefetch(slot);
        }
    }
}
