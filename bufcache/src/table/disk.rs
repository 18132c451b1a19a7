//! What the table knows of each of its disks.

use std::ops::{Range, RangeInclusive};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;

use super::budget::Budget;
use super::dirty_totals::DirtyTotals;
use super::geometry::Geometry;
use super::locked_ranges::LockedRanges;
use super::lsn::LogState;
use crate::policy::{BlockId, DiskId};
use crate::primitives::{AtomicBool, AtomicU64, AtomicUsize, Mutex};
use crate::signal::Signal;

/// Waiters on different blocks may share a signal, and then wake each other in vain.
const SIGNALS: usize = 256;

/// A [`DiskId`] is looked up in two steps of this many.
const FAN_OUT: usize = 256;

/// One disk's account. It is used again for a later disk, once nothing refers to it.
pub(crate) struct Disk {
    pub(crate) id: DiskId,
    /// The blocks that it can have, at its largest.
    pub(crate) span: Range<u64>,
    block_shift: u32,
    size: AtomicU64,
    is_closed: AtomicBool,
    /// Its blocks have left the table, and no more can come in.
    pub(super) has_left: AtomicBool,
    signals: Box<[Signal]>,
    pub(super) locked_ranges: CachePadded<LockedRanges>,
    pub(crate) dirty: CachePadded<DirtyTotals>,
    pub(crate) log: LogState,
    /// Its frames in the reserve, and those of them that were read ahead and wait for their first use.
    pub(super) reserve: AtomicUsize,
    pub(super) ahead: AtomicUsize,
    /// Its frames that its device is reading.
    loading: AtomicUsize,
    /// One of its frames was freed, a block cleaned or read, or a range unlocked.
    pub(crate) room: CachePadded<Signal>,
}

impl Disk {
    fn new(id: DiskId, blocks: u64, block_shift: u32, budget: &Arc<Budget>) -> Self {
        Self {
            id,
            span: id.first_block().0..id.first_block().0.saturating_add(blocks),
            block_shift,
            size: AtomicU64::new(0),
            is_closed: AtomicBool::new(false),
            has_left: AtomicBool::new(true),
            signals: (0..SIGNALS).map(|_| Signal::default()).collect(),
            locked_ranges: CachePadded::default(),
            dirty: DirtyTotals::new(budget).into(),
            log: LogState::default(),
            reserve: AtomicUsize::new(0),
            ahead: AtomicUsize::new(0),
            loading: AtomicUsize::new(0),
            room: CachePadded::default(),
        }
    }

    pub(super) fn start(&self, size: u64, frames: RangeInclusive<usize>) {
        self.set_size(size);
        self.dirty.set_share(frames);
        self.log.reset();
        self.is_closed.store(false, SeqCst);
        self.has_left.store(false, SeqCst);
    }

    #[inline]
    pub(crate) fn geometry(&self) -> Geometry {
        Geometry::new(self.size.load(SeqCst), self.span.start, self.block_shift)
    }

    /// The block that has this number, if the disk is open and the block is not short.
    #[inline(always)]
    pub(crate) fn whole_block(&self, number: u64) -> Option<BlockId> {
        let is_there = number < self.size.load(SeqCst) >> self.block_shift && !self.is_closed();
        is_there.then(|| BlockId(self.span.start + number))
    }

    /// The caller has a range lock on every block whose length this changes.
    pub(crate) fn set_size(&self, size: u64) {
        self.size.store(size, SeqCst);
    }

    /// Whether `block` may be given a frame.
    pub(super) fn has(&self, block: BlockId) -> bool {
        block.0 < self.geometry().blocks().end && !self.has_left()
    }

    #[inline]
    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed.load(SeqCst)
    }

    pub(crate) fn has_left(&self) -> bool {
        self.has_left.load(SeqCst)
    }

    pub(super) fn set_closed(&self, is_closed: bool) {
        self.is_closed.store(is_closed, SeqCst);
    }

    /// Notified when a frame of `block` is unlocked, or a write of it to the device ends.
    #[inline]
    pub(crate) fn signal(&self, block: BlockId) -> &Signal {
        &self.signals[block.0 as usize % SIGNALS]
    }

    /// Counts a read of this many bytes that is about to go to the device.
    pub(crate) fn begin_load(&self, bytes: u64) {
        let frames = bytes.div_ceil(1 << self.block_shift) as usize;
        self.loading.fetch_add(frames, SeqCst);
        self.dirty.budget.loading.fetch_add(frames, SeqCst);
    }

    pub(crate) fn end_load(&self, bytes: u64) {
        let frames = bytes.div_ceil(1 << self.block_shift) as usize;
        self.loading.fetch_sub(frames, SeqCst);
        self.dirty.budget.loading.fetch_sub(frames, SeqCst);
        self.room.notify();
    }

    /// Whether its reads in flight have all the frames that they may.
    pub(crate) fn is_crowded(&self) -> bool {
        self.dirty.budget.is_crowded_by(self.loading.load(SeqCst), self.dirty.reserved())
    }
}

type Row = Box<[OnceLock<Arc<Disk>>]>;

/// The accounts, which are found without a lock.
pub(super) struct Disks {
    rows: Box<[OnceLock<Row>]>,
    /// There is room for just one disk, which is so large that it needs every [`BlockId`].
    is_single: bool,
    choosing: Mutex<()>,
}

impl Disks {
    pub(super) fn new(is_single: bool) -> Self {
        let rows = (0..FAN_OUT).map(|_| OnceLock::new()).collect();
        Self { rows, is_single, choosing: Mutex::default() }
    }

    #[inline]
    pub(super) fn id_of(&self, block: BlockId) -> DiskId {
        if self.is_single { DiskId(0) } else { DiskId::of(block) }
    }

    #[inline]
    pub(super) fn of(&self, block: BlockId) -> &Arc<Disk> {
        let id = self.id_of(block).index();
        let row = self.rows[id / FAN_OUT].get();
        row.and_then(|row| row[id % FAN_OUT].get()).expect("a block has a disk")
    }

    /// An account that nobody uses, and nobody else will for as long as it is held.
    pub(super) fn vacant(&self, block_shift: u32, budget: &Arc<Budget>) -> Option<Arc<Disk>> {
        let (last, blocks) =
            if self.is_single { (0, u64::MAX) } else { (u16::MAX - 1, DiskId::BLOCKS) };
        let account = |id: DiskId| {
            let row = self.rows[id.index() / FAN_OUT]
                .get_or_init(|| (0..FAN_OUT).map(|_| OnceLock::new()).collect());
            row[id.index() % FAN_OUT]
                .get_or_init(|| Arc::new(Disk::new(id, blocks, block_shift, budget)))
        };
        // A pin may outlive its disk, and holds a reserve frame.
        let is_vacant =
            |disk: &&Arc<Disk>| Arc::strong_count(disk) == 1 && disk.reserve.load(SeqCst) == 0;
        let _choosing = self.choosing.lock();
        (0..=last).map(DiskId).map(account).find(is_vacant).cloned()
    }

    #[cfg(test)]
    pub(super) fn iter(&self) -> impl Iterator<Item = &Arc<Disk>> {
        self.rows.iter().filter_map(OnceLock::get).flatten().filter_map(OnceLock::get)
    }
}
