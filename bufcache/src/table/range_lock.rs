//! Keeping a range still while the device discards or zeroes it.
//!
//! Under a range lock no block gets a frame or moves to another, and no write or I/O starts. So
//! neither an old dirty block nor a read of old data can land after the device has changed the
//! range.

use std::ops::Range;
use std::sync::Arc;

use super::Table;
use super::frame::{DIRTY, LOCKED, MAPPED, WRITING};
use crate::policy::BlockId;

/// A lock on some blocks, which holds until this is dropped.
pub(crate) struct RangeLock {
    table: Arc<Table>,
    range: Range<u64>,
    cached: Vec<BlockId>,
}

impl RangeLock {
    /// Locks the range, and waits for the I/O that was in flight there.
    pub(crate) async fn acquire(table: &Arc<Table>, range: Range<u64>) -> Self {
        table.locked_ranges.insert(range.clone());
        let mut lock = Self { table: Arc::clone(table), range, cached: Vec::new() };
        lock.cached = table.cached_in(&lock.range);

        for &block in &lock.cached {
            let is_busy = || table.lock(block).state_of(block).has_any(WRITING | LOCKED);
            table.signal(block).until(|| !is_busy()).await;
        }
        lock
    }

    /// Drops the blocks in the range; the dirty ones only if the device has superseded them.
    pub(crate) fn drop_blocks(&self, with_dirty: bool) {
        for &block in &self.cached {
            let mut locked = self.table.lock(block);
            if let Some(frame) = locked.find(block)
                && (with_dirty || !self.table.header(frame).state().has(DIRTY))
            {
                locked.forget(frame);
            }
            drop(locked);
            self.table.signal(block).notify();
        }
    }
}

impl Drop for RangeLock {
    fn drop(&mut self) {
        self.table.locked_ranges.remove(&self.range);
        self.table.room.notify();
    }
}

impl Table {
    /// The blocks of a locked range that have frames. It looks through the range or through the
    /// frames, whichever is less work.
    fn cached_in(&self, range: &Range<u64>) -> Vec<BlockId> {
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

    pub(crate) async fn free_of_range_locks(&self) {
        self.room.until(|| self.locked_ranges.is_empty()).await;
    }

    pub(crate) async fn range_unlocked(&self, block: BlockId) {
        self.room.until(|| !self.locked_ranges.covers(block)).await;
    }
}
