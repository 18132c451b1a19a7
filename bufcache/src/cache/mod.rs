//! The front door: [`Cache`], for callers that block.

mod asynchronous;
mod block;
mod builder;
mod steering;
#[cfg(all(test, not(shuttle)))]
mod tests;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bufcache_blockdev::{Extent, Zeroing};

pub use self::asynchronous::AsyncCache;
pub use self::block::Block;
pub use self::builder::Builder;
use crate::engine::{Background, Call, Engine, Erase, Mode};
use crate::policy::Origin;
use crate::table::Shared;
use crate::{Error, Result, Stats};

/// A cache in front of one device. Clones share it, and any number of threads may call at once.
///
/// - A read returns the latest finished write. Each block of a write changes at once, but a write
///   that spans blocks may be seen in part while it runs.
/// - Offsets and lengths are free. A request that reaches past the end fails and changes nothing.
/// - A write is durable once a [`flush`](Self::flush) that began after it has succeeded.
///
/// Dropping the last clone flushes too, but can only log a failure; [`close`](Self::close) tells.
#[derive(Clone)]
pub struct Cache(Arc<Owner>);

struct Owner {
    engine: Arc<Engine>,
    /// Absent in tests that step the writer themselves.
    _background: Option<Background>,
}

impl Drop for Owner {
    fn drop(&mut self) {
        if let Err(error) = self.engine.block_on(self.engine.close(Mode::Blocking)) {
            tracing::error!(%error, "the cache was dropped with changes that are not durable");
        }
    }
}

/// What can be said about one read or write beyond its bytes.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct IoOptions {
    fua: bool,
    alone: bool,
    origin: Origin,
}

impl IoOptions {
    /// An ordinary request.
    pub fn new() -> Self {
        Self::default()
    }

    /// Force unit access: the write is durable when it returns. A read ignores this.
    pub fn fua(mut self, fua: bool) -> Self {
        self.fua = fua;
        self
    }

    /// An async read that misses first lets the other ready tasks run, so that their misses share a
    /// system call. With `alone` it starts at once, which suits a thread that has no such tasks.
    pub fn alone(mut self, alone: bool) -> Self {
        self.alone = alone;
        self
    }

    /// Who makes the request, for a policy that tells programs and files apart.
    pub fn origin(mut self, origin: Origin) -> Self {
        self.origin = origin;
        self
    }
}

impl Cache {
    /// Starts from the default settings.
    pub fn builder() -> Builder {
        Builder::default()
    }

    fn start(engine: Engine) -> Result<Self> {
        let engine = Arc::new(engine);
        let background = Background::start(&engine).map_err(Error::Resources)?;
        Ok(Self(Arc::new(Owner { engine, _background: Some(background) })))
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        &self.0.engine
    }

    /// The same cache, for async code.
    pub fn to_async(&self) -> AsyncCache {
        AsyncCache::from(self.clone())
    }

    /// The size of the device in bytes.
    pub fn size(&self) -> u64 {
        self.engine().geometry().size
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
        if self.engine().copy_unobserved(buffer, offset, options.origin) {
            return Ok(());
        }
        self.read_in_full(buffer, offset, options)
    }

    fn read_in_full(&self, buffer: &mut [u8], offset: u64, options: IoOptions) -> Result<()> {
        let engine = self.engine();
        let _timer = engine.time(Call::Read, buffer.len());
        let mut cursor = engine.begin(offset, buffer.len() as u64, options.origin)?;
        let mut copy = copy_out(engine, cursor.bytes.clone(), buffer);
        engine.read_hits(&mut cursor, &mut copy);
        if cursor.is_done() {
            return Ok(());
        }
        engine.block_on(engine.read_rest(cursor, Mode::Blocking, copy))
    }

    /// Pins block `number`, and lends its bytes without a copy.
    #[inline]
    pub fn read_block(&self, number: u64) -> Result<Block<'_>> {
        match self.engine().read_unobserved(number) {
            Some(bytes) => Ok(Block(bytes)),
            None => self.read_block_in_full(number),
        }
    }

    fn read_block_in_full(&self, number: u64) -> Result<Block<'_>> {
        let engine = self.engine();
        let _timer = engine.time(Call::Read, engine.geometry().block_size());
        let cursor = engine.begin(engine.offset_of(number), 1, Origin::default())?;
        match engine.read_hit(&cursor) {
            Some(bytes) => Ok(Block(bytes)),
            None => engine.block_on(engine.read_one(cursor, Mode::Blocking)).map(Block),
        }
    }

    /// Appends every block that the range touches to `blocks`, if all can be had without waiting.
    /// Otherwise it returns `false`, and nothing has been appended or counted.
    pub fn try_read_blocks<'c>(
        &'c self,
        offset: u64,
        length: u64,
        blocks: &mut Vec<Block<'c>>,
    ) -> Result<bool> {
        let cursor = self.engine().begin(offset, length, Origin::default())?;
        let mut timer = self.engine().time(Call::Read, length as usize);
        let is_read = self.engine().read_only_hits(&cursor, blocks);
        if !is_read {
            timer.cut_short(0);
        }
        Ok(is_read)
    }

    /// Brings a range into the cache, as a read of it would.
    pub fn prefetch(&self, offset: u64, length: u64) -> Result<()> {
        let engine = self.engine();
        let cursor = engine.begin(offset, length, Origin::default())?;
        engine.block_on(engine.read_rest(cursor, Mode::Blocking, drop))
    }

    /// Writes all of `data` at `offset`. If the device fails, part of it may have been written.
    #[inline]
    pub fn write_at(&self, data: &[u8], offset: u64) -> Result<()> {
        self.write_with(data, offset, IoOptions::new())
    }

    /// [`write_at`](Self::write_at), with options.
    pub fn write_with(&self, data: &[u8], offset: u64, options: IoOptions) -> Result<()> {
        let engine = self.engine();
        let _timer = engine.time(Call::Write, data.len());
        let mut cursor = engine.begin_change(offset, data.len() as u64, options.origin)?;
        engine.write_ready(&mut cursor, data);
        if cursor.is_done() && engine.ends_in_memory(options.fua) {
            return Ok(());
        }
        engine.block_on(engine.write_rest(cursor, data, options.fua, Mode::Blocking))
    }

    /// Writes as much of `data` as can be written without waiting, and returns how much that is.
    /// Only write-back mode ever can.
    pub fn try_write_at(&self, data: &[u8], offset: u64) -> Result<usize> {
        let engine = self.engine();
        let mut cursor = engine.begin_change(offset, data.len() as u64, Origin::default())?;
        let mut timer = engine.time(Call::Write, data.len());
        let done =
            if engine.ends_in_memory(false) { engine.write_ready(&mut cursor, data) } else { 0 };
        if done < data.len() {
            timer.cut_short(done);
        }
        Ok(done)
    }

    /// Lets `edit` change block `number` in place, as one atomic write. Others who want the block
    /// wait meanwhile, so `edit` should be brief, and must not call this cache.
    pub fn update_block<T>(&self, number: u64, edit: impl FnOnce(&mut [u8]) -> T) -> Result<T> {
        let engine = self.engine();
        let _timer = engine.time(Call::Write, engine.geometry().block_size());
        let cursor = engine.begin_change(engine.offset_of(number), 1, Origin::default())?;
        engine.block_on(engine.update(cursor, edit, Mode::Blocking))
    }

    /// Gives up a range, with its unwritten changes. Files and memory then read as zeros there;
    /// other devices may keep what they had.
    pub fn discard(&self, offset: u64, length: u64) -> Result<()> {
        let engine = self.engine();
        engine.block_on(engine.erase(offset, length, Erase::Discard, Mode::Blocking))
    }

    /// Makes a range read as zeros, without moving them through the cache.
    pub fn write_zeroes(&self, offset: u64, length: u64, how: Zeroing) -> Result<()> {
        let engine = self.engine();
        engine.block_on(engine.erase(offset, length, Erase::Zero(how), Mode::Blocking))
    }

    /// Makes every finished write, discard and zeroing durable.
    pub fn flush(&self) -> Result<()> {
        self.flush_range(0, self.size())
    }

    /// Makes the finished changes to one range durable, and leaves other dirty blocks for later.
    pub fn flush_range(&self, offset: u64, length: u64) -> Result<()> {
        let engine = self.engine();
        let _timer = engine.time(Call::Flush, 0);
        let cursor = engine.begin(offset, length, Origin::default())?;
        engine.block_on(engine.flush(cursor.bytes, Mode::Blocking))
    }

    /// Tells whether the first part of a range is a hole, and how long that part is. Dirty blocks
    /// count as data. Successive parts may be of the same kind.
    pub fn extent(&self, offset: u64, length: u64) -> Result<Extent> {
        self.engine().extent(&self.engine().begin(offset, length, Origin::default())?)
    }

    /// The counters as they stand. This works on a closed cache too.
    pub fn stats(&self) -> Stats {
        self.engine().stats()
    }

    /// Flushes, and frees the image for others. Later requests fail, through every clone.
    ///
    /// If the flush fails, the cache stays open and keeps its data, and this can be tried again.
    pub fn close(&self) -> Result<()> {
        self.engine().block_on(self.engine().close(Mode::Blocking))
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Cache").field("device", &self.describe_device()).finish_non_exhaustive()
    }
}

/// Copies each block's share of the request `bytes` to its place in `buffer`.
#[inline]
fn copy_out<'e>(
    engine: &'e Engine,
    bytes: Range<u64>,
    buffer: &mut [u8],
) -> impl FnMut(Shared<'e>) {
    move |block| {
        let (in_block, in_request) = engine.geometry().overlap(block.block(), &bytes);
        buffer[in_request].copy_from_slice(&block[in_block]);
    }
}
