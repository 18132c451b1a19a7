//! Keeping a range still while the device discards or zeroes it.
//!
//! Behind a fence no block gets a frame or moves to another, and no write or I/O starts. So neither
//! an old dirty block nor a read of old data can land after the device has changed the range.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::Table;
use super::frame::{DIRTY, LOCKED, MAPPED, WRITING};
use crate::policy::BlockId;
use crate::primitives::{AtomicUsize, RwLock};

#[derive(Default)]
pub(super) struct Fences {
    count: AtomicUsize,
    ranges: RwLock<Vec<Range<u64>>>,
}

impl Fences {
    #[inline]
    pub(super) fn covers(&self, block: BlockId) -> bool {
        self.count.load(SeqCst) > 0 && self.any_covers(block)
    }

    #[cold]
    fn any_covers(&self, block: BlockId) -> bool {
        self.ranges.read().iter().any(|range| range.contains(&block.0))
    }
}

/// A fence around some blocks, which stands until this is dropped.
pub(crate) struct Fence {
    table: Arc<Table>,
    range: Range<u64>,
    cached: Vec<BlockId>,
}

impl Fence {
    /// Raises the fence, and waits for the I/O that was in flight behind it.
    pub(crate) async fn raise(table: &Arc<Table>, range: Range<u64>) -> Self {
        table.fences.ranges.write().push(range.clone());
        table.fences.count.fetch_add(1, SeqCst);
        let mut fence = Self { table: Arc::clone(table), range, cached: Vec::new() };
        fence.cached = table.cached_in(&fence.range);

        for &block in &fence.cached {
            let is_busy = || table.lock(block).state_of(block).has_any(WRITING | LOCKED);
            table.signal(block).until(|| !is_busy()).await;
        }
        fence
    }

    /// Drops the blocks behind the fence; the dirty ones only if the device has superseded them.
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

impl Drop for Fence {
    fn drop(&mut self) {
        let fences = &self.table.fences;
        let mut ranges = fences.ranges.write();
        if let Some(place) = ranges.iter().position(|range| *range == self.range) {
            ranges.swap_remove(place);
        }
        drop(ranges);
        fences.count.fetch_sub(1, SeqCst);
        self.table.room.notify();
    }
}

impl Table {
    /// The blocks of a fenced range that have frames. It looks through the range or through the
    /// frames, whichever is less work.
    fn cached_in(&self, range: &Range<u64>) -> Vec<BlockId> {
        if range.end - range.start <= self.pool.ever_used().len() as u64 / 8 {
            let (blocks, mut locks) = (range.clone().map(BlockId), self.locks());
            return blocks.filter(|&block| locks.of(block).find(block).is_some()).collect();
        }

        // Whoever looked for a fence just too early is done once its lock has been free.
        self.each_shard().for_each(drop);
        let headers = self.pool.ever_used().map(|frame| self.header(frame));
        let mapped = headers.filter(|header| header.state().has(MAPPED));
        let mut blocks: Vec<_> =
            mapped.map(|header| header.block()).filter(|block| range.contains(&block.0)).collect();
        // The policy must hear of them in the same order either way, as it does in the simulator.
        blocks.sort_unstable();
        blocks
    }

    pub(crate) async fn free_of_fences(&self) {
        self.room.until(|| self.fences.count.load(SeqCst) == 0).await;
    }

    pub(crate) async fn unfenced(&self, block: BlockId) {
        self.room.until(|| !self.fences.covers(block)).await;
    }
}
