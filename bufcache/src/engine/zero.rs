//! Discards and zeroing. Whole blocks go to the device behind a fence, and leave the cache. The
//! parts of blocks at either end are ordinary writes of zeros.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bufcache_blockdev::{Completion, Request, Zeroing};
use tracing::Instrument;

use super::batch::Batch;
use super::disk::{Operation, Requests, Ticket};
use super::{Engine, Mode};
use crate::policy::Origin;
use crate::table::Fence;
use crate::{Error, Result};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Erase {
    Discard,
    Zero(Zeroing),
}

impl Engine {
    pub(crate) async fn erase(
        &self,
        offset: u64,
        length: u64,
        how: Erase,
        mode: Mode,
    ) -> Result<()> {
        let bytes = self.begin_change(offset, length, Origin::default())?.bytes;
        let geometry = self.geometry();
        let first = offset.div_ceil(geometry.block_size() as u64);
        let end = if bytes.end == geometry.size {
            geometry.blocks()
        } else {
            geometry.block_at(bytes.end).0
        };
        if first >= end {
            return self.write_zeros(bytes, mode).await;
        }

        let whole = geometry.bytes_of(&(first..end));
        let span = tracing::debug_span!("erase", offset, length, ?how);
        // First, so that nothing has changed if the device declines.
        self.erase_blocks(first..end, how, mode).instrument(span).await?;
        self.write_zeros(bytes.start..whole.start, mode).await?;
        self.write_zeros(whole.end..bytes.end, mode).await
    }

    async fn write_zeros(&self, bytes: Range<u64>, mode: Mode) -> Result<()> {
        // An erasure that has no part of a block left to do is done, even if a close has begun.
        if bytes.is_empty() {
            return Ok(());
        }
        let length = bytes.end - bytes.start;
        let cursor = self.begin_change(bytes.start, length, Origin::default())?;
        self.write_rest(cursor, &vec![0; length as usize], false, mode).await
    }

    async fn erase_blocks(&self, blocks: Range<u64>, how: Erase, mode: Mode) -> Result<()> {
        let bytes = self.geometry().bytes_of(&blocks);
        let (offset, length) = (bytes.start, bytes.end - bytes.start);
        let fence = Fence::raise(&self.table, blocks).await;
        // A close waits for the fences that it finds, and this one may have come too late.
        if self.table.is_closed() {
            return Err(Error::Closed);
        }

        let batch = Arc::<Batch>::default();
        let ticket = Ticket::new(&self.disk, Some(&batch), Operation::Erase, bytes);
        let done = Box::new(Erasure { fence, ticket });
        let request = match how {
            Erase::Discard => Request::Discard { offset, length, done },
            Erase::Zero(how) => Request::WriteZeroes { offset, length, how, done },
        };
        self.disk.submit(Requests::from_iter([request]), mode);
        batch.finish().await
    }
}

/// The request owns the fence, which so stands for as long as the device works, whatever becomes of
/// the caller.
struct Erasure {
    fence: Fence,
    ticket: Ticket,
}

impl Completion for Erasure {
    fn complete(mut self: Box<Self>, result: io::Result<()>) {
        let was_declined = result.as_ref().is_err_and(|e| e.kind() == io::ErrorKind::Unsupported);
        let is_erased = self.ticket.answer(result);
        // After a failure the device may hold anything there, so clean copies can no longer be trusted.
        if !was_declined {
            self.fence.drop_blocks(is_erased);
        }
    }
}
