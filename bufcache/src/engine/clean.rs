//! Writes dirty blocks to the device, in sorted, merged runs, straight from their frames.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bufcache_blockdev::{Completion, Request, Slices, WriteSource};

use super::batch::Batch;
use super::disk::{Operation, Requests, Ticket};
use super::{Engine, Mode};
use crate::Result;
use crate::policy::BlockId;
use crate::table::{Cleaning, Epoch, SharedRun};

/// Passes with a failure after which a block that is still left is taken to be the cause.
const MOST_FAILED_PASSES: usize = 3;

/// What came of trying to write some blocks.
#[derive(Default)]
pub(super) struct Pass {
    pub(super) has_started: bool,
    /// The blocks that could not be written yet.
    left: Vec<u64>,
}

impl Engine {
    /// Returns once the device has every change to `blocks` that was finished before the call. A
    /// failure does not keep it from trying the other blocks, unless the device fails them all.
    pub(super) async fn clean(&self, blocks: Range<u64>, mode: Mode) -> Result<()> {
        let due = self.table.backlog.end_epoch();
        let batch = Arc::<Batch>::default();
        let (mut pass, mut unseen) = (Pass::default(), blocks);
        while !unseen.is_empty() && !batch.is_hopeless() {
            let dirty = self.table.next_dirty(&mut unseen, due);
            let mode = if unseen.is_empty() { mode } else { Mode::Queued };
            self.start_cleaning(&dirty, due, &batch, mode, &mut pass).await;
        }

        let mut failures = Vec::new();
        loop {
            let is_hopeless = batch.is_hopeless();
            failures.extend(batch.finish().await.err());
            let left = std::mem::take(&mut pass.left);
            if left.is_empty() || is_hopeless || failures.len() == MOST_FAILED_PASSES {
                return failures.into_iter().next().map_or(Ok(()), Err);
            }
            self.table.cleanable(BlockId(left[0]), due).await;
            self.start_cleaning(&left, due, &batch, mode, &mut pass).await;
        }
    }

    /// Starts writes of those `blocks`, which are in order, that are due. It waits only for room.
    pub(super) async fn start_cleaning(
        &self,
        mut blocks: &[u64],
        due: Epoch,
        batch: &Arc<Batch>,
        mode: Mode,
        pass: &mut Pass,
    ) {
        while !blocks.is_empty() && !batch.is_hopeless() {
            batch.room().await;
            let mut requests = Requests::new();
            while !blocks.is_empty() && !batch.is_full() {
                self.plan_run(&mut blocks, due, batch, pass, &mut requests);
            }
            pass.has_started |= !requests.is_empty();
            self.disk.submit(requests, if blocks.is_empty() { mode } else { Mode::Queued });
        }
    }

    /// Takes at least one block off `blocks`, and as many as one write can carry.
    fn plan_run(
        &self,
        blocks: &mut &[u64],
        due: Epoch,
        batch: &Arc<Batch>,
        pass: &mut Pass,
        requests: &mut Requests,
    ) {
        let began = self.table.backlog.epoch();
        let mut frames = SharedRun::new(&self.table);
        let mut run = blocks[0]..blocks[0];
        let mut locks = self.table.locks();
        while blocks.first() == Some(&run.end) && run.end - run.start < self.longest_run() {
            let block = BlockId(run.end);
            *blocks = &blocks[1..];
            match locks.of(block).begin_cleaning(block, due) {
                Cleaning::Write(bytes) => {
                    frames.push(bytes);
                    run.end += 1;
                    continue;
                }
                Cleaning::Done => break,
                Cleaning::Busy => {}
                Cleaning::Complete(frame) => requests.push(self.fill_gaps(frame, Some(batch))),
            }
            pass.left.push(block.0);
            break;
        }
        drop(locks);

        if !run.is_empty() {
            let bytes = self.geometry().bytes_of(&run);
            let offset = bytes.start;
            let ticket = Ticket::new(&self.disk, Some(batch), Operation::Write, bytes);
            let source = Box::new(Write { frames, blocks: run, began, is_written: false, ticket });
            requests.push(Request::Write { offset, source });
        }
    }
}

/// A write in flight. However it ends, its blocks stay dirty unless the device said that it has them.
struct Write {
    frames: SharedRun,
    blocks: Range<u64>,
    began: Epoch,
    is_written: bool,
    ticket: Ticket,
}

impl WriteSource for Write {
    fn slices(&self) -> Slices<'_> {
        self.frames.slices()
    }
}

impl Completion for Write {
    fn complete(mut self: Box<Self>, result: io::Result<()>) {
        self.is_written = self.ticket.answer(result);
    }
}

impl Drop for Write {
    fn drop(&mut self) {
        self.frames.clear();
        let table = self.frames.table();
        let mut locks = table.locks();
        for block in self.blocks.clone().map(BlockId) {
            locks.of(block).end_cleaning(block, self.began, self.is_written);
        }
        drop(locks);
        self.blocks.clone().for_each(|block| table.signal(BlockId(block)).notify());
    }
}
