//! A block that is changed in place.

use std::fmt;
use std::ops::{Deref, DerefMut};

use super::Cache;
use crate::Result;
use crate::dispatch::SubmitMode;
use crate::engine::{Edit, Write};
use crate::policy::BlockId;
use crate::table::ExclusiveRun;

/// A write guard: the sole right to change a block, which it dereferences to. The change takes
/// effect as one atomic write when the guard is dropped, and reaches the device in the background
/// whatever the write mode.
///
/// - A block whose bytes are then as they were, and that was given no number, stays clean.
/// - If the thread panics, the bytes are put back.
/// - It is a lock. Other requests for the block wait for it, and so do a flush and a close of its
///   disk. Those who had pinned the block before go on seeing the old bytes.
///
/// It borrows nothing, so it can be kept in a struct or held across an `await`.
pub struct BlockMut {
    frame: ExclusiveRun,
    block: BlockId,
    length: usize,
    /// The bytes as they were before they were first borrowed for a change.
    before: Option<Box<[u8]>>,
    /// It was clean, and has been given no number.
    may_stay_clean: bool,
    /// It was taken during a panic, which so is no reason to undo its change.
    was_panicking: bool,
    cache: Cache,
}

impl Cache {
    /// Lets `edit` change block `number` in place, as one atomic write. Others who want the block
    /// wait meanwhile, so `edit` should be brief, and must not call this cache. If it panics, the
    /// block stays as it was.
    pub fn update_block<T>(&self, number: u64, edit: impl FnOnce(&mut [u8]) -> T) -> Result<T> {
        self.wait_for(|| BlockMut::update(self, number, edit, SubmitMode::Blocking))
    }

    /// Locks block `number` for a change in place. It is read first if it is not cached.
    pub fn write_block(&self, number: u64) -> Result<BlockMut> {
        self.wait_for(|| BlockMut::lock(self, number, Edit::Existing, SubmitMode::Blocking))
    }

    /// The same for a block whose bytes do not matter. It is not read, and becomes zeros.
    pub fn new_block(&self, number: u64) -> Result<BlockMut> {
        self.wait_for(|| BlockMut::lock(self, number, Edit::New, SubmitMode::Blocking))
    }
}

impl BlockMut {
    pub(super) async fn lock(
        cache: &Cache,
        number: u64,
        how: Edit,
        mode: SubmitMode,
    ) -> Result<Self> {
        Self::lock_for(cache, &mut Write::of_block(cache.engine(), number)?, how, mode).await
    }

    /// Lets `edit` change a block, as a write in the cache's write mode.
    pub(super) async fn update<T>(
        cache: &Cache,
        number: u64,
        edit: impl FnOnce(&mut [u8]) -> T,
        mode: SubmitMode,
    ) -> Result<T> {
        let mut write = Write::of_block(cache.engine(), number)?;
        let outcome = edit(&mut Self::lock_for(cache, &mut write, Edit::Existing, mode).await?);
        write.settle(mode).await.map(|()| outcome)
    }

    async fn lock_for(
        cache: &Cache,
        write: &mut Write<'_>,
        how: Edit,
        mode: SubmitMode,
    ) -> Result<Self> {
        let engine = cache.engine();
        let (guard, may_stay_clean) = write.edit(how, mode).await?;
        let (block, mut frame) = (guard.block(), ExclusiveRun::new(&engine.table));
        frame.push(guard);
        engine.disk.dirty.add_guarded();
        let length = engine.geometry().length_of(block);
        let (was_panicking, cache) = (std::thread::panicking(), cache.clone());
        Ok(Self { frame, block, length, before: None, may_stay_clean, was_panicking, cache })
    }

    /// The block's number: its offset divided by the block size.
    pub fn number(&self) -> u64 {
        self.cache.engine().geometry().number_of(self.block)
    }

    /// Says that record `lsn` of the caller's log describes this change. The block is then not written
    /// until [`Hooks::flush_log`](crate::Hooks::flush_log) has made the log durable that far, and
    /// counts in [`Cache::oldest_dirty_lsn`] until it is durable itself.
    pub fn set_lsn(&mut self, lsn: u64) {
        self.may_stay_clean = false;
        self.cache.engine().table.lock(self.block).add_lsn(self.block, lsn);
    }
}

impl Deref for BlockMut {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.frame.frame(0)[..self.length]
    }
}

impl DerefMut for BlockMut {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        let bytes = &mut self.frame.frame_mut(0)[..self.length];
        self.before.get_or_insert_with(|| (*bytes).into());
        bytes
    }
}

impl Drop for BlockMut {
    fn drop(&mut self) {
        let engine = self.cache.engine();
        let is_undone = std::thread::panicking() && !self.was_panicking;
        for mut frame in self.frame.drain() {
            let bytes = &mut frame[..self.length];
            if let Some(before) = self.before.as_deref().filter(|_| is_undone) {
                bytes.copy_from_slice(before);
            }
            if self.may_stay_clean && self.before.as_deref().is_none_or(|before| before == bytes) {
                engine.table.lock(self.block).leave_clean(&frame);
            }
            engine.disk.dirty.remove_guarded();
            frame.set_filled();
        }
    }
}

impl fmt::Debug for BlockMut {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("BlockMut").field("number", &self.number()).finish_non_exhaustive()
    }
}
