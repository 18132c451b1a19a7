//! LFU: the block with the fewest references since its admission leaves, and of several such the
//! least recently referenced.

use super::parts::{FrequencyBuckets, SlotTable};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Lfu>>(
    "lfu",
    "Popularity that never changes; it keeps blocks that were once hot for ever",
    &[],
);

struct Lfu {
    counts: FrequencyBuckets,
    /// The count of each victim, in case it is declined and comes back.
    victim_counts: SlotTable<u64>,
}

impl Configure for Lfu {
    fn configure(setup: &Setup, _: &Settings) -> Self {
        let capacity = setup.capacity;
        Self { counts: FrequencyBuckets::new(capacity), victim_counts: SlotTable::new(capacity) }
    }
}

impl Ranking for Lfu {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        self.counts.increment(slot);
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        let (slot, _) = self.counts.least()?;
        self.victim_counts.set(slot, self.counts.remove(slot));
        Some(slot)
    }

    fn restore(&mut self, slot: Slot) {
        self.counts.insert(slot, self.victim_counts[slot]);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.counts.insert(slot, 1);
    }

    fn on_remove(&mut self, slot: Slot) {
        self.counts.remove(slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.counts.reserve(capacity);
        self.victim_counts.reserve(capacity);
    }

    fn check(&self) -> Result<(), String> {
        self.counts.check()
    }

    #[inline]
    fn prefetch(&self, _: BlockId, slot: Option<Slot>) {
        if let Some(slot) = slot {
            self.counts.prefetch(slot);
        }
    }
}
