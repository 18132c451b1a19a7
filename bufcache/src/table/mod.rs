//! The frame table: which block is in which frame, and who may do what with it. It does no I/O.
//!
//! - A block has at most one mapped frame, and that frame holds the block's latest bytes.
//! - Bytes are reached only through the guards of [`guard`]. A hit takes one without a lock.
//! - Everything else about a block changes under its shard's lock, which is never held across I/O,
//!   a copy, a wake-up or another shard's lock.
//! - A block keeps a frame for as long as it is pinned, locked, dirty or being written, even after
//!   the policy has evicted it; see [`free_list`].

mod arena;
#[cfg(test)]
mod check;
mod claim;
mod dirty;
mod dirty_totals;
mod frame;
mod free_list;
mod geometry;
mod guard;
mod hazard;
mod hit_log;
mod hits;
mod index;
mod locked;
mod locked_ranges;
mod pieces;
mod range_lock;
mod reshape;
mod shard;

use std::io;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crossbeam_utils::CachePadded;

use self::arena::{Arena, Zeroed};
pub(crate) use self::claim::{Blocked, Change, Need};
pub(crate) use self::dirty::Cleaning;
use self::dirty_totals::DirtyTotals;
pub(crate) use self::dirty_totals::{DirtyLimits, Epoch};
use self::frame::{FrameId, Header, LOCKED};
pub(crate) use self::free_list::Ceiling;
use self::free_list::FreeList;
pub(crate) use self::geometry::{Geometry, scale, scramble};
pub(crate) use self::guard::{ExclusiveGuard, ExclusiveRun, Pin, SharedGuard, SharedRun};
use self::hazard::HazardPointers;
use self::hit_log::HitWriters;
use self::index::Index;
use self::locked_ranges::LockedRanges;
pub(crate) use self::range_lock::RangeLock;
use self::shard::Shard;
use crate::Stats;
use crate::policy::{BlockId, Policy};
use crate::primitives::{AtomicBool, AtomicU64, Mutex};
use crate::signal::Signal;

/// Waiters on different blocks may share a signal, and then wake each other in vain.
const SIGNALS: usize = 512;

/// Links that a lookup without the lock follows before it gives up.
const LONGEST_GUESS: usize = 16;

/// The sizes of a table, in frames.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub(crate) geometry: Geometry,
    pub(crate) capacity: usize,
    /// The capacity that it should be able to grow to. This costs only address space.
    pub(crate) most_capacity: usize,
    pub(crate) reserve: usize,
    pub(crate) dirty: DirtyLimits,
    /// Hits take the lock and skip the logs, so the policy sees all threads' in their true order.
    pub(crate) orders_hits: bool,
}

/// One shard's part of `capacity`.
pub(crate) fn share_of(capacity: usize, shards: usize, shard: usize) -> usize {
    capacity / shards + usize::from(shard < capacity % shards)
}

/// What became of the blocks that were read ahead.
#[derive(Default)]
pub(crate) struct AheadCounts {
    pub(crate) started: AtomicU64,
    pub(crate) used: AtomicU64,
    pub(crate) wasted: AtomicU64,
}

impl AheadCounts {
    /// About how many are neither used nor dropped yet.
    pub(crate) fn waiting(&self) -> u64 {
        let ended = self.used.load(Relaxed) + self.wasted.load(Relaxed);
        self.started.load(Relaxed).saturating_sub(ended)
    }
}

pub(crate) struct Table {
    pub(crate) geometry: Geometry,
    arena: Arena,
    headers: Zeroed<Header>,
    index: Index,
    shards: Box<[CachePadded<Mutex<Shard>>]>,
    hit_writers: Option<HitWriters>,
    hazards: HazardPointers,
    signals: Box<[Signal]>,
    is_closed: AtomicBool,
    locked_ranges: CachePadded<LockedRanges>,
    free_list: CachePadded<FreeList>,
    pub(crate) dirty: CachePadded<DirtyTotals>,
    pub(crate) ahead: CachePadded<AheadCounts>,
    /// A frame was freed, a block cleaned, or a range unlocked.
    pub(crate) room: CachePadded<Signal>,
}

impl Table {
    pub(crate) fn new(layout: &Layout, policies: Vec<Box<dyn Policy>>) -> io::Result<Self> {
        let (geometry, shards) = (layout.geometry, policies.len());
        let map = |capacity: usize| {
            let frames = geometry.blocks().min(capacity as u64) as usize + layout.reserve;
            io::Result::Ok((
                Arena::new(frames, geometry.block_size())?,
                Zeroed::new(frames)?,
                Index::new(frames, shards)?,
            ))
        };
        let (arena, headers, index) =
            map(layout.most_capacity).or_else(|_| map(layout.capacity))?;
        let shard = |(number, policy)| {
            Mutex::new(Shard::new(policy, share_of(layout.capacity, shards, number)))
        };
        let table = Self {
            geometry,
            arena,
            headers,
            index,
            shards: policies.into_iter().enumerate().map(shard).map(CachePadded::new).collect(),
            hit_writers: (!layout.orders_hits).then(HitWriters::default),
            hazards: HazardPointers::default(),
            signals: (0..SIGNALS).map(|_| Signal::default()).collect(),
            is_closed: AtomicBool::new(false),
            locked_ranges: CachePadded::default(),
            free_list: FreeList::new(layout.reserve).into(),
            dirty: DirtyTotals::new(layout.dirty).into(),
            ahead: CachePadded::default(),
            room: CachePadded::default(),
        };
        table.set_capacity(layout.capacity);
        Ok(table)
    }

    #[inline]
    fn header(&self, frame: FrameId) -> &Header {
        &self.headers[frame.index()]
    }

    #[inline]
    fn bucket(&self, block: BlockId) -> usize {
        self.index.bucket(self.geometry.shard_of(block), block)
    }

    #[inline]
    fn find_quickly(&self, block: BlockId) -> Option<FrameId> {
        self.find_among(self.index.chain(self.bucket(block)), block)
    }

    #[inline(always)]
    fn find_among(&self, chain: impl Iterator<Item = FrameId>, block: BlockId) -> Option<FrameId> {
        chain.take(LONGEST_GUESS).find(|&frame| self.header(frame).block() == block)
    }

    /// A guess, made without a lock, at whether `block` has a frame.
    pub(crate) fn seems_cached(&self, block: BlockId) -> bool {
        self.find_quickly(block).is_some()
    }

    /// Notified when a frame of `block` is unlocked, or a write of it to the device ends.
    #[inline]
    pub(crate) fn signal(&self, block: BlockId) -> &Signal {
        &self.signals[block.0 as usize % SIGNALS]
    }

    pub(crate) async fn unlocked(&self, block: BlockId) {
        self.signal(block).until(|| !self.lock(block).state_of(block).has(LOCKED)).await;
    }

    pub(crate) fn has_room_below(&self, ceiling: Ceiling) -> bool {
        self.free_list.is_below(ceiling)
    }

    #[inline]
    fn revoke_bias(&self, frame: FrameId) {
        self.hazards.revoke_bias(frame, self.header(frame));
    }

    /// Frees a frame whose last guard has just gone, unless somebody else was quicker.
    #[cold]
    fn release(&self, frame: FrameId, block: BlockId) {
        let mut locked = self.lock(block);
        // In this order: if the state is from the frame's next use, then so is the block.
        if self.header(frame).state().is_abandoned() && self.header(frame).block() == block {
            locked.release_if_abandoned(frame);
        }
    }

    #[inline]
    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed.load(SeqCst)
    }

    /// Once this has closed the table, no block turns dirty.
    pub(crate) fn set_closed(&self, is_closed: bool) {
        self.is_closed.store(is_closed, SeqCst);
        self.each_shard().for_each(drop);
    }

    pub(crate) fn add_stats(&self, stats: &mut Stats) {
        for mut locked in self.each_shard() {
            locked.apply_logs();
            let Shard { counts, slots, policy, .. } = &*locked.shard;
            stats.explanation = stats.explanation.take().or_else(|| policy.explain());
            stats.hits += counts.hits;
            stats.misses += counts.misses;
            stats.evictions += counts.evictions;
            stats.resident_blocks += slots.occupied() as u64;
            for part in policy.partitions() {
                match stats.partitions.iter_mut().find(|sum| sum.name == part.name) {
                    Some(sum) => {
                        sum.references += part.references;
                        sum.blocks += part.blocks;
                    }
                    None => stats.partitions.push(part),
                }
            }
        }
        stats.dirty_blocks = self.dirty.blocks() as u64;
        stats.readahead_blocks = self.ahead.started.load(Relaxed);
        stats.readahead_used = self.ahead.used.load(Relaxed);
        stats.readahead_wasted = self.ahead.wasted.load(Relaxed);
    }
}
