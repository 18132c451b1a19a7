//! Discards and zeroing. Whole blocks go to the device under a range lock, and leave the cache.
//! The parts of blocks at either end are ordinary writes of zeros.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use bufcache_blockdev::{Completion, Request, Zeroing};
use tracing::Instrument;

use super::Engine;
use super::cursor::Cursor;
use super::write::Write;
use crate::Result;
use crate::dispatch::{Batch, Operation, Requests, SubmitMode, Ticket};
use crate::policy::Origin;
use crate::table::RangeLock;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Erase {
    Discard,
    Zero(Zeroing),
}

pub(crate) async fn erase(
    engine: &Engine,
    offset: u64,
    length: u64,
    how: Erase,
    mode: SubmitMode,
) -> Result<()> {
    let (bytes, whole, lock) = loop {
        let Cursor { geometry, bytes, blocks, .. } =
            engine.cursor_for_change(offset, length, Origin::default())?;
        let first = blocks.start + u64::from(!offset.is_multiple_of(geometry.block_size() as u64));
        let end =
            if bytes.end == geometry.size { blocks.end } else { geometry.block_at(bytes.end).0 };
        if first >= end {
            return write_zeros(engine, bytes, mode).await;
        }
        let lock = RangeLock::acquire(&engine.table, &engine.disk, first..end).await;
        // A close or a resize waits for the range locks that it finds, and this one may be too late.
        if !engine.is_reshaping.load(SeqCst)
            && !engine.disk.is_closed()
            && engine.geometry().size == geometry.size
        {
            break (bytes, geometry.bytes_of(&(first..end)), lock);
        }
        drop(lock);
        engine.resize_ended().await;
    };

    let span = tracing::debug_span!("erase", offset, length, ?how);
    // First, so that nothing has changed if the device declines.
    erase_blocks(engine, lock, whole.clone(), how, mode).instrument(span).await?;
    write_zeros(engine, bytes.start..whole.start, mode).await?;
    write_zeros(engine, whole.end..bytes.end, mode).await
}

async fn write_zeros(engine: &Engine, bytes: Range<u64>, mode: SubmitMode) -> Result<()> {
    // An erasure that has no part of a block left to do is done, even if a close has begun.
    if bytes.is_empty() {
        return Ok(());
    }
    let length = bytes.end - bytes.start;
    Write::uncounted(engine, bytes.start, length)?.finish(&vec![0; length as usize], mode).await
}

async fn erase_blocks(
    engine: &Engine,
    lock: RangeLock,
    bytes: Range<u64>,
    how: Erase,
    mode: SubmitMode,
) -> Result<()> {
    let (offset, length) = (bytes.start, bytes.end - bytes.start);
    let batch = Arc::new(Batch::new(&engine.dispatcher.limits));
    let ticket = Ticket::new(&engine.dispatcher, Some(&batch), Operation::Erase, bytes);
    let done = Box::new(Erasure { lock, ticket });
    let request = match how {
        Erase::Discard => Request::Discard { offset, length, done },
        Erase::Zero(how) => Request::WriteZeroes { offset, length, how, done },
    };
    engine.dispatcher.submit(Requests::from_iter([request]), mode);
    batch.finish().await
}

/// The request owns the range lock, which so holds for as long as the device works, whatever becomes of
/// the caller.
struct Erasure {
    lock: RangeLock,
    ticket: Ticket,
}

impl Completion for Erasure {
    fn complete(mut self: Box<Self>, result: io::Result<()>) {
        let was_declined = result.as_ref().is_err_and(|e| e.kind() == io::ErrorKind::Unsupported);
        let is_erased = self.ticket.answer(result);
        // After a failure the device may hold anything there, so clean copies can no longer be trusted.
        if !was_declined {
            self.lock.drop_blocks(is_erased);
        }
    }
}
