//! The frame table: which block is in which frame, and who may do what with it. It does no I/O.
//!
//! - It serves any number of disks. A [`BlockId`] names the disk and the block on it.
//! - A block has at most one mapped frame, and that frame holds the block's latest bytes.
//! - Bytes are reached only through the guards of [`guard`]. A hit takes one without a lock.
//! - Everything else about a block changes under its shard's lock, which is never held across I/O,
//!   a copy, a wake-up or another shard's lock.
//! - A block keeps a frame for as long as it is pinned, locked, dirty or being written, even after
//!   the policy has evicted it; see [`free_list`].

mod arena;
mod budget;
#[cfg(test)]
mod check;
mod claim;
mod dirty;
mod dirty_totals;
mod disk;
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
mod lsn;
mod membership;
mod pieces;
mod prefault;
mod range_lock;
mod reshape;
mod run;
mod shard;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crossbeam_utils::CachePadded;

use self::arena::{Arena, Zeroed};
use self::budget::Budget;
pub(crate) use self::budget::DirtyRule;
pub(crate) use self::claim::{Blocked, Change, Need};
pub(crate) use self::dirty::{Cleaning, SCAN_STEP, surroundings};
pub(crate) use self::dirty_totals::Epoch;
pub(crate) use self::disk::Disk;
use self::disk::Disks;
use self::frame::{FrameId, Header, LOCKED};
pub(crate) use self::free_list::Ceiling;
use self::free_list::FreeList;
use self::geometry::Striping;
pub(crate) use self::geometry::{Geometry, scale, scramble};
pub(crate) use self::guard::{ExclusiveGuard, Pin, SharedGuard};
use self::hazard::HazardPointers;
use self::hit_log::PerThread;
use self::index::Index;
pub(crate) use self::locked::Keep;
pub(crate) use self::range_lock::RangeLock;
pub(crate) use self::reshape::Trimmed;
pub(crate) use self::run::{ExclusiveRun, SharedRun};
use self::shard::Shard;
use crate::policy::{BlockId, Shares};
use crate::primitives::{AtomicU64, Mutex, ThreadLocal};

/// Links that a lookup without the lock follows before it gives up.
const LONGEST_GUESS: usize = 16;

/// The sizes of a table, in frames.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub(crate) block_size: usize,
    pub(crate) shards: usize,
    pub(crate) capacity: usize,
    /// The capacity that it should be able to grow to. This costs only address space.
    pub(crate) most_capacity: usize,
    pub(crate) reserve: usize,
    pub(crate) dirty: DirtyRule,
    /// Hits take the lock and skip the logs, so the policy sees all threads' in their true order.
    pub(crate) orders_hits: bool,
    /// It is for one disk that is too large to have others beside it.
    pub(crate) is_single: bool,
    /// Even its first disk must leave room for others.
    pub(crate) is_for_many: bool,
}

/// One shard's part of `capacity`.
pub(crate) fn share_of(capacity: usize, shards: usize, shard: usize) -> usize {
    capacity / shards + usize::from(shard < capacity % shards)
}

/// What became of the blocks that were read ahead, of all disks.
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
    pub(crate) block_size: usize,
    striping: Striping,
    arena: Arena,
    headers: Zeroed<Header>,
    index: Index,
    shards: Box<[CachePadded<Mutex<Shard>>]>,
    threads: ThreadLocal<CachePadded<PerThread>, 0>,
    orders_hits: bool,
    hazards: HazardPointers,
    disks: Disks,
    /// The blocks that frames are provided for. It is at least the number that the disks have.
    provided: AtomicU64,
    pub(crate) budget: Arc<Budget>,
    free_list: CachePadded<FreeList>,
    pub(crate) ahead: CachePadded<AheadCounts>,
}

impl Table {
    /// An empty table, with a policy for each shard.
    pub(crate) fn new(layout: &Layout, policies: Vec<Shares>) -> io::Result<Self> {
        let Layout { block_size, shards, .. } = *layout;
        let map = |capacity: usize| {
            let frames = capacity + layout.reserve;
            let arena = Arena::new(frames, block_size)?;
            io::Result::Ok((arena, Zeroed::new(frames)?, Index::new(frames, shards)?))
        };
        let (arena, headers, index) =
            map(layout.most_capacity).or_else(|_| map(layout.capacity))?;
        let shard = |(number, policy)| {
            Mutex::new(Shard::new(policy, share_of(layout.capacity, shards, number)))
        };
        let table = Self {
            block_size,
            striping: Striping::new(shards),
            arena,
            headers,
            index,
            shards: policies.into_iter().enumerate().map(shard).map(CachePadded::new).collect(),
            threads: ThreadLocal::default(),
            orders_hits: layout.orders_hits,
            hazards: HazardPointers::default(),
            disks: Disks::new(layout.is_single),
            provided: AtomicU64::new(0),
            budget: Arc::new(Budget::new(layout.capacity, layout.dirty, layout.is_for_many)),
            free_list: FreeList::new(layout.reserve).into(),
            ahead: CachePadded::default(),
        };
        table.set_capacity(layout.capacity);
        Ok(table)
    }

    pub(crate) fn shards(&self) -> usize {
        self.shards.len()
    }

    #[inline]
    pub(crate) fn disk(&self, block: BlockId) -> &Disk {
        self.disks.of(block)
    }

    #[inline]
    fn header(&self, frame: FrameId) -> &Header {
        &self.headers[frame.index()]
    }

    #[inline(always)]
    fn entry(&self, block: BlockId) -> usize {
        self.index.entry(self.striping.place_of(block), block)
    }

    #[inline(always)]
    fn find_quickly(&self, block: BlockId) -> Option<FrameId> {
        let mut chain = self.index.chain(self.entry(block)).take(LONGEST_GUESS);
        chain.find(|&frame| self.header(frame).block() == block)
    }

    /// A guess, made without a lock, at whether `block` has a frame.
    pub(crate) fn seems_cached(&self, block: BlockId) -> bool {
        self.find_quickly(block).is_some()
    }

    pub(crate) async fn unlocked(&self, block: BlockId) {
        let signal = self.disk(block).signal(block);
        signal.until(|| !self.lock(block).state_of(block).has(LOCKED)).await;
    }

    /// What the disk of `block` may bring the reserve to, where one that is alone may reach
    /// `ceiling`. Among others, it gets at most half of what they and read-ahead leave.
    fn ceiling_for(&self, block: BlockId, ceiling: Ceiling) -> Ceiling {
        if !self.budget.is_shared() {
            return ceiling;
        }
        let Disk { reserve, ahead, .. } = self.disk(block);
        ceiling.less(reserve.load(SeqCst).saturating_sub(ahead.load(Relaxed)))
    }

    fn long_term(&self, block: BlockId) -> Ceiling {
        self.ceiling_for(block, self.free_list.long_term())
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
}
