//! ARC (Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache", FAST 2003).
//!
//! T1 and T2 of the [`Directory`] are in LRU order, and a hit moves a block to T2. The victim comes
//! from T1 while that is over its target.

use super::parts::{AGAIN, Directory, ONCE};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Arc>>(
    "arc",
    "Balances recency and frequency by itself and is rarely under LRU; no help on long loops",
    &[],
);

struct Arc {
    lists: Directory,
    /// The ghost list in which the latest miss was found.
    found_in: Option<usize>,
}

impl Configure for Arc {
    fn configure(setup: &Setup, _: &Settings) -> Self {
        Self { lists: Directory::new(setup.capacity), found_in: None }
    }
}

impl Ranking for Arc {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        self.lists.t.move_to(AGAIN, slot);
    }

    #[inline]
    fn on_miss(&mut self, access: &Access) {
        self.found_in = self.lists.adapt(access.block);
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        let Directory { t, p, .. } = &mut self.lists;
        let t1 = f64::from(t.len(ONCE));
        let t1_gives = t1 > *p || (t1 == *p && self.found_in == Some(AGAIN));
        let side = if t1_gives { ONCE } else { AGAIN };
        t.pop(side).or_else(|| t.pop(1 - side))
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.lists.admit(slot, self.found_in.take().is_some());
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, block: BlockId) {
        self.lists.remember(slot, block);
    }

    fn restore(&mut self, slot: Slot) {
        self.lists.t.restore(slot);
    }

    fn on_remove(&mut self, slot: Slot) {
        self.lists.t.remove(slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.lists.resize(capacity);
    }

    fn check(&self) -> Result<(), String> {
        self.lists.check()
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        self.lists.prefetch(block, slot);
    }
}
