//! Keeping a range still while the device discards, zeroes or resizes it.
//!
//! Under a range lock no block gets a frame or moves to another, and no write or I/O starts. So
//! neither an old dirty block nor a read of old data can land after the device has changed the
//! range.

use std::ops::Range;
use std::sync::Arc;

use super::Table;
use super::disk::Disk;
use super::frame::{DIRTY, LOCKED, MAPPED, WRITING};
use crate::policy::BlockId;

/// A lock on some blocks, which holds until this is dropped.
pub(crate) struct RangeLock {
    table: Arc<Table>,
    disk: Arc<Disk>,
    range: Range<u64>,
    cached: Vec<BlockId>,
}

impl RangeLock {
    /// Locks the range, and waits for the I/O that was in flight there. It lets go of the range while
    /// it waits for a writer, which may hold a write guard and want another block too.
    pub(crate) async fn acquire(table: &Arc<Table>, disk: &Arc<Disk>, range: Range<u64>) -> Self {
        let state_of = |block| table.lock(block).state_of(block);
        let lock = loop {
            let lock = Self::insert(table, disk, range.clone());
            match lock.cached.iter().find(|&&block| state_of(block).has(LOCKED | DIRTY)) {
                None => break lock,
                Some(&block) => {
                    drop(lock);
                    table.unlocked(block).await;
                }
            }
        };
        for &block in &lock.cached {
            disk.signal(block).until(|| !state_of(block).has_any(WRITING | LOCKED)).await;
        }
        lock
    }

    fn insert(table: &Arc<Table>, disk: &Arc<Disk>, range: Range<u64>) -> Self {
        disk.locked_ranges.insert(range.clone());
        let end = range.end.min(disk.geometry().blocks().end);
        let cached = table.cached_in(&(range.start.min(end)..end));
        Self { table: Arc::clone(table), disk: Arc::clone(disk), range, cached }
    }

    pub(crate) fn is_dirty(&self, block: BlockId) -> bool {
        self.table.lock(block).state_of(block).has(DIRTY)
    }

    /// Drops the blocks in the range; the dirty ones only if the device has superseded them.
    pub(crate) fn drop_blocks(&self, with_dirty: bool) {
        self.drop_blocks_from(BlockId(0), with_dirty);
    }

    pub(crate) fn drop_blocks_from(&self, first: BlockId, with_dirty: bool) {
        for &block in self.cached.iter().filter(|&&block| block >= first) {
            self.table.lock(block).forget_block(block, with_dirty);
            self.disk.signal(block).notify();
        }
    }
}

impl Drop for RangeLock {
    fn drop(&mut self) {
        self.disk.locked_ranges.remove(&self.range);
        self.disk.room.notify();
    }
}

impl Table {
    /// The blocks of a locked range that have frames. It looks through the range or through the
    /// frames, whichever is less work.
    pub(super) fn cached_in(&self, range: &Range<u64>) -> Vec<BlockId> {
        if range.end - range.start <= self.free_list.ever_used().len() as u64 / 8 {
            let (blocks, mut locks) = (range.clone().map(BlockId), self.locks());
            return blocks.filter(|&block| locks.of(block).find(block).is_some()).collect();
        }

        // Whoever looked for a range lock just too early is done once its shard lock has been free.
        self.each_shard().for_each(drop);
        let headers = self.free_list.ever_used().map(|frame| self.header(frame));
        let mapped = headers.filter(|header| header.state().has(MAPPED));
        let mut blocks: Vec<_> =
            mapped.map(|header| header.block()).filter(|block| range.contains(&block.0)).collect();
        // The policy must hear of them in the same order either way, as it does in the simulator.
        blocks.sort_unstable();
        blocks
    }
}

impl Disk {
    pub(crate) async fn free_of_range_locks(&self) {
        self.room.until(|| self.locked_ranges.is_empty()).await;
    }

    pub(crate) async fn range_unlocked(&self, block: BlockId) {
        self.room.until(|| !self.locked_ranges.covers(block)).await;
    }
}
