//! The front door: [`Cache`], for callers that block.

mod apart;
#[cfg(feature = "tokio")]
mod async_cursor;
mod asynchronous;
mod block;
mod block_mut;
mod builder;
mod cursor;
mod disk_options;
#[cfg(all(test, feature = "shuttle"))]
mod interleavings;
mod options;
mod owner;
mod pool;
mod pool_builder;
mod reconfigure;
#[cfg(test)]
mod rig;
mod stack;
#[cfg(all(test, not(feature = "shuttle")))]
mod tests;

use std::fmt;
use std::sync::Arc;

use bufcache_blockdev::{Extent, Zeroing};

#[cfg(feature = "tokio")]
pub use self::async_cursor::AsyncCursor;
pub use self::asynchronous::AsyncCache;
pub use self::block::{Block, OwnedBlock};
pub use self::block_mut::BlockMut;
pub use self::builder::Builder;
pub use self::cursor::Cursor;
pub use self::disk_options::DiskOptions;
pub use self::options::IoOptions;
use self::owner::Owner;
pub use self::pool::Pool;
pub use self::pool_builder::PoolBuilder;
use crate::dispatch::SubmitMode;
use crate::engine::{Engine, Erase, Read, Write, erase};
use crate::policy::Origin;
use crate::table::{Geometry, SharedGuard};
use crate::tier::Tier;
use crate::{Advice, Result, Stats};

/// A cache in front of one device, in a [`Pool`] of its own or with others. Clones share it, and any number of threads may call at once.
///
/// - A read returns the latest finished write. Each block of a write changes at once, but a write
///   that spans blocks may be seen in part while it runs.
/// - Offsets and lengths are free. A request that reaches past the end fails and changes nothing.
/// - A write is durable once a [`flush`](Self::flush) that began after it has succeeded.
///
/// Dropping the last clone flushes too, but can only log a failure; [`close`](Self::close) tells.
/// Inside a waker that a cache has called, the drop returns at once and flushes in the background.
#[derive(Clone)]
pub struct Cache(Arc<Owner>);

impl Cache {
    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        &self.0.engine
    }

    /// Runs the part of a request that may wait. The future is made here, so that its state takes no
    /// room on the stack of a hit.
    #[inline(never)]
    fn wait_for<F: Future>(&self, rest: impl FnOnce() -> F) -> F::Output {
        self.engine().block_on(rest())
    }

    /// Copies each block's share of a read at `offset` to its place in `buffer`.
    #[inline(always)]
    fn copier<'c>(
        geometry: Geometry,
        buffer: &mut [u8],
        offset: u64,
    ) -> impl FnMut(SharedGuard<'c>) {
        let bytes = offset..offset + buffer.len() as u64;
        #[inline(always)]
        move |block| {
            let (in_block, in_request) = geometry.overlap(block.block(), &bytes);
            buffer[in_request].copy_from_slice(&block[in_block]);
        }
    }

    /// The size of the device in bytes.
    pub fn size(&self) -> u64 {
        self.engine().geometry().size
    }

    /// The bytes of data that the policy can keep, for all the disks of the pool together.
    pub fn capacity(&self) -> u64 {
        self.engine().pool.capacity()
    }

    /// The size of a block in bytes.
    pub fn block_size(&self) -> usize {
        self.engine().geometry().block_size()
    }

    /// Whether changes are refused, by choice or because the device refuses them.
    pub fn is_read_only(&self) -> bool {
        self.engine().plan.is_read_only
    }

    /// What the device is and how it is reached, in words.
    pub fn describe_device(&self) -> &str {
        &self.engine().plan.device
    }

    /// Fills `buffer` from `offset`.
    #[inline]
    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.read_with(buffer, offset, IoOptions::new())
    }

    /// [`read_at`](Self::read_at), with options.
    #[inline]
    pub fn read_with(&self, buffer: &mut [u8], offset: u64, options: IoOptions) -> Result<()> {
        if self.engine().try_copy_hit(buffer, offset, options.origin) {
            return Ok(());
        }
        self.read_any(buffer, offset, options)
    }

    #[inline(never)]
    fn read_any(&self, buffer: &mut [u8], offset: u64, options: IoOptions) -> Result<()> {
        let IoOptions { origin, advice, .. } = options;
        let mut read = Read::new(self.engine(), offset, buffer.len() as u64, origin, advice)?;
        let mut copy = Self::copier(read.geometry(), buffer, offset);
        read.take_hits(&mut copy);
        if read.is_done() {
            return Ok(());
        }
        self.wait_for(|| read.finish(SubmitMode::Blocking, copy))
    }

    /// Pins block `number`, and gives its bytes without a copy.
    #[inline(always)]
    pub fn read_block(&self, number: u64) -> Result<Block<'_>> {
        self.read_block_with(number, IoOptions::new())
    }

    /// [`read_block`](Self::read_block), with options.
    #[inline(always)]
    pub fn read_block_with(&self, number: u64, options: IoOptions) -> Result<Block<'_>> {
        match Block::try_hit(self.engine(), number, options.origin) {
            Some(block) => Ok(block),
            None => self.wait_for(|| self.load_block(number, options, SubmitMode::Blocking)),
        }
    }

    async fn load_block(
        &self,
        number: u64,
        options: IoOptions,
        mode: SubmitMode,
    ) -> Result<Block<'_>> {
        let read = Read::of_block(self.engine(), number, options.origin, options.advice)?;
        let geometry = read.geometry();
        Ok(Block::new(read.finish_block(mode).await?, geometry))
    }

    /// [`read_block`](Self::read_block), for a pin that borrows nothing.
    pub fn read_block_owned(&self, number: u64) -> Result<OwnedBlock> {
        self.read_block(number)?.pin_again(&self.engine().table)
    }

    /// Appends every block that the range touches to `blocks`, if all can be had without waiting.
    /// Otherwise it returns `false`, and nothing has been appended or counted.
    pub fn try_read_blocks<'c>(
        &'c self,
        offset: u64,
        length: u64,
        blocks: &mut Vec<Block<'c>>,
    ) -> Result<bool> {
        let (engine, origin) = (self.engine(), Origin::default());
        let push = |frame, _| blocks.push(Block::whole(frame));
        if engine.try_hit(offset, length.try_into().unwrap_or(0), origin, push) {
            return Ok(true);
        }
        let read = Read::new(engine, offset, length, origin, Advice::Normal)?;
        let geometry = read.geometry();
        Ok(read.all_hits(blocks, |frame| Block::new(frame, geometry), |block| &block.frame))
    }

    /// Brings a range into the cache, as a read of it would.
    pub fn prefetch(&self, offset: u64, length: u64) -> Result<()> {
        let read = Read::ahead(self.engine(), offset, length)?;
        self.wait_for(|| read.finish(SubmitMode::Blocking, drop))
    }

    /// Starts to bring a range into the cache, and returns at once. It leaves out what it cannot start
    /// without waiting, and all beyond half of the capacity.
    pub fn start_prefetch(&self, offset: u64, length: u64) -> Result<()> {
        Read::ahead(self.engine(), offset, length).map(Read::start)
    }

    /// Writes all of `data` at `offset`. If the device fails, part of it may have been written.
    #[inline]
    pub fn write_at(&self, data: &[u8], offset: u64) -> Result<()> {
        self.write_with(data, offset, IoOptions::new())
    }

    /// [`write_at`](Self::write_at), with options.
    pub fn write_with(&self, data: &[u8], offset: u64, options: IoOptions) -> Result<()> {
        let IoOptions { origin, advice, fua, .. } = options;
        let mut write = Write::new(self.engine(), offset, data.len() as u64, origin, advice, fua)?;
        if write.copy_ready(data) {
            return Ok(());
        }
        self.wait_for(|| write.finish(data, SubmitMode::Blocking))
    }

    /// Writes as much of `data` as can be written without waiting, and returns how much that is.
    /// Only write-back mode ever can.
    pub fn try_write_at(&self, data: &[u8], offset: u64) -> Result<usize> {
        let (length, origin) = (data.len() as u64, Origin::default());
        let write = Write::new(self.engine(), offset, length, origin, Advice::Normal, false)?;
        Ok(write.without_waiting(data))
    }

    /// The lowest [log sequence number](BlockMut::set_lsn) of any change that is not durable yet: where
    /// a recovery would have to start. A change that the device has taken counts until the next
    /// flush. A [flush of an empty range](Self::flush_range) will do for that, and writes nothing.
    pub fn oldest_dirty_lsn(&self) -> Option<u64> {
        self.engine().table.oldest_lsn(&self.engine().disk)
    }

    /// Gives up a range, with its unwritten changes. The device may ignore that, so the range may
    /// then read as zeros or as older data. Use [`write_zeroes`](Self::write_zeroes) to get zeros.
    pub fn discard(&self, offset: u64, length: u64) -> Result<()> {
        self.wait_for(|| erase(self.engine(), offset, length, Erase::Discard, SubmitMode::Blocking))
    }

    /// Makes a range read as zeros, without moving them through the cache.
    pub fn write_zeroes(&self, offset: u64, length: u64, how: Zeroing) -> Result<()> {
        self.wait_for(|| {
            erase(self.engine(), offset, length, Erase::Zero(how), SubmitMode::Blocking)
        })
    }

    /// Makes every finished write, discard and zeroing durable.
    pub fn flush(&self) -> Result<()> {
        self.wait_for(|| self.engine().flush_all(SubmitMode::Blocking))
    }

    /// Makes the finished changes to one range durable, and leaves other dirty blocks for later.
    pub fn flush_range(&self, offset: u64, length: u64) -> Result<()> {
        self.wait_for(|| self.engine().flush(offset, length, SubmitMode::Blocking))
    }

    /// Writes the dirty blocks of a range to the device now, and so shortens a later flush. It makes
    /// nothing durable.
    pub fn write_out(&self, offset: u64, length: u64) -> Result<()> {
        self.wait_for(|| self.engine().write_out(offset, length, SubmitMode::Blocking))
    }

    /// Tells whether the first part of a range is a hole, and how long that part is. Dirty blocks
    /// count as data. Successive parts may be of the same kind.
    pub fn extent(&self, offset: u64, length: u64) -> Result<Extent> {
        self.engine().extent(offset, length)
    }

    /// This disk's counters as they stand, with the pool's settings. It works on a closed cache too.
    pub fn stats(&self) -> Stats {
        let (engine, ssd) = (self.engine(), self.tier().map(Tier::stats));
        let mut stats = Stats { write_mode: engine.write_mode(), ssd, ..Stats::default() };
        engine.add_stats(&mut stats);
        engine.pool.add_stats(&mut stats);
        stats
    }

    /// The [SSD tier](Builder::ssd), if there is one.
    pub fn tier(&self) -> Option<&Tier> {
        self.0.tier.as_deref()
    }

    /// Flushes, and frees the image for others and the memory for the pool's other disks. Later
    /// requests fail, through every clone.
    ///
    /// If the flush fails, the cache stays open and keeps its data, and this can be tried again.
    /// An SSD tier is then [drained and closed](Tier::close).
    pub fn close(&self) -> Result<()> {
        self.wait_for(|| self.engine().close(SubmitMode::Blocking))?;
        self.0.pool.sweep(false);
        Ok(self.tier().map_or(Ok(()), Tier::close)?)
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Cache").field("device", &self.describe_device()).finish_non_exhaustive()
    }
}
