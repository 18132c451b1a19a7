//! How bytes fall into blocks, and blocks into shards.

use std::ops::Range;

use crate::policy::{BlockId, STRIPE};

/// One disk, at the size that it had at some moment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Geometry {
    /// In bytes. The last block may be short.
    pub(crate) size: u64,
    /// The [`BlockId`] of the disk's block number 0.
    first: u64,
    block_shift: u32,
}

impl Geometry {
    #[inline]
    pub(super) fn new(size: u64, first: u64, block_shift: u32) -> Self {
        Self { size, first, block_shift }
    }

    #[inline]
    pub(crate) fn block_size(&self) -> usize {
        1 << self.block_shift
    }

    /// All of the disk's blocks.
    #[inline]
    pub(crate) fn blocks(&self) -> Range<u64> {
        self.first..self.first + self.size.div_ceil(1 << self.block_shift)
    }

    /// The block that has this number on the disk, if the disk has one.
    pub(crate) fn numbered(&self, number: u64) -> Option<BlockId> {
        self.first.checked_add(number).filter(|block| self.blocks().contains(block)).map(BlockId)
    }

    #[inline]
    pub(crate) fn number_of(&self, block: BlockId) -> u64 {
        block.0 - self.first
    }

    /// How many whole blocks `bytes` can hold, but at least one.
    pub(crate) fn blocks_in(&self, bytes: u64) -> u64 {
        (bytes >> self.block_shift).max(1)
    }

    #[inline]
    pub(crate) fn block_at(&self, offset: u64) -> BlockId {
        BlockId(self.first + (offset >> self.block_shift))
    }

    /// The blocks that these bytes touch.
    #[inline]
    pub(crate) fn blocks_of(&self, bytes: &Range<u64>) -> Range<u64> {
        let first = self.block_at(bytes.start).0;
        first..if bytes.is_empty() { first } else { self.block_at(bytes.end - 1).0 + 1 }
    }

    /// The bytes of these blocks.
    #[inline]
    pub(crate) fn bytes_of(&self, blocks: &Range<u64>) -> Range<u64> {
        let offset = |block: u64| self.start_of(block - self.first).min(self.size);
        offset(blocks.start)..offset(blocks.end)
    }

    /// The first byte of block `number`, or a byte that is out of range as the block is.
    #[inline]
    pub(crate) fn start_of(&self, number: u64) -> u64 {
        number.saturating_mul(1 << self.block_shift)
    }

    #[inline]
    fn offset_of(&self, block: BlockId) -> u64 {
        self.number_of(block) << self.block_shift
    }

    #[inline]
    pub(crate) fn length_of(&self, block: BlockId) -> usize {
        self.size.saturating_sub(self.offset_of(block)).min(1 << self.block_shift) as usize
    }

    /// The part of `block` that `bytes` cover, counted from the block's start.
    #[inline]
    pub(crate) fn part_of(&self, block: BlockId, bytes: &Range<u64>) -> Range<usize> {
        let start = self.offset_of(block);
        let end = (bytes.end - start).min(1 << self.block_shift);
        bytes.start.saturating_sub(start) as usize..end as usize
    }

    /// What `block` and `bytes` have in common, counted from the start of each.
    #[inline]
    pub(crate) fn overlap(
        &self,
        block: BlockId,
        bytes: &Range<u64>,
    ) -> (Range<usize>, Range<usize>) {
        let part = self.part_of(block, bytes);
        let start = self.offset_of(block).saturating_sub(bytes.start) as usize;
        (part.clone(), start..start + part.len())
    }
}

/// Stripes are dealt to the shards in rounds, so that a long run loads them all equally. Each round
/// starts at another shard, so that no stride keeps to one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Striping {
    shards: u64,
    /// The logarithm of the blocks in a round, if that is a whole number, and else 0.
    round_shift: u32,
}

/// Where a block's stripe was dealt.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) shard: usize,
    pub(super) round: u64,
}

impl Striping {
    pub(super) fn new(shards: usize) -> Self {
        Self {
            shards: shards as u64,
            round_shift: if shards.is_power_of_two() {
                (shards as u64 * STRIPE).ilog2()
            } else {
                0
            },
        }
    }

    #[inline(always)]
    pub(super) fn place_of(&self, block: BlockId) -> Place {
        let (stripe, shards) = (block.0 / STRIPE, self.shards);
        let turn = |round: u64| stripe + scale(round.wrapping_mul(0xd6e8_feb8_6659_fd93), shards);
        if self.round_shift == 0 {
            std::hint::cold_path();
            let round = stripe / shards;
            return Place { shard: (turn(round) % shards) as usize, round };
        }
        let round = block.0 >> self.round_shift;
        Place { shard: (turn(round) & (shards - 1)) as usize, round }
    }

    #[inline(always)]
    pub(super) fn shard_of(&self, block: BlockId) -> usize {
        self.place_of(block).shard
    }
}

/// Spreads numbers over the upper bits, whatever their stride.
#[inline]
pub(crate) fn scramble(number: u64) -> u64 {
    let product = u128::from(number) * 0x9e37_79b9_7f4a_7c15;
    (product as u64 ^ (product >> 64) as u64).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}

/// Maps a hash into `0..limit` by its upper bits.
#[inline]
pub(crate) fn scale(hash: u64, limit: u64) -> u64 {
    ((u128::from(hash) * u128::from(limit)) >> 64) as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    fn loads(shards: usize, blocks: impl Iterator<Item = u64>) -> Vec<u64> {
        let striping = Striping::new(shards);
        let mut loads = vec![0; shards];
        blocks.for_each(|block| loads[striping.shard_of(BlockId(block))] += 1);
        loads
    }

    #[test]
    fn a_long_run_loads_every_shard_equally() {
        assert_eq!(loads(3, 0..4800), [1600; 3]);
        assert_eq!(loads(8, 0..4096), [512; 8]);
    }

    #[test]
    fn no_power_of_two_stride_keeps_to_few_shards() {
        for shift in 0..30 {
            let loads = loads(8, (0..8000).map(|step| step << shift));
            assert!(loads.iter().all(|load| (800..1200).contains(load)), "{shift}: {loads:?}");
        }
    }
}
