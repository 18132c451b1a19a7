//! The front door for async code.

use bufcache_blockdev::Zeroing;

use super::{Block, Cache, IoOptions, copy_out};
use crate::engine::{Call, Erase, Mode};
use crate::policy::Origin;
use crate::{Result, Stats};

/// A [`Cache`] whose calls never block a thread on the device. It suits tokio, and needs no
/// particular runtime. A hit is ready at the first poll.
///
/// Any of its futures may be dropped. A dropped write may then have changed some of its blocks.
/// Call [`close`](Self::close) at the end, or dropping the last handle blocks while it flushes.
#[derive(Clone, Debug)]
pub struct AsyncCache(Cache);

impl From<Cache> for AsyncCache {
    fn from(cache: Cache) -> Self {
        Self(cache)
    }
}

impl AsyncCache {
    /// The same cache, for its blocking calls and those that never wait.
    pub fn blocking(&self) -> &Cache {
        &self.0
    }

    /// As [`Cache::size`].
    pub fn size(&self) -> u64 {
        self.0.size()
    }

    /// As [`Cache::stats`].
    pub fn stats(&self) -> Stats {
        self.0.stats()
    }

    /// As [`Cache::read_at`].
    pub async fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.read_with(buffer, offset, IoOptions::new()).await
    }

    /// As [`Cache::read_with`].
    pub async fn read_with(
        &self,
        buffer: &mut [u8],
        offset: u64,
        options: IoOptions,
    ) -> Result<()> {
        let engine = self.0.engine();
        if engine.copy_unobserved(buffer, offset, options.origin) {
            return Ok(());
        }
        let _timer = engine.time(Call::Read, buffer.len());
        let mut cursor = engine.begin(offset, buffer.len() as u64, options.origin)?;
        let mut copy = copy_out(engine, cursor.bytes.clone(), buffer);
        engine.read_hits(&mut cursor, &mut copy);
        if cursor.is_done() {
            return Ok(());
        }
        let mode = if options.alone { Mode::Queued } else { Mode::Gathered };
        engine.read_rest(cursor, mode, copy).await
    }

    /// As [`Cache::read_block`].
    pub async fn read_block(&self, number: u64) -> Result<Block<'_>> {
        let engine = self.0.engine();
        if let Some(bytes) = engine.read_unobserved(number) {
            return Ok(Block(bytes));
        }
        let _timer = engine.time(Call::Read, engine.geometry().block_size());
        let cursor = engine.begin(engine.offset_of(number), 1, Origin::default())?;
        match engine.read_hit(&cursor) {
            Some(bytes) => Ok(Block(bytes)),
            None => engine.read_one(cursor, Mode::Gathered).await.map(Block),
        }
    }

    /// As [`Cache::prefetch`].
    pub async fn prefetch(&self, offset: u64, length: u64) -> Result<()> {
        let engine = self.0.engine();
        engine.read_rest(engine.begin(offset, length, Origin::default())?, Mode::Queued, drop).await
    }

    /// As [`Cache::write_at`].
    pub async fn write_at(&self, data: &[u8], offset: u64) -> Result<()> {
        self.write_with(data, offset, IoOptions::new()).await
    }

    /// As [`Cache::write_with`].
    pub async fn write_with(&self, data: &[u8], offset: u64, options: IoOptions) -> Result<()> {
        let engine = self.0.engine();
        let _timer = engine.time(Call::Write, data.len());
        let mut cursor = engine.begin_change(offset, data.len() as u64, options.origin)?;
        engine.write_ready(&mut cursor, data);
        engine.write_rest(cursor, data, options.fua, Mode::Queued).await
    }

    /// As [`Cache::update_block`].
    pub async fn update_block<T>(
        &self,
        number: u64,
        edit: impl FnOnce(&mut [u8]) -> T,
    ) -> Result<T> {
        let engine = self.0.engine();
        let _timer = engine.time(Call::Write, engine.geometry().block_size());
        let cursor = engine.begin_change(engine.offset_of(number), 1, Origin::default())?;
        engine.update(cursor, edit, Mode::Queued).await
    }

    /// As [`Cache::discard`].
    pub async fn discard(&self, offset: u64, length: u64) -> Result<()> {
        self.0.engine().erase(offset, length, Erase::Discard, Mode::Queued).await
    }

    /// As [`Cache::write_zeroes`].
    pub async fn write_zeroes(&self, offset: u64, length: u64, how: Zeroing) -> Result<()> {
        self.0.engine().erase(offset, length, Erase::Zero(how), Mode::Queued).await
    }

    /// As [`Cache::flush`].
    pub async fn flush(&self) -> Result<()> {
        self.flush_range(0, self.size()).await
    }

    /// As [`Cache::flush_range`].
    pub async fn flush_range(&self, offset: u64, length: u64) -> Result<()> {
        let engine = self.0.engine();
        let _timer = engine.time(Call::Flush, 0);
        engine.flush(engine.begin(offset, length, Origin::default())?.bytes, Mode::Queued).await
    }

    /// As [`Cache::close`].
    pub async fn close(&self) -> Result<()> {
        self.0.engine().close(Mode::Queued).await
    }
}
