//! Hash chains from a block to its frame.
//!
//! A chain belongs to one shard and changes only under that shard's lock. Anyone may walk it
//! without the lock, but may then stray into another chain, so such a walk is bounded and its
//! answer is only a guess.

use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::arena::Zeroed;
use super::frame::FrameId;
use super::geometry::{scale, scramble};
use crate::policy::{BlockId, STRIPE};
use crate::primitives::AtomicU32;

/// The heads of one stripe's blocks, which fill a cache line.
const LINE: usize = STRIPE as usize;

/// A link holds a frame's number plus one, so that untouched memory is an empty index.
pub(super) struct Index {
    /// The shards' lines alternate, so that each shard can grow by itself.
    heads: Zeroed<AtomicU32>,
    next: Zeroed<AtomicU32>,
    /// How many lines each shard uses.
    lines: Box<[AtomicU32]>,
}

fn lines_for(frames: usize, shards: usize) -> usize {
    (2 * frames).div_ceil(shards * LINE)
}

impl Index {
    /// An index that can grow to `most_frames`.
    pub(super) fn new(most_frames: usize, shards: usize) -> io::Result<Self> {
        Ok(Self {
            heads: Zeroed::new(shards * lines_for(most_frames, shards) * LINE)?,
            next: Zeroed::new(most_frames)?,
            lines: (0..shards).map(|_| AtomicU32::new(0)).collect(),
        })
    }

    pub(super) fn expect_use(&self, frames: usize) {
        self.heads.expect_use(2 * frames);
        self.next.expect_use(frames);
    }

    pub(super) fn populate(&self, frames: usize) {
        self.heads.populate(self.lines.len() * lines_for(frames, self.lines.len()) * LINE);
        self.next.populate(frames);
    }

    /// Gives a shard, which the caller has locked, its part of the chains for `frames`.
    pub(super) fn grow(&self, shard: usize, frames: usize, block_of: impl Fn(FrameId) -> BlockId) {
        let shards = self.lines.len();
        let (before, after) = (self.lines[shard].load(Relaxed) as usize, lines_for(frames, shards));
        if after <= before {
            return;
        }
        let mut members = Vec::new();
        for bucket in
            (0..before).flat_map(|line| (0..LINE).map(move |i| (line * shards + shard) * LINE + i))
        {
            members.extend(self.chain(bucket));
            self.heads[bucket].store(0, Release);
        }
        self.lines[shard].store(after as u32, Relaxed);
        for frame in members {
            self.insert(self.bucket(shard, block_of(frame)), frame);
        }
    }

    #[inline]
    pub(super) fn bucket(&self, shard: usize, block: BlockId) -> usize {
        let hash = scramble(block.0 / STRIPE);
        let line = scale(hash, self.lines[shard].load(Relaxed).into()) as usize;
        (line * self.lines.len() + shard) * LINE
            + (block.0.wrapping_add(hash >> 24) % STRIPE) as usize
    }

    #[inline]
    pub(super) fn chain(&self, bucket: usize) -> impl Iterator<Item = FrameId> {
        let mut link = &self.heads[bucket];
        std::iter::from_fn(move || {
            let frame = FrameId(link.load(Acquire).checked_sub(1)?);
            link = &self.next[frame.index()];
            Some(frame)
        })
    }

    pub(super) fn insert(&self, bucket: usize, frame: FrameId) {
        self.next[frame.index()].store(self.heads[bucket].load(Acquire), Release);
        self.heads[bucket].store(frame.0 + 1, Release);
    }

    pub(super) fn remove(&self, bucket: usize, frame: FrameId) {
        let before = self.chain(bucket).take_while(|&other| other != frame).last();
        let link = before.map_or(&self.heads[bucket], |before| &self.next[before.index()]);
        debug_assert_eq!(link.load(Acquire), frame.0 + 1);
        link.store(self.next[frame.index()].load(Acquire), Release);
    }
}
