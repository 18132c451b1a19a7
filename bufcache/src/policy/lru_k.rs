//! LRU-K (O'Neil, O'Neil and Weikum, "The LRU-K Page Replacement Algorithm for Database Disk
//! Buffering", SIGMOD 1993).
//!
//! The victim is the block whose K-th latest reference is oldest. Blocks with fewer references go
//! first, in the order of their first. The paper leaves its two periods to the user. Here no
//! references count as correlated, and the retained information is bounded by a number of blocks:
//! by default none, as in libCacheSim.

use std::collections::BTreeMap;

use super::parts::{GhostList, SlotTable};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<LruK>>(
    "lru-k",
    "Databases with steady popularity; a block must be used K times to be kept",
    &[
        Parameter::new(
            "k",
            "2",
            Range::Integer(1, MOST_K as u32),
            "The reference, counted back from the latest, whose age decides",
        ),
        Parameter::new(
            "history",
            "0",
            Range::Number(0.0, 100.0),
            "Evicted blocks remembered, as a multiple of the capacity",
        ),
    ],
);

const MOST_K: usize = 4;

/// The times of a block's references, latest first. Zero stands for none.
type Times = [u64; MOST_K];

struct LruK {
    times: SlotTable<Times>,
    /// By [`rank`](Self::rank).
    order: BTreeMap<u64, Slot>,
    retained: GhostList<Times>,
    history: Share,
    /// What was retained of the latest miss.
    incoming: Times,
    k: usize,
    now: u64,
}

impl Configure for LruK {
    fn configure(&Setup { capacity, .. }: &Setup, settings: &Settings) -> Self {
        let history = settings.share("history");
        Self {
            times: SlotTable::new(capacity),
            order: BTreeMap::new(),
            retained: GhostList::new(history.of(capacity)),
            history,
            incoming: Times::default(),
            k: settings.number("k") as usize,
            now: 0,
        }
    }
}

impl LruK {
    /// The least leaves first. No two blocks have the same, since they share no reference.
    #[inline]
    fn rank(&self, slot: Slot) -> u64 {
        let times = &self.times[slot][..self.k];
        match times[self.k - 1] {
            0 => times.iter().copied().rfind(|&time| time != 0).unwrap_or(0),
            kth => kth | 1 << 63,
        }
    }

    #[inline]
    fn refer(&mut self, slot: Slot, [a, b, c, _]: Times) {
        self.now += 1;
        self.times.set(slot, [self.now, a, b, c]);
        self.restore(slot);
    }
}

impl Ranking for LruK {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        self.on_remove(slot);
        self.refer(slot, self.times[slot]);
    }

    #[inline]
    fn on_miss(&mut self, access: &Access) {
        self.incoming = self.retained.remove(access.block).unwrap_or_default();
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        self.order.pop_first().map(|(_, slot)| slot)
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, block: BlockId) {
        self.retained.push(block, self.times[slot]);
    }

    fn restore(&mut self, slot: Slot) {
        self.order.insert(self.rank(slot), slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.refer(slot, self.incoming);
    }

    fn on_remove(&mut self, slot: Slot) {
        self.order.remove(&self.rank(slot));
    }

    fn resize(&mut self, capacity: u32) {
        self.times.reserve(capacity);
        self.retained.set_limit(self.history.of(capacity));
    }

    fn check(&self) -> Result<(), String> {
        let is_ranked = self.order.iter().all(|(&rank, &slot)| rank == self.rank(slot));
        ensure(is_ranked, "a block is out of order")?;
        self.retained.check()
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.times.prefetch(slot),
            None => self.retained.prefetch(block),
        }
    }
}
