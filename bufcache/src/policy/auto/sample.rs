//! The blocks that the shadows see.
//!
//! A shard's blocks are cut into groups, and a hash picks one of each. Unlike a plain hashed sample,
//! this takes the same share of every run, so a loop fits a shadow just when it fits the cache.

use crate::policy::parts::hash;
use crate::policy::{BlockId, STRIPE, Setup};

/// One block in this many is sampled, unless the shadows would then be too small or too large.
const USUAL_GROUP: u32 = 64;
/// Smaller shadows are too noisy. The errors of several shards partly cancel, so theirs may be half.
const LEAST_BLOCKS: u32 = 256;
const MOST_BLOCKS: u32 = 1024;

#[derive(Clone, Copy)]
pub(super) struct Sample {
    group_log: u32,
    /// A shard has one stripe of each round of this many blocks.
    round_log: u32,
}

impl Sample {
    pub fn new(&Setup { capacity, shards, .. }: &Setup) -> Self {
        let least = if shards > 1 { LEAST_BLOCKS / 2 } else { LEAST_BLOCKS };
        let blocks = (capacity / USUAL_GROUP).clamp(least, MOST_BLOCKS);
        let group_log = (capacity / blocks).max(1).ilog2();
        Self { group_log, round_log: STRIPE.ilog2() + shards.max(1).ilog2() }
    }

    /// The number of blocks that a sampled one stands for.
    pub fn group(self) -> u32 {
        1 << self.group_log
    }

    #[inline]
    pub fn group_of(self, block: BlockId) -> u64 {
        self.rank(block) >> self.group_log
    }

    #[inline]
    pub fn holds(self, block: BlockId) -> bool {
        let chosen = hash(BlockId(self.group_of(block))) >> 32;
        (self.rank(block) ^ chosen) & u64::from(self.group() - 1) == 0
    }

    /// The block's number among those of its shard.
    #[inline]
    pub fn rank(self, block: BlockId) -> u64 {
        (block.0 >> self.round_log) * STRIPE + block.0 % STRIPE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_default_shard_shows_its_shadows_one_block_in_64_of_any_run_or_stride() {
        let sample = Sample::new(&Setup::new(16_384).shards(4));
        let own = (0..64 * 4 * 100).filter(|block| block / STRIPE % 4 == 1);
        assert_eq!(own.filter(|&block| sample.holds(BlockId(block))).count(), 100);
        for shift in 0..40 {
            let held = (0..64_000).filter(|step| sample.holds(BlockId(step << shift))).count();
            assert!((750..1250).contains(&held), "stride 2^{shift}: {held}");
        }
    }
}
