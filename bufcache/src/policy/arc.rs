//! ARC (Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache", FAST 2003).
//!
//! T1 holds blocks that were referred to once and T2 those referred to again; B1 and B2 remember
//! what each has evicted. A miss in B1 raises the target `p` for T1, and a miss in B2 lowers it.
//! The paper makes room in the history before an admission. We trim it afterwards, which drops the
//! same entries and also copes with removals and resizes.

use super::parts::{BlockSlab, List, Segments};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Arc>>(
    "arc",
    "Balances recency and frequency by itself and is rarely under LRU; no help on long loops",
    &[],
);

/// T1 and B1.
const ONCE: usize = 0;
/// T2 and B2.
const AGAIN: usize = 1;

struct Arc {
    t: Segments<2>,
    /// Each ghost's list.
    ghosts: BlockSlab<u8>,
    b: [List; 2],
    p: f64,
    capacity: u32,
    /// The ghost list in which the latest miss was found.
    found_in: Option<usize>,
}

impl Configure for Arc {
    fn configure(&Setup { capacity, .. }: &Setup, _: &Settings) -> Self {
        Self {
            t: Segments::new(capacity),
            ghosts: BlockSlab::new(capacity.saturating_add(1)),
            b: Default::default(),
            p: 0.0,
            capacity,
            found_in: None,
        }
    }
}

impl Arc {
    #[inline]
    fn size(&self, side: usize) -> u64 {
        u64::from(self.t.len(side)) + u64::from(self.b[side].len())
    }

    /// Keeps T1 and B1 within the capacity, and all four lists within twice that.
    #[inline(always)]
    fn trim_history(&mut self) {
        let capacity = u64::from(self.capacity);
        while self.size(ONCE) > capacity && self.ghosts.pop(&mut self.b[ONCE]).is_some() {}
        while self.size(ONCE) + self.size(AGAIN) > 2 * capacity
            && self.ghosts.pop(&mut self.b[AGAIN]).is_some()
        {}
    }
}

impl Ranking for Arc {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        self.t.move_to(AGAIN, slot);
    }

    #[inline]
    fn on_miss(&mut self, access: &Access) {
        self.found_in = self.ghosts.find(access.block).map(|ghost| {
            let side = usize::from(self.ghosts.value(ghost));
            let delta =
                (f64::from(self.b[1 - side].len()) / f64::from(self.b[side].len())).max(1.0);
            let p = if side == ONCE { self.p + delta } else { self.p - delta };
            self.p = p.clamp(0.0, self.capacity.into());
            self.ghosts.remove(&mut self.b[side], ghost);
            side
        });
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        let t1 = f64::from(self.t.len(ONCE));
        let t1_gives = t1 > self.p || (t1 == self.p && self.found_in == Some(AGAIN));
        let side = if t1_gives { ONCE } else { AGAIN };
        self.t.pop(side).or_else(|| self.t.pop(1 - side))
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, block: BlockId) {
        let side = self.t.queue_of(slot);
        self.ghosts.push(&mut self.b[side], block, side as u8);
    }

    fn restore(&mut self, slot: Slot) {
        self.t.restore(slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        let side = if self.found_in.take().is_some() { AGAIN } else { ONCE };
        self.t.insert(side, slot, ());
        self.trim_history();
    }

    fn on_remove(&mut self, slot: Slot) {
        self.t.remove(slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.p = (self.p * f64::from(capacity) / f64::from(self.capacity)).min(capacity.into());
        self.capacity = capacity;
        self.t.reserve(capacity);
        self.ghosts.set_limit(capacity.saturating_add(1));
        self.trim_history();
    }

    fn check(&self) -> Result<(), String> {
        self.t.check()?;
        ensure((0.0..=self.capacity.into()).contains(&self.p), "the target is out of range")?;
        self.ghosts.check(&[&self.b[ONCE], &self.b[AGAIN]])
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.t.prefetch(slot),
            None => self.ghosts.prefetch(block),
        }
    }
}
