//! Where a trace's blocks lie, on the disk that the cache sees and in the image beneath it.
//!
//! The image holds only the blocks that the trace uses, in order and with nothing between. The cache
//! sees them at the simulator's numbers, so that runs, gaps, shards and hashes are those of the real
//! workload. Only where those numbers pass the largest disk are the gaps between runs narrowed.

use std::ops::{Range, RangeInclusive};

const MAX_DISK_BYTES: u64 = 1 << 62;

/// An SSD tier serves 2^40 of its blocks, which have at most 4 KiB.
const MAX_TIER_BLOCKS: u64 = 1 << 40;
const TIER_BLOCK_BYTES: u64 = 4096;

/// A narrowed gap, in blocks: still too wide to be taken for part of a stream.
const NARROW_GAP: u64 = 1024;

/// Consecutive blocks, by the number of the first in each of the three spaces.
#[derive(Clone, Copy, Debug)]
struct Run {
    traced: u64,
    disk: u64,
    image: u64,
    blocks: u64,
}

/// Never empty.
#[derive(Debug)]
pub(super) struct Layout {
    runs: Vec<Run>,
    block_size: u64,
}

/// Bytes that are consecutive both on the disk and in the image.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Piece {
    pub(super) disk: Range<u64>,
    pub(super) image: u64,
}

impl Layout {
    /// Packs `used`, which is in rising order and not empty.
    pub(super) fn compact(used: &[RangeInclusive<u64>], block_size: u64, has_tier: bool) -> Self {
        let under_tier = MAX_TIER_BLOCKS * TIER_BLOCK_BYTES.min(block_size);
        let largest = if has_tier { under_tier } else { MAX_DISK_BYTES };
        let all_fit = used.iter().all(|run| *run.end() < largest / block_size - 1);
        let mut runs: Vec<Run> = Vec::with_capacity(used.len());
        for range in used {
            let traced = *range.start();
            let last =
                runs.last().copied().unwrap_or(Run { traced: 0, disk: 0, image: 0, blocks: 0 });
            let gap = traced - (last.traced + last.blocks);
            runs.push(Run {
                traced,
                disk: last.disk + last.blocks + if all_fit { gap } else { gap.min(NARROW_GAP) },
                image: last.image + last.blocks,
                blocks: range.end() - traced + 1,
            });
        }
        Self { runs, block_size }
    }

    /// Leaves every block at its own offset, in an image of `blocks`.
    pub(super) fn in_place(blocks: u64, block_size: u64) -> Self {
        Self { runs: vec![Run { traced: 0, disk: 0, image: 0, blocks }], block_size }
    }

    fn last(&self) -> Run {
        self.runs[self.runs.len() - 1]
    }

    pub(super) fn disk_bytes(&self) -> u64 {
        (self.last().disk + self.last().blocks) * self.block_size
    }

    pub(super) fn image_bytes(&self) -> u64 {
        (self.last().image + self.last().blocks) * self.block_size
    }

    /// Where on the disk a block that the trace uses starts.
    pub(super) fn disk_offset(&self, block: u64) -> u64 {
        let last = self.last();
        if last.disk == last.traced {
            return block * self.block_size;
        }
        let run = self.runs[self.runs.partition_point(|run| run.traced <= block) - 1];
        (run.disk + (block - run.traced)) * self.block_size
    }

    /// The stored bytes of the disk from `offset` on. In the image they follow each other.
    pub(super) fn pieces_from(&self, offset: u64) -> impl Iterator<Item = Piece> {
        let size = self.block_size;
        let first = self.runs.partition_point(|run| (run.disk + run.blocks) * size <= offset);
        self.runs[first..].iter().map(move |run| {
            let start = offset.max(run.disk * size);
            Piece {
                disk: start..(run.disk + run.blocks) * size,
                image: run.image * size + (start - run.disk * size),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_image_is_compact_and_the_disk_keeps_the_traced_numbers() {
        let layout = Layout::compact(&[10..=11, 1 << 40..=1 << 40], 512, false);
        assert_eq!((layout.image_bytes(), layout.disk_offset(1 << 40)), (3 * 512, 1 << 49));
        let pieces: Vec<_> = layout.pieces_from(11 * 512 + 7).collect();
        let far = Piece { disk: 1 << 49..(1 << 49) + 512, image: 1024 };
        assert_eq!(pieces, [Piece { disk: 11 * 512 + 7..12 * 512, image: 519 }, far]);
    }

    #[test]
    fn numbers_past_the_largest_disk_keep_their_order_and_their_runs() {
        let layout = Layout::compact(&[3..=4, 6..=6, u64::MAX - 1..=u64::MAX], 4096, false);
        let blocks =
            [3, 4, 6, u64::MAX - 1, u64::MAX].map(|block| layout.disk_offset(block) / 4096);
        assert_eq!(blocks, [3, 4, 6, 1031, 1032]);
        assert_eq!(layout.disk_bytes(), 1033 * 4096);
    }
}
