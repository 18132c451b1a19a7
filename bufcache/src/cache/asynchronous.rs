//! The front door for async code.

use bufcache_blockdev::Zeroing;

use super::apart::apart;
use super::{Block, BlockMut, Cache, IoOptions, OwnedBlock};
use crate::dispatch::SubmitMode;
use crate::engine::{Edit, Erase, Read, Write, erase};
use crate::{Result, Stats};

/// A [`Cache`] whose calls never block a thread on the device. It suits tokio, and needs no
/// particular runtime. A hit is ready at the first poll.
///
/// Any of its futures may be dropped. A dropped write may then have changed some of its blocks.
/// Call [`close`](Self::close) at the end, or dropping the last handle blocks while it flushes. If
/// an executor runs that drop inside a waker, the flush goes on in the background instead.
#[derive(Clone, Debug)]
pub struct AsyncCache(Cache);

impl Cache {
    /// The same cache, for async code.
    pub fn to_async(&self) -> AsyncCache {
        AsyncCache::from(self.clone())
    }
}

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
        let IoOptions { origin, advice, .. } = options;
        if self.0.engine().try_copy_hit(buffer, offset, origin) {
            return Ok(());
        }
        let mut read = Read::new(self.0.engine(), offset, buffer.len() as u64, origin, advice)?;
        let mut copy = Cache::copier(read.geometry(), buffer, offset);
        read.take_hits(&mut copy);
        read.finish(options.read_mode(), copy).await
    }

    /// Reads a range, and shows its bytes to `look`, in order. They are still in their frames, unless the
    /// range is more than the cache can pin at once, and is copied.
    pub async fn read_in_place<T>(
        &self,
        offset: u64,
        length: usize,
        options: IoOptions,
        look: impl FnOnce(&mut dyn Iterator<Item = &[u8]>) -> T,
    ) -> Result<T> {
        let IoOptions { origin, advice, .. } = options;
        let mut read = Read::new(self.0.engine(), offset, length as u64, origin, advice)?;
        let (geometry, mut blocks) = (read.geometry(), Vec::new());
        read.take_window(options.read_mode(), |frame| blocks.push(Block::new(frame, geometry)))
            .await?;
        if read.is_done() {
            blocks.sort_unstable_by_key(|block| block.frame.block());
            let start = offset as usize % geometry.block_size();
            return Ok(look(&mut Block::slices(&blocks, start..start + length)));
        }
        let mut buffer = vec![0; length];
        let mut copy = Cache::copier(geometry, &mut buffer, offset);
        blocks.into_iter().for_each(|block| copy(block.frame));
        read.finish(options.read_mode(), copy).await?;
        Ok(look(&mut std::iter::once(&buffer[..])))
    }

    /// As [`Cache::read_block`].
    pub async fn read_block(&self, number: u64) -> Result<Block<'_>> {
        self.read_block_with(number, IoOptions::new()).await
    }

    /// As [`Cache::read_block_with`].
    pub async fn read_block_with(&self, number: u64, options: IoOptions) -> Result<Block<'_>> {
        match Block::try_hit(self.0.engine(), number, options.origin) {
            Some(block) => Ok(block),
            None => self.0.load_block(number, options, options.read_mode()).await,
        }
    }

    /// As [`Cache::read_block_owned`].
    pub async fn read_block_owned(&self, number: u64) -> Result<OwnedBlock> {
        self.read_block(number).await?.pin_again(&self.0.engine().table)
    }

    /// As [`Cache::prefetch`].
    pub async fn prefetch(&self, offset: u64, length: u64) -> Result<()> {
        Read::ahead(self.0.engine(), offset, length)?.finish(SubmitMode::Queued, drop).await
    }

    /// As [`Cache::write_at`].
    pub async fn write_at(&self, data: &[u8], offset: u64) -> Result<()> {
        self.write_with(data, offset, IoOptions::new()).await
    }

    /// As [`Cache::write_with`].
    pub async fn write_with(&self, data: &[u8], offset: u64, options: IoOptions) -> Result<()> {
        let IoOptions { origin, advice, fua, .. } = options;
        let mut write =
            Write::new(self.0.engine(), offset, data.len() as u64, origin, advice, fua)?;
        if write.copy_ready(data) {
            return Ok(());
        }
        write.finish(data, SubmitMode::Queued).await
    }

    /// As [`Cache::update_block`].
    pub async fn update_block<T>(
        &self,
        number: u64,
        edit: impl FnOnce(&mut [u8]) -> T,
    ) -> Result<T> {
        BlockMut::update(&self.0, number, edit, SubmitMode::Queued).await
    }

    /// As [`Cache::write_block`].
    pub async fn write_block(&self, number: u64) -> Result<BlockMut> {
        BlockMut::lock(&self.0, number, Edit::Existing, SubmitMode::Queued).await
    }

    /// As [`Cache::new_block`].
    pub async fn new_block(&self, number: u64) -> Result<BlockMut> {
        BlockMut::lock(&self.0, number, Edit::New, SubmitMode::Queued).await
    }

    /// As [`Cache::set_size`]. It goes on to its end even if the future is dropped.
    pub async fn set_size(&self, bytes: u64) -> Result<()> {
        let cache = self.0.clone();
        apart(move || cache.set_size(bytes)).await
    }

    /// As [`Cache::discard`].
    pub async fn discard(&self, offset: u64, length: u64) -> Result<()> {
        erase(self.0.engine(), offset, length, Erase::Discard, SubmitMode::Queued).await
    }

    /// As [`Cache::write_zeroes`].
    pub async fn write_zeroes(&self, offset: u64, length: u64, how: Zeroing) -> Result<()> {
        erase(self.0.engine(), offset, length, Erase::Zero(how), SubmitMode::Queued).await
    }

    /// As [`Cache::flush`].
    pub async fn flush(&self) -> Result<()> {
        self.0.engine().flush_all(SubmitMode::Queued).await
    }

    /// As [`Cache::flush_range`].
    pub async fn flush_range(&self, offset: u64, length: u64) -> Result<()> {
        self.0.engine().flush(offset, length, SubmitMode::Queued).await
    }

    /// As [`Cache::close`].
    pub async fn close(&self) -> Result<()> {
        self.0.engine().close(SubmitMode::Queued).await?;
        self.0.0.pool.sweep(false);
        match self.0.0.tier.clone() {
            Some(tier) => Ok(tier.close_apart().await?),
            None => Ok(()),
        }
    }
}
