//! CAR (Bansal and Modha, "CAR: Clock with Adaptive Replacement", FAST 2004).
//!
//! T1 and T2 of ARC's [`Directory`] are clocks, and a hit only sets a bit. A block that a hand finds
//! with its bit set goes to the back of T2. Unlike in ARC, the target moves after the eviction.

use super::parts::{AGAIN, Directory, ONCE};
use super::prelude::*;

pub(super) const INFO: PolicyInfo =
    PolicyInfo::new::<Offers<Car>>("car", "About the hits of ARC, but a hit only sets a bit", &[]);

struct Car {
    /// With each block's reference bit.
    lists: Directory<bool>,
}

impl Configure for Car {
    fn configure(setup: &Setup, _: &Settings) -> Self {
        Self { lists: Directory::new(setup.capacity) }
    }
}

impl Ranking for Car {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        self.lists.t[slot] = true;
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        let Directory { t, p, .. } = &mut self.lists;
        loop {
            let side = if f64::from(t.len(ONCE)) >= p.max(1.0) { ONCE } else { AGAIN };
            let slot = t.pop(side).or_else(|| t.pop(1 - side))?;
            if !t[slot] {
                return Some(slot);
            }
            t.insert(AGAIN, slot, false);
        }
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, access: &Access) {
        let was_ghost = self.lists.adapt(access.block).is_some();
        self.lists.admit(slot, was_ghost);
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
