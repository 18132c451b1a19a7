//! The table from a block's number to its frame.
//!
//! Block numbers are dense, so the number itself is the place: a disk that the table spans has an entry
//! for each block, in order, and no two collide. The table has the size of the cache and not of the
//! disk. A larger disk, or several, are *folded* onto it, each fold with a rotation of its own, and
//! the blocks that share an entry form a chain. A radix tree would have no chains, but would spend a
//! whole leaf on each scattered block, and several dependent loads on each lookup in a huge disk.
//!
//! A chain belongs to one shard and changes only under that shard's lock. Anyone may walk it
//! without the lock, but may then stray into another chain, so such a walk is bounded and its
//! answer is only a guess.

use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::arena::Zeroed;
use super::frame::FrameId;
use super::geometry::{Place, scramble};
use crate::policy::{BlockId, STRIPE};
use crate::primitives::AtomicU32;

/// The entries of one stripe's blocks, which fill a cache line.
const LINE: usize = STRIPE as usize;

/// A link holds a frame's number plus one, so that untouched memory is an empty index.
pub(super) struct Index {
    /// The shards' lines alternate, so that each shard can grow by itself.
    entries: Zeroed<AtomicU32>,
    next: Zeroed<AtomicU32>,
    /// One less than the number of lines that each shard uses, which is a power of two.
    masks: Box<[AtomicU32]>,
    /// The same for all shards, unless they are growing.
    usual_mask: AtomicU32,
}

fn lines_for(frames: usize, shards: usize) -> usize {
    (frames + frames / 2).div_ceil(shards * LINE).next_power_of_two()
}

impl Index {
    /// An index that can grow to `most_frames`.
    pub(super) fn new(most_frames: usize, shards: usize) -> io::Result<Self> {
        Ok(Self {
            entries: Zeroed::new(shards * lines_for(most_frames, shards) * LINE)?,
            next: Zeroed::new(most_frames)?,
            masks: (0..shards).map(|_| AtomicU32::new(0)).collect(),
            usual_mask: AtomicU32::new(0),
        })
    }

    fn entries_for(&self, frames: usize) -> usize {
        self.masks.len() * lines_for(frames, self.masks.len()) * LINE
    }

    pub(super) fn expect_use(&self, frames: usize) {
        self.entries.expect_use(self.entries_for(frames));
        self.next.expect_use(frames);
    }

    pub(super) fn populate(&self, frames: usize) {
        self.entries.populate(self.entries_for(frames));
        self.next.populate(frames);
    }

    /// Gives a shard, which the caller has locked, its part of the entries for `frames`.
    pub(super) fn grow(&self, shard: usize, frames: usize, entry_of: impl Fn(FrameId) -> usize) {
        let shards = self.masks.len();
        let before = self.masks[shard].load(Relaxed) as usize + 1;
        let after = lines_for(frames, shards);
        if after <= before {
            return;
        }
        let mut members = Vec::new();
        for entry in
            (0..before).flat_map(|line| (0..LINE).map(move |i| (line * shards + shard) * LINE + i))
        {
            members.extend(self.chain(entry));
            self.entries[entry].store(0, Release);
        }
        self.masks[shard].store(after as u32 - 1, Relaxed);
        members.into_iter().for_each(|frame| self.insert(entry_of(frame), frame));
    }

    pub(super) fn end_growth(&self) {
        self.usual_mask.store(self.masks[0].load(Relaxed), Relaxed);
    }

    #[inline]
    pub(super) fn entry(&self, place: Place, block: BlockId) -> usize {
        self.entry_under(&self.masks[place.shard], place, block)
    }

    #[inline(always)]
    fn entry_under(
        &self,
        mask: &AtomicU32,
        Place { shard, round }: Place,
        block: BlockId,
    ) -> usize {
        let mask = u64::from(mask.load(Relaxed));
        let rotation = scramble(round & !mask);
        let line = (round.wrapping_add(rotation >> 28) & mask) as usize;
        (line * self.masks.len() + shard) * LINE
            + (block.0.wrapping_add(rotation >> 60) % STRIPE) as usize
    }

    /// The likeliest frame of `block`: the first of its chain.
    #[inline(always)]
    pub(super) fn guess(&self, place: Place, block: BlockId) -> Option<FrameId> {
        let entry = self.entries.get(self.entry_under(&self.usual_mask, place, block))?;
        entry.load(Acquire).checked_sub(1).map(FrameId)
    }

    #[inline]
    pub(super) fn chain(&self, entry: usize) -> impl Iterator<Item = FrameId> {
        let mut link = &self.entries[entry];
        std::iter::from_fn(move || {
            let frame = FrameId(link.load(Acquire).checked_sub(1)?);
            link = &self.next[frame.index()];
            Some(frame)
        })
    }

    pub(super) fn insert(&self, entry: usize, frame: FrameId) {
        self.next[frame.index()].store(self.entries[entry].load(Acquire), Release);
        self.entries[entry].store(frame.0 + 1, Release);
    }

    pub(super) fn remove(&self, entry: usize, frame: FrameId) {
        let before = self.chain(entry).take_while(|&other| other != frame).last();
        let link = before.map_or(&self.entries[entry], |before| &self.next[before.index()]);
        debug_assert_eq!(link.load(Acquire), frame.0 + 1);
        link.store(self.next[frame.index()].load(Acquire), Release);
    }
}

#[cfg(all(test, not(feature = "shuttle")))]
mod tests {
    use super::super::geometry::Striping;
    use super::*;

    /// The most of `blocks` that share an entry, in an index for 4,096 frames.
    fn longest_chain(shards: usize, blocks: impl Iterator<Item = u64>) -> usize {
        let (index, striping) = (Index::new(4096, shards).unwrap(), Striping::new(shards));
        (0..shards).for_each(|shard| index.grow(shard, 4096, |_| unreachable!()));
        let entry = |block| index.entry(striping.place_of(block), block);
        let mut entries: Vec<_> = blocks.map(BlockId).map(entry).collect();
        entries.sort_unstable();
        entries.chunk_by(usize::eq).map(<[_]>::len).max().unwrap()
    }

    #[test]
    fn a_disk_that_the_table_spans_has_no_chains_and_no_stride_makes_long_ones() {
        for shards in [1, 3, 4] {
            assert_eq!(longest_chain(shards, 0..6144), 1);
            for shift in 0..52 {
                let longest = longest_chain(shards, (0..4096).map(|step| step << shift));
                assert!(longest <= 8, "{shards} shards, stride 2^{shift}: {longest}");
            }
        }
    }
}
