//! 2Q, the full version (Johnson and Shasha, "2Q: A Low Overhead High Performance Buffer Management
//! Replacement Algorithm", VLDB 1994).
//!
//! A new block waits in the FIFO A1in, where hits count for nothing, and is then remembered in A1out.
//! Only a block that is missed while in A1out enters the LRU list Am.

use super::parts::{GhostList, Segments};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<TwoQ>>(
    "2q",
    "Databases: ignores bursts of references to a new block, and resists scans",
    &[
        Parameter::new(
            "in",
            "25%",
            Range::Percent(0.0, 100.0),
            "Share of the cache for new blocks",
        ),
        Parameter::new(
            "out",
            "50%",
            Range::Percent(0.0, 1000.0),
            "Evicted new blocks remembered, as a share of the capacity",
        ),
    ],
);

const A1_IN: usize = 0;
const AM: usize = 1;

struct TwoQ {
    queues: Segments<2>,
    a1_out: GhostList,
    was_in_a1_out: bool,
    k_in: u32,
    in_share: Share,
    out_share: Share,
}

impl Configure for TwoQ {
    fn configure(&Setup { capacity, .. }: &Setup, settings: &Settings) -> Self {
        let (in_share, out_share) = (settings.share("in"), settings.share("out"));
        Self {
            queues: Segments::new(capacity),
            a1_out: GhostList::new(out_share.of(capacity)),
            was_in_a1_out: false,
            k_in: in_share.of(capacity),
            in_share,
            out_share,
        }
    }
}

impl Ranking for TwoQ {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        if self.queues.queue_of(slot) == AM {
            self.queues.move_to(AM, slot);
        }
    }

    #[inline]
    fn on_miss(&mut self, access: &Access) {
        self.was_in_a1_out = self.a1_out.remove(access.block).is_some();
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        let a1_gives = self.queues.len(A1_IN) > self.k_in || self.queues.len(AM) == 0;
        self.queues.pop(if a1_gives { A1_IN } else { AM })
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, block: BlockId) {
        if self.queues.queue_of(slot) == A1_IN {
            self.a1_out.push(block, ());
        }
    }

    fn restore(&mut self, slot: Slot) {
        self.queues.restore(slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.queues.insert(if self.was_in_a1_out { AM } else { A1_IN }, slot, ());
    }

    fn on_remove(&mut self, slot: Slot) {
        self.queues.remove(slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.k_in = self.in_share.of(capacity);
        self.queues.reserve(capacity);
        self.a1_out.set_limit(self.out_share.of(capacity));
    }

    fn check(&self) -> Result<(), String> {
        self.queues.check()?;
        self.a1_out.check()
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.queues.prefetch(slot),
            None => self.a1_out.prefetch(block),
        }
    }
}
