//! A write. In every mode it lands in frames first, so that one set of rules keeps it coherent; the
//! modes differ in whether the policy keeps the block, and whether the caller waits for the device.

use super::Engine;
use super::advice::Advice;
use super::cursor::Cursor;
use super::monitor::{Call, Timer};
use super::read::Read;
use crate::dispatch::SubmitMode;
use crate::policy::{Access, Origin};
use crate::table::{Blocked, Change, ExclusiveGuard, Keep};
use crate::writeback::Patience;
use crate::{Result, WriteMode};

/// What a caller that changes a block in its frame wants to find there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Edit {
    /// The block, which is read if need be.
    Existing,
    /// Zeros.
    New,
}

/// One write that is under way. The `data` of its methods is always that of the whole request.
pub(crate) struct Write<'e> {
    engine: &'e Engine,
    cursor: Cursor,
    is_fua: bool,
    advice: Advice,
    /// The device had all of the block that was locked last.
    was_clean: bool,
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
        advice: Advice,
        is_fua: bool,
    ) -> Result<Self> {
        let cursor = engine.cursor_for_change(offset, length, origin)?;
        let timer = engine.time(Call::Write, length);
        Ok(Self { engine, cursor, is_fua, advice, was_clean: false, timer })
    }

    /// A caller's [`edit`](Self::edit) of block `number`.
    pub(crate) fn of_block(engine: &'e Engine, number: u64) -> Result<Self> {
        let mut write = Self::uncounted(engine, engine.geometry().start_of(number), 1)?;
        write.timer = engine.time(Call::Write, engine.geometry().block_size() as u64);
        Ok(write)
    }

    /// A write that is only a part of some other request.
    pub(super) fn uncounted(engine: &'e Engine, offset: u64, length: u64) -> Result<Self> {
        let cursor = engine.cursor_for_change(offset, length, Origin::default())?;
        Ok(Self {
            engine,
            cursor,
            is_fua: false,
            advice: Advice::Normal,
            was_clean: false,
            timer: None,
        })
    }

    /// Whether the write is done once it is in frames.
    #[inline]
    fn ends_in_memory(&self) -> bool {
        self.engine.write_mode() == WriteMode::Back && !self.is_fua
    }

    /// Copies `data` until a block would have to wait, and tells whether that ends the write.
    #[inline]
    pub(crate) fn copy_ready(&mut self, data: &[u8]) -> bool {
        let first = self.cursor.blocks.start;
        while !self.cursor.is_done() {
            let access = self.cursor.access(&self.engine.observer);
            let Ok(frame) = self.try_lock(&access, &self.replacement()) else { break };
            self.copy_in(data, frame);
        }
        self.engine.observer.sample(first..self.cursor.blocks.start, self.cursor.origin);
        self.cursor.is_done() && self.ends_in_memory()
    }

    /// Writes as much of `data` as needs no waiting, and returns how much that is.
    pub(crate) fn without_waiting(mut self, data: &[u8]) -> usize {
        if self.ends_in_memory() {
            self.copy_ready(data);
        }
        let Cursor { geometry, bytes, blocks, .. } = &self.cursor;
        let reached = geometry.bytes_of(blocks).start.clamp(bytes.start, bytes.end);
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

    /// Locks the first block's frame for the caller to change, and tells whether it was clean. It is
    /// marked dirty either way.
    pub(crate) async fn edit(
        &mut self,
        how: Edit,
        mode: SubmitMode,
    ) -> Result<(ExclusiveGuard<'e>, bool)> {
        let part = (how == Edit::New).then_some(0..self.cursor.geometry.block_size());
        let mut frame =
            self.lock(Change { part, keep: Keep::Yes, is_reference: true }, mode).await?;
        if how == Edit::New {
            frame.fill(0);
        }
        Ok((frame, self.was_clean && how == Edit::Existing))
    }

    /// Takes what is in frames as far as the write mode and FUA demand.
    pub(crate) async fn settle(self, mode: SubmitMode) -> Result<()> {
        let writeback = &self.engine.writeback;
        let blocks = self.cursor.geometry.blocks_of(&self.cursor.bytes);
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
        let usual =
            if self.engine.write_mode() == WriteMode::Around { Keep::No } else { Keep::Yes };
        Change {
            part: Some(self.cursor.geometry.part_of(self.cursor.block(), &self.cursor.bytes)),
            keep: self.advice.keep(usual),
            is_reference: true,
        }
    }

    #[inline]
    fn copy_in(&mut self, data: &[u8], mut frame: ExclusiveGuard<'_>) {
        let (in_block, in_request) =
            self.cursor.geometry.overlap(frame.block(), &self.cursor.bytes);
        frame[in_block].copy_from_slice(&data[in_request]);
        // By the size that the disk has now, which the frame's lock keeps it at.
        frame.clear_past(self.engine.geometry().length_of(frame.block()));
        self.cursor.advance();
    }

    #[inline]
    fn try_lock(
        &mut self,
        access: &Access,
        change: &Change,
    ) -> Result<ExclusiveGuard<'e>, Blocked> {
        let table = &*self.engine.table;
        if change.is_reference
            && let Some(frame) = table.try_rewrite(access.block)
        {
            match self.engine.observer.has_detector() {
                true => table.apply_hit(*access),
                false => table.log_write(&frame, access.hint.origin),
            }
            return Ok(frame);
        }
        let claim = table.lock(access.block).claim_for_write(access, change)?;
        self.was_clean = claim.was_clean;
        Ok(claim.open(change.part == Some(0..table.block_size)))
    }

    /// Locks the frame of the next block, which is then marked dirty.
    async fn lock(&mut self, mut change: Change, mode: SubmitMode) -> Result<ExclusiveGuard<'e>> {
        let engine = self.engine;
        let access = self.cursor.access(&engine.observer);
        engine.observer.sample(access.block.0..access.block.0 + 1, self.cursor.origin);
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
                engine.wait(blocked, access.block, &mut patience).await?;
            }
        }
    }
}
