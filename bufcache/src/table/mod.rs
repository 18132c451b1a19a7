//! The frame table: which block is in which frame, and who may do what with it. It does no I/O.
//!
//! - A block has at most one mapped frame, and that frame holds the block's latest bytes.
//! - Bytes are reached only through the guards of [`guard`]. A hit takes one without a lock.
//! - Everything else about a block changes under its shard's lock, which is never held across I/O,
//!   a copy, a wake-up or another shard's lock.
//! - A block keeps a frame for as long as it is pinned, locked, dirty or being written, even after
//!   the policy has evicted it; see [`pool`].

mod arena;
mod backlog;
#[cfg(test)]
mod check;
mod claim;
mod dirty;
mod fence;
mod frame;
mod geometry;
mod guard;
mod hits;
mod index;
mod loans;
mod pieces;
mod pool;
mod reshape;
mod shard;

use std::io;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crossbeam_utils::CachePadded;

use self::arena::{Arena, Zeroed};
use self::backlog::Backlog;
pub(crate) use self::backlog::DirtyLimits;
pub(crate) use self::claim::{Blocked, Change, Need};
pub(crate) use self::dirty::{Cleaning, Epoch};
pub(crate) use self::fence::Fence;
use self::fence::Fences;
use self::frame::{FrameId, Header, LOCKED};
pub(crate) use self::geometry::{EXTENT, Geometry, scale, scramble};
pub(crate) use self::guard::{Exclusive, ExclusiveRun, Pin, Shared, SharedRun};
use self::hits::HitWriters;
use self::index::Index;
use self::loans::Loans;
pub(crate) use self::pool::Ceiling;
use self::pool::Pool;
use self::shard::{LockedShard, Shard};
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
    loans: Loans,
    signals: Box<[Signal]>,
    is_closed: AtomicBool,
    fences: CachePadded<Fences>,
    pool: CachePadded<Pool>,
    pub(crate) backlog: CachePadded<Backlog>,
    pub(crate) ahead: CachePadded<AheadCounts>,
    /// A frame was freed, a block cleaned, or a fence lifted.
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
            loans: Loans::default(),
            signals: (0..SIGNALS).map(|_| Signal::default()).collect(),
            is_closed: AtomicBool::new(false),
            fences: CachePadded::default(),
            pool: Pool::new(layout.reserve).into(),
            backlog: Backlog::new(layout.dirty).into(),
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
        self.pool.is_below(ceiling)
    }

    pub(crate) fn lock(&self, block: BlockId) -> LockedShard<'_> {
        self.lock_shard(self.geometry.shard_of(block))
    }

    pub(crate) fn locks(&self) -> Locks<'_> {
        Locks { table: self, held: None }
    }

    fn lock_shard(&self, number: usize) -> LockedShard<'_> {
        LockedShard::new(self, number, self.shards[number].lock())
    }

    fn try_lock_shard(&self, number: usize) -> Option<LockedShard<'_>> {
        Some(LockedShard::new(self, number, self.shards[number].try_lock()?))
    }

    fn each_shard(&self) -> impl Iterator<Item = LockedShard<'_>> {
        (0..self.shards.len()).map(|number| self.lock_shard(number))
    }

    #[inline]
    fn recall(&self, frame: FrameId) {
        self.loans.recall(frame, self.header(frame));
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
        stats.dirty_blocks = self.backlog.dirty() as u64;
        stats.readahead_blocks = self.ahead.started.load(Relaxed);
        stats.readahead_used = self.ahead.used.load(Relaxed);
        stats.readahead_wasted = self.ahead.wasted.load(Relaxed);
    }
}

/// Locks the shards of successive blocks, one at a time, and keeps a lock while it still serves.
pub(crate) struct Locks<'t> {
    table: &'t Table,
    held: Option<LockedShard<'t>>,
}

impl<'t> Locks<'t> {
    pub(crate) fn of(&mut self, block: BlockId) -> &mut LockedShard<'t> {
        let number = self.table.geometry.shard_of(block);
        self.held.take_if(|held| held.number != number);
        self.held.get_or_insert_with(|| self.table.lock_shard(number))
    }
}
