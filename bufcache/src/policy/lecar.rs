//! LeCaR (Vietri and others, "Driving Cache Replacement with ML-based LeCaR", HotStorage 2018).
//!
//! Two experts, LRU and LFU, each name a victim, and chance picks one by their weights. A miss on a
//! block that an expert evicted is its regret, and costs it weight: the more, the sooner it comes.
//! As in libCacheSim, each expert remembers half the capacity, a victim that both name is blamed on
//! neither, and a block's count starts again when it returns.

use super::parts::{Dice, FrequencyBuckets, GhostList, Links, List};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Lecar>>(
    "lecar",
    "Small caches under a load that swings between recency and frequency",
    &[Parameter::new("rate", "0.45", Range::Number(0.0, 10.0), "The learning rate")],
);

const LRU: usize = 0;
const LFU: usize = 1;

/// What is left of a regret after as many references as the cache has blocks.
const DISCOUNT: f64 = 0.005;
/// An expert with no weight at all could never come back.
const LEAST_WEIGHT: f64 = 1e-10;

/// What is kept of a block while it is out as a victim.
#[derive(Clone, Copy, Default)]
struct Victim {
    count: u64,
    blamed: Option<u8>,
}

struct Lecar {
    links: Links<Victim>,
    recency: List,
    counts: FrequencyBuckets,
    /// Each expert's victims, with the time of their eviction.
    histories: [GhostList<u64>; 2],
    weights: [f64; 2],
    rate: f64,
    capacity: u32,
    dice: Dice,
    now: u64,
}

impl Configure for Lecar {
    fn configure(&Setup { capacity, .. }: &Setup, settings: &Settings) -> Self {
        Self {
            links: Links::new(capacity),
            recency: List::default(),
            counts: FrequencyBuckets::new(capacity),
            histories: [LRU, LFU].map(|_| GhostList::new(capacity / 2)),
            weights: [0.5; 2],
            rate: settings.number("rate"),
            capacity,
            dice: Dice::default(),
            now: 0,
        }
    }
}

impl Lecar {
    fn regret(&mut self, expert: usize, evicted_at: u64) {
        let regret = DISCOUNT.powf((self.now - evicted_at) as f64 / f64::from(self.capacity));
        self.weights[expert] *= (-self.rate * regret).exp();
        let weights = self.weights.map(|weight| weight + LEAST_WEIGHT);
        self.weights = weights.map(|weight| weight / (weights[LRU] + weights[LFU]));
    }
}

impl Ranking for Lecar {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        self.now += 1;
        self.links.move_to_back(&mut self.recency, slot);
        self.counts.increment(slot);
    }

    #[inline]
    fn on_miss(&mut self, access: &Access) {
        self.now += 1;
        for expert in [LRU, LFU] {
            if let Some(evicted_at) = self.histories[expert].remove(access.block) {
                self.regret(expert, evicted_at);
            }
        }
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        let named = [self.recency.front()?, self.counts.least()?.0];
        let expert = if self.dice.chance(self.weights[LRU]) { LRU } else { LFU };
        let (slot, blamed) = (named[expert], (named[LRU] != named[LFU]).then_some(expert as u8));
        self.links.unlink(&mut self.recency, slot);
        self.links[slot] = Victim { count: self.counts.remove(slot), blamed };
        Some(slot)
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, block: BlockId) {
        if let Some(expert) = self.links[slot].blamed {
            self.histories[usize::from(expert)].push(block, self.now);
        }
    }

    fn restore(&mut self, slot: Slot) {
        self.links.push_front(&mut self.recency, slot);
        self.counts.insert(slot, self.links[slot].count);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.links.insert(&mut self.recency, slot, Victim::default());
        self.counts.insert(slot, 1);
    }

    fn on_remove(&mut self, slot: Slot) {
        self.links.unlink(&mut self.recency, slot);
        self.counts.remove(slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.capacity = capacity;
        self.links.reserve(capacity);
        self.counts.reserve(capacity);
        self.histories.iter_mut().for_each(|history| history.set_limit(capacity / 2));
    }

    fn check(&self) -> Result<(), String> {
        self.links.check(&self.recency, |_| true)?;
        self.counts.check()?;
        ensure(self.counts.len() == self.recency.len(), "the experts know different blocks")?;
        ensure(self.weights.iter().all(|&weight| weight > 0.0), "an expert has no weight")?;
        self.histories.iter().try_for_each(GhostList::check)
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        match slot {
            Some(slot) => {
                self.links.prefetch(slot);
                self.counts.prefetch(slot);
            }
            None => self.histories.iter().for_each(|history| history.prefetch(block)),
        }
    }
}
