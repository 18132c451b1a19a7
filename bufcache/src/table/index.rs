//! Hash chains from a block to its frame.
//!
//! A chain belongs to one shard and changes only under that shard's lock. Anyone may walk it
//! without the lock, but may then stray into another chain, so such a walk is bounded and its
//! answer is only a guess.

use std::io;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::arena::Zeroed;
use super::frame::FrameId;
use super::geometry::{EXTENT, scale, scramble};
use crate::policy::BlockId;

/// A link holds a frame's number plus one, so that untouched memory is an empty index.
pub(super) struct Index {
    heads: Zeroed<AtomicU32>,
    next: Zeroed<AtomicU32>,
    lines_per_shard: u64,
}

impl Index {
    pub(super) fn new(frames: usize, shards: usize) -> io::Result<Self> {
        let lines_per_shard = (2 * frames).div_ceil(shards * EXTENT as usize);
        Ok(Self {
            heads: Zeroed::new(shards * lines_per_shard * EXTENT as usize)?,
            next: Zeroed::new(frames)?,
            lines_per_shard: lines_per_shard as u64,
        })
    }

    /// The blocks of an extent share one cache line of heads.
    #[inline]
    pub(super) fn bucket(&self, shard: usize, block: BlockId) -> usize {
        let hash = scramble(block.0 / EXTENT);
        let line = shard as u64 * self.lines_per_shard + scale(hash, self.lines_per_shard);
        (line * EXTENT + block.0.wrapping_add(hash >> 24) % EXTENT) as usize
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
