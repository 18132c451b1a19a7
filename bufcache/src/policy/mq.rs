//! Multi-Queue (Zhou, Philbin and Li, "The Multi-Queue Replacement Algorithm for Second Level
//! Buffer Caches", USENIX 2001).
//!
//! A block with `f` references is in the LRU queue `log2(f)`, and victims come from the lowest. A
//! block that goes unused for a lifetime drops one queue. Qout remembers the counts of evicted
//! blocks. The lifetime is fixed, and the defaults are libCacheSim's.

use super::parts::{GhostList, Segments};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Mq>>(
    "mq",
    "A cache below another cache, where blocks return often but not soon",
    &[
        Parameter::new("queues", "8", Range::Integer(1, MOST_QUEUES as u32), "LRU queues"),
        Parameter::new(
            "lifetime",
            "10000",
            Range::Integer(1, u32::MAX),
            "References after which an unused block drops one queue",
        ),
        Parameter::new(
            "history",
            "4",
            Range::Number(0.0, 100.0),
            "Evicted blocks remembered, as a multiple of the capacity",
        ),
    ],
);

const MOST_QUEUES: usize = 16;

#[derive(Clone, Copy, Default)]
struct Entry {
    references: u32,
    expires: u64,
}

struct Mq {
    blocks: Segments<MOST_QUEUES, Entry>,
    out: GhostList<u32>,
    history: Share,
    /// The earlier references of the latest miss.
    incoming: u32,
    queues: usize,
    /// In this instance's own references.
    lifetime: u64,
    now: u64,
}

impl Configure for Mq {
    fn configure(setup: &Setup, settings: &Settings) -> Self {
        let history = settings.share("history");
        Self {
            blocks: Segments::new(setup.capacity),
            out: GhostList::new(history.of(setup.capacity)),
            history,
            incoming: 0,
            queues: settings.number("queues") as usize,
            lifetime: (settings.number("lifetime") as u64).div_ceil(setup.parts().into()),
            now: 0,
        }
    }
}

impl Mq {
    /// Queues a block that had `earlier` references, and then runs the paper's Adjust.
    #[inline]
    fn refer(&mut self, slot: Slot, earlier: u32) {
        let references = earlier.saturating_add(1);
        let queue = (references.ilog2() as usize).min(self.queues - 1);
        self.blocks.insert(queue, slot, Entry { references, expires: self.now + self.lifetime });

        self.now += 1;
        for queue in 1..self.queues {
            if let Some(oldest) = self.blocks.front(queue)
                && self.blocks[oldest].expires < self.now
            {
                self.blocks.move_to(queue - 1, oldest);
                self.blocks[oldest].expires = self.now + self.lifetime;
            }
        }
    }
}

impl Ranking for Mq {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        self.blocks.remove(slot);
        self.refer(slot, self.blocks[slot].references);
    }

    #[inline]
    fn on_miss(&mut self, access: &Access) {
        self.incoming = self.out.remove(access.block).unwrap_or(0);
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        (0..self.queues).find_map(|queue| self.blocks.pop(queue))
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, block: BlockId) {
        self.out.push(block, self.blocks[slot].references);
    }

    fn restore(&mut self, slot: Slot) {
        self.blocks.restore(slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.refer(slot, self.incoming);
    }

    fn on_remove(&mut self, slot: Slot) {
        self.blocks.remove(slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.blocks.reserve(capacity);
        self.out.set_limit(self.history.of(capacity));
    }

    fn check(&self) -> Result<(), String> {
        self.blocks.check()?;
        self.out.check()
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.blocks.prefetch(slot),
            None => self.out.prefetch(block),
        }
    }
}
