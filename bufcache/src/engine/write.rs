//! A write. In every mode it lands in frames first, so that one set of rules keeps it coherent; the
//! modes differ in whether the policy keeps the block, and whether the caller waits for the device.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use smallvec::SmallVec;

use super::Engine;
use super::cursor::Cursor;
use super::monitor::{Call, Timer};
use super::read::Read;
use crate::dispatch::SubmitMode;
use crate::policy::{Access, Origin};
use crate::table::{Blocked, Change, ExclusiveGuard};
use crate::writeback::Patience;
use crate::{Result, WriteMode};

/// One write that is under way. The `data` of its methods is always that of the whole request.
pub(crate) struct Write<'e> {
    engine: &'e Engine,
    cursor: Cursor,
    is_fua: bool,
    timer: Option<Timer<'e>>,
}

impl<'e> Write<'e> {
    /// A caller's write of a range.
    #[inline]
    pub(crate) fn new(
        engine: &'e Engine,
        offset: u64,
        length: u64,
        origin: Origin,
        is_fua: bool,
    ) -> Result<Self> {
        let cursor = engine.cursor_for_change(offset, length, origin)?;
        Ok(Self { engine, cursor, is_fua, timer: engine.observer.time(Call::Write, length) })
    }

    /// A caller's [`update`](Self::update) of block `number`.
    pub(crate) fn of_block(engine: &'e Engine, number: u64) -> Result<Self> {
        let mut write = Self::uncounted(engine, engine.geometry().start_of(number), 1)?;
        write.timer = engine.observer.time(Call::Write, engine.geometry().block_size() as u64);
        Ok(write)
    }

    /// A write that is only a part of some other request.
    pub(super) fn uncounted(engine: &'e Engine, offset: u64, length: u64) -> Result<Self> {
        let cursor = engine.cursor_for_change(offset, length, Origin::default())?;
        Ok(Self { engine, cursor, is_fua: false, timer: None })
    }

    /// Whether the write is done once it is in frames.
    #[inline]
    fn ends_in_memory(&self) -> bool {
        self.engine.write_mode() == WriteMode::Back && !self.is_fua
    }

    /// Copies `data` until a block would have to wait, and tells whether that ends the write.
    #[inline]
    pub(crate) fn copy_ready(&mut self, data: &[u8]) -> bool {
        while !self.cursor.is_done() {
            let access = self.cursor.access(&self.engine.observer);
            let Ok(frame) = self.try_lock(&access, &self.replacement()) else { return false };
            self.copy_in(data, frame);
        }
        self.ends_in_memory()
    }

    /// Writes as much of `data` as needs no waiting, and returns how much that is.
    pub(crate) fn without_waiting(mut self, data: &[u8]) -> usize {
        if self.ends_in_memory() {
            self.copy_ready(data);
        }
        let Cursor { bytes, blocks, .. } = &self.cursor;
        let reached = self.engine.geometry().start_of(blocks.start).clamp(bytes.start, bytes.end);
        if let Some(timer) = self.timer.as_mut().filter(|_| reached < bytes.end) {
            timer.cut_short(reached - bytes.start);
        }
        (reached - bytes.start) as usize
    }

    /// Copies the rest of `data`, and takes it as far as the write mode and FUA demand.
    pub(crate) async fn finish(mut self, data: &[u8], mode: SubmitMode) -> Result<()> {
        while !self.cursor.is_done() {
            let frame = self.lock(self.replacement(), mode).await?;
            self.copy_in(data, frame);
            self.copy_ready(data);
        }
        self.settle(mode).await
    }

    /// Lets `edit` change the first block in its frame.
    pub(crate) async fn update<T>(
        mut self,
        edit: impl FnOnce(&mut [u8]) -> T,
        mode: SubmitMode,
    ) -> Result<T> {
        let change = Change { part: None, admit: true, is_reference: true };
        let outcome = edit_whole(&mut self.lock(change, mode).await?, edit);
        self.settle(mode).await?;
        Ok(outcome)
    }

    async fn settle(self, mode: SubmitMode) -> Result<()> {
        let writeback = &self.engine.writeback;
        let blocks = self.engine.geometry().blocks_of(&self.cursor.bytes);
        if self.is_fua {
            writeback.flush_written(blocks, mode).await
        } else if self.ends_in_memory() {
            Ok(())
        } else {
            writeback.write_out(blocks, mode).await
        }
    }

    #[inline]
    fn replacement(&self) -> Change {
        Change {
            part: Some(self.engine.geometry().part_of(self.cursor.block(), &self.cursor.bytes)),
            admit: self.engine.write_mode() != WriteMode::Around,
            is_reference: true,
        }
    }

    #[inline]
    fn copy_in(&mut self, data: &[u8], mut frame: ExclusiveGuard<'_>) {
        let (in_block, in_request) =
            self.engine.geometry().overlap(frame.block(), &self.cursor.bytes);
        frame[in_block].copy_from_slice(&data[in_request]);
        self.cursor.advance();
    }

    #[inline]
    fn try_lock(&self, access: &Access, change: &Change) -> Result<ExclusiveGuard<'e>, Blocked> {
        let table = &self.engine.table;
        if change.is_reference
            && let Some(frame) = table.try_rewrite(access.block)
        {
            table.hits().log_write(&frame, *access);
            return Ok(frame);
        }
        let claim = table.lock(access.block).claim_for_write(access, change)?;
        Ok(claim.open(change.part == Some(0..table.geometry.length_of(access.block))))
    }

    /// Locks the frame of the next block, which is then marked dirty.
    async fn lock(&mut self, mut change: Change, mode: SubmitMode) -> Result<ExclusiveGuard<'e>> {
        let engine = self.engine;
        let access = self.cursor.access(&engine.observer);
        let mut patience = Patience::default();
        // Keeps a block that was just read from leaving before it is changed.
        let mut completed = None;
        loop {
            let blocked = match self.try_lock(&access, &change) {
                Ok(frame) => return Ok(frame),
                Err(blocked) => blocked,
            };
            drop(completed.take());
            if blocked == Blocked::Incomplete {
                completed = Some(Read::for_write(engine, access).finish_block(mode).await?);
                change.is_reference = false;
            } else {
                engine.writeback.throttle.wait(blocked, access.block, &mut patience).await?;
            }
        }
    }
}

/// Puts the old bytes back if `edit` panics, since the block is dirty and will reach the device.
fn edit_whole<T>(block: &mut [u8], edit: impl FnOnce(&mut [u8]) -> T) -> T {
    let before = SmallVec::<[u8; 4096]>::from_slice(block);
    catch_unwind(AssertUnwindSafe(|| edit(block))).unwrap_or_else(|panic| {
        block.copy_from_slice(&before);
        resume_unwind(panic)
    })
}
