//! Falls back on LRU, by degrees, while the gains do worse than LRU would.
//!
//! Gains assume that the near future is like the recent past. On a load that sweeps back and forth
//! it is not. So a small LRU cache runs alongside on a sample of the blocks, and the guard keeps a
//! balance of the hits that were lost and won against it. In debt, it protects the youngest blocks.

use crate::policy::BlockId;
use crate::policy::parts::{GhostList, hash};

/// The sample holds between this many blocks and twice as many, or all in a smaller cache.
const SAMPLE_BLOCKS: u32 = 1024;

/// The balance is in hits for each frame. Keeping a long loop costs hits before it pays, so it
/// starts in credit. The most credit bounds what a change of load can cost.
const FIRST_DEBT: f64 = -0.5;
const LEAST_DEBT: f64 = -2.0;

/// The debt is also the share of LRU's stay that is protected. The rest can win it back.
const MOST_DEBT: f64 = 0.95;

/// What became of a reference in the real cache.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Hit,
    GhostHit,
    /// The block is new, or was discarded, which no policy could help.
    Unknown,
}

pub(super) struct Guard {
    /// With the time of each block's last reference.
    lru: GhostList<u64>,
    /// A block is in the sample if its hash has none of these bits.
    mask: u64,
    /// What one sampled hit does to the debt.
    step: f64,
    debt: f64,
}

impl Guard {
    pub fn new(capacity: u32) -> Self {
        let one_in = 1 << (capacity / SAMPLE_BLOCKS).max(1).ilog2();
        // A loop just too long for the cache must not fit the sample by chance.
        let size = if one_in == 1 { capacity } else { capacity / one_in / 8 * 7 };
        let step = f64::from(one_in) / f64::from(capacity);
        Self { lru: GhostList::new(size), mask: u64::from(one_in - 1), step, debt: FIRST_DEBT }
    }

    #[inline]
    pub fn observe(&mut self, block: BlockId, outcome: Outcome, now: u64) {
        // The middle bits, since the index picks a bucket by the highest and a tag by lower ones.
        if (hash(block) >> 32) & self.mask != 0 {
            return;
        }
        let lru_hits = self.lru.remove(block).is_some();
        self.lru.push(block, now);
        match (outcome, lru_hits) {
            (Outcome::GhostHit, true) => self.debt = (self.debt + self.step).min(MOST_DEBT),
            (Outcome::Hit, false) => self.debt = (self.debt - self.step).max(LEAST_DEBT),
            _ => {}
        }
    }

    /// Blocks younger than this leave only when there are no others.
    #[inline]
    pub fn protected_age(&self, now: u64) -> u64 {
        if self.debt <= 0.0 {
            return 0;
        }
        self.lru.oldest().map_or(0, |oldest| ((now - oldest) as f64 * self.debt) as u64)
    }

    pub fn check(&self) -> Result<(), String> {
        self.lru.check()
    }
}
