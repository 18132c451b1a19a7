//! Writes dirty blocks to the device, in sorted, merged runs, straight from their frames.

use std::ops::Range;
use std::sync::Arc;

use bufcache_blockdev::Class;

use super::store::{Purpose, Store};
use crate::Result;
use crate::dispatch::{Batch, Dispatcher, Loader, Operation, Requests, SubmitMode, Ticket};
use crate::policy::BlockId;
use crate::table::{Cleaning, Epoch, SharedRun, Table};

/// Passes with a failure after which a block that is still left is taken to be the cause.
const MOST_FAILED_PASSES: usize = 3;

/// One caller's try at writing some blocks, and what has come of it.
pub(super) struct Pass {
    batch: Arc<Batch>,
    /// Only blocks with changes from this epoch or before are written.
    due: Epoch,
    purpose: Purpose,
    pub(super) has_started: bool,
    /// How many blocks have gone to the device.
    sent: u64,
    /// The blocks that could not be written yet.
    left: Vec<u64>,
}

impl Pass {
    pub(super) fn new(batch: &Arc<Batch>, due: Epoch, purpose: Purpose) -> Self {
        let batch = Arc::clone(batch);
        Self { batch, due, purpose, has_started: false, sent: 0, left: Vec::new() }
    }
}

pub(super) struct Cleaner {
    pub(super) table: Arc<Table>,
    pub(super) dispatcher: Arc<Dispatcher>,
    loader: Loader,
}

impl Cleaner {
    pub(super) fn new(table: &Arc<Table>, dispatcher: &Arc<Dispatcher>) -> Self {
        let loader = Loader::new(table, dispatcher, Class::Demand);
        Self { table: Arc::clone(table), dispatcher: Arc::clone(dispatcher), loader }
    }

    /// Returns once the device has every change to `blocks` that was finished before the call, with
    /// the number of blocks that this call wrote itself. A failure does not keep it from trying the
    /// other blocks, unless the device fails them all.
    pub(super) async fn clean(
        &self,
        blocks: Range<u64>,
        purpose: Purpose,
        mode: SubmitMode,
    ) -> Result<u64> {
        let due = self.dispatcher.disk.dirty.end_epoch();
        let batch = Arc::new(Batch::new(&self.dispatcher.limits));
        let (mut pass, mut unseen) = (Pass::new(&batch, due, purpose), blocks);
        while !unseen.is_empty() && !batch.is_hopeless() {
            let dirty = self.table.next_dirty(&mut unseen, due);
            let mode = if unseen.is_empty() { mode } else { SubmitMode::Queued };
            self.start(&dirty, &mut pass, mode).await;
        }

        let mut failures = Vec::new();
        loop {
            let is_hopeless = batch.is_hopeless();
            failures.extend(batch.finish().await.err());
            let left = std::mem::take(&mut pass.left);
            if left.is_empty() || is_hopeless || failures.len() == MOST_FAILED_PASSES {
                let joined = failures.into_iter().reduce(|mut first, later| {
                    first.absorb(&later);
                    first
                });
                return joined.map_or(Ok(pass.sent), Err);
            }
            self.table.cleanable(BlockId(left[0]), due).await;
            self.start(&left, &mut pass, mode).await;
        }
    }

    /// Starts writes of those `blocks`, which are in order, that are due. It waits only for room.
    pub(super) async fn start(&self, mut blocks: &[u64], pass: &mut Pass, mode: SubmitMode) {
        let batch = Arc::clone(&pass.batch);
        while !blocks.is_empty() && !batch.is_hopeless() {
            batch.room().await;
            let mut requests = Requests::new();
            while !blocks.is_empty() && !batch.is_full() {
                self.plan_run(&mut blocks, pass, &mut requests);
            }
            pass.has_started |= !requests.is_empty();
            self.dispatcher
                .submit(requests, if blocks.is_empty() { mode } else { SubmitMode::Queued });
        }
    }

    /// Takes at least one block off `blocks`, and as many as one write can carry.
    fn plan_run(&self, blocks: &mut &[u64], pass: &mut Pass, requests: &mut Requests) {
        let longest_run = self.dispatcher.longest_run();
        let began = self.dispatcher.disk.dirty.epoch();
        let mut frames = SharedRun::new(&self.table);
        let mut run = blocks[0]..blocks[0];
        let mut locks = self.table.locks();
        while blocks.first() == Some(&run.end) && run.end - run.start < longest_run {
            let block = BlockId(run.end);
            *blocks = &blocks[1..];
            match locks.of(block).begin_cleaning(block, pass.due) {
                Cleaning::Write(bytes) => {
                    frames.push(bytes);
                    run.end += 1;
                    continue;
                }
                Cleaning::Done => break,
                Cleaning::Busy => {}
                Cleaning::Complete(frame) => {
                    requests.push(self.loader.fill_gaps(frame, Some(&pass.batch)))
                }
            }
            pass.left.push(block.0);
            break;
        }
        drop(locks);

        if !run.is_empty() {
            let bytes = self.dispatcher.disk.geometry().bytes_of(&run);
            let ticket = Ticket::new(&self.dispatcher, Some(&pass.batch), Operation::Write, bytes);
            pass.sent += run.end - run.start;
            let purpose = pass.purpose;
            let store = Store { frames, blocks: run, began, purpose, is_written: false, ticket };
            requests.push(store.into_request());
        }
    }
}
