//! A write. In every mode it lands in frames first, so that one set of rules keeps it coherent; the
//! modes differ in whether the policy keeps the block, and whether the caller waits for the device.

use std::ops::Range;

use super::wait::Patience;
use super::{Cursor, Engine, Mode};
use crate::policy::{Access, BlockId};
use crate::table::{Blocked, Change, Exclusive};
use crate::{Result, WriteMode};

impl Engine {
    /// Whether a write is done once it is in frames.
    #[inline]
    pub(crate) fn ends_in_memory(&self, fua: bool) -> bool {
        self.write_mode() == WriteMode::Back && !fua
    }

    /// Copies `data`, the bytes of the cursor's whole request, until a block would have to wait.
    /// Returns how many bytes of the request are then done.
    #[inline]
    pub(crate) fn write_ready(&self, cursor: &mut Cursor, data: &[u8]) -> usize {
        while !cursor.is_done() {
            let access = self.access(cursor);
            let Ok(frame) = self.try_change(&access, &self.replacement(cursor)) else {
                return self.offset_of(access.block.0).saturating_sub(cursor.bytes.start) as usize;
            };
            self.copy_in(cursor, data, frame);
        }
        data.len()
    }

    /// Copies the rest of `data`, and takes it as far as the write mode and `fua` demand.
    pub(crate) async fn write_rest(
        &self,
        mut cursor: Cursor,
        data: &[u8],
        fua: bool,
        mode: Mode,
    ) -> Result<()> {
        while !cursor.is_done() {
            let access = self.access(&mut cursor);
            let frame = self.change(access, self.replacement(&cursor), mode).await?;
            self.copy_in(&mut cursor, data, frame);
            self.write_ready(&mut cursor, data);
        }
        self.settle(cursor.bytes, fua, mode).await
    }

    /// Lets `edit` change the cursor's first block in its frame.
    pub(crate) async fn update<T>(
        &self,
        mut cursor: Cursor,
        edit: impl FnOnce(&mut [u8]) -> T,
        mode: Mode,
    ) -> Result<T> {
        let change = Change { part: None, admit: true, is_reference: true };
        let outcome = edit(&mut self.change(self.access(&mut cursor), change, mode).await?);
        self.settle(cursor.bytes, false, mode).await?;
        Ok(outcome)
    }

    async fn settle(&self, bytes: Range<u64>, fua: bool, mode: Mode) -> Result<()> {
        if fua {
            self.flush(bytes, mode).await
        } else if self.ends_in_memory(fua) {
            Ok(())
        } else {
            self.clean(self.geometry().blocks_of(&bytes), mode).await
        }
    }

    #[inline]
    fn replacement(&self, cursor: &Cursor) -> Change {
        Change {
            part: Some(self.geometry().part_of(BlockId(cursor.blocks.start), &cursor.bytes)),
            admit: self.write_mode() != WriteMode::Around,
            is_reference: true,
        }
    }

    #[inline]
    fn copy_in(&self, cursor: &mut Cursor, data: &[u8], mut frame: Exclusive<'_>) {
        let (in_block, in_request) = self.geometry().overlap(frame.block(), &cursor.bytes);
        frame[in_block].copy_from_slice(&data[in_request]);
        cursor.advance();
    }

    #[inline]
    fn try_change(&self, access: &Access, change: &Change) -> Result<Exclusive<'_>, Blocked> {
        if change.is_reference
            && let Some(frame) = self.table.try_rewrite(access.block)
        {
            self.table.hits().log_write(&frame, *access);
            return Ok(frame);
        }
        let claim = self.table.lock(access.block).claim_for_write(access, change)?;
        let length = self.geometry().length_of(access.block);
        Ok(claim.open(change.part == Some(0..length)))
    }

    async fn change(
        &self,
        access: Access,
        mut change: Change,
        mode: Mode,
    ) -> Result<Exclusive<'_>> {
        let block = access.block;
        let mut patience = Patience::default();
        // Keeps a block that was just read from leaving before it is changed.
        let mut completed = None;
        loop {
            let blocked = match self.try_change(&access, &change) {
                Ok(frame) => return Ok(frame),
                Err(blocked) => blocked,
            };
            drop(completed.take());
            if blocked == Blocked::Incomplete {
                let blocks = block.0..block.0 + 1;
                let bytes = self.geometry().bytes_of(&blocks);
                let origin = access.hint.origin;
                let cursor = Cursor { bytes, blocks, origin, access: Some(access) };
                completed = Some(self.read_one(cursor, mode).await?);
                change.is_reference = false;
            } else {
                self.wait(blocked, block, &mut patience).await?;
            }
        }
    }
}
