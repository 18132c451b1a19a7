//! Reads from the device into frames.

use std::io::{self, IoSliceMut};
use std::ops::Range;
use std::sync::Arc;

use bufcache_blockdev::{AlignedBuffer, Completion, ReadTarget, Request, SlicesMut};

use super::Engine;
use super::batch::Batch;
use super::disk::{Operation, Requests, Ticket};
use crate::table::{Exclusive, ExclusiveRun, Need, Table};

impl Engine {
    /// Adds one read for each run of consecutive blocks in `needs`.
    pub(super) fn plan_loads<'t>(
        &self,
        needs: impl Iterator<Item = Need<'t>>,
        batch: Option<&Arc<Batch>>,
        requests: &mut Requests,
    ) {
        let mut needs = needs.peekable();
        while let Some(need) = needs.next() {
            let first = match need {
                Need::Whole(first) => first,
                Need::Gaps(frame) => {
                    requests.push(self.fill_gaps(frame, batch));
                    continue;
                }
            };

            let mut blocks = first.block().0..first.block().0 + 1;
            let mut frames = ExclusiveRun::new(&self.table);
            frames.push(first);
            while blocks.end - blocks.start < self.longest_run()
                && let Some(Need::Whole(next)) = needs
                    .next_if(|need| matches!(need, Need::Whole(f) if f.block().0 == blocks.end))
            {
                frames.push(next);
                blocks.end += 1;
            }
            let (offset, ticket) = self.read_ticket(&blocks, batch);
            requests.push(Request::Read { offset, target: Box::new(Load { frames, ticket }) });
        }
    }

    /// A read that completes a block of which some pieces have been written.
    pub(super) fn fill_gaps(&self, guard: Exclusive<'_>, batch: Option<&Arc<Batch>>) -> Request {
        let (offset, ticket) = self.read_ticket(&(guard.block().0..guard.block().0 + 1), batch);
        let old = AlignedBuffer::zeroed(guard.len());
        let mut frame = ExclusiveRun::new(&self.table);
        frame.push(guard);
        let fill = Fill { frame, old, table: Arc::clone(&self.table), ticket };
        Request::Read { offset, target: Box::new(fill) }
    }

    fn read_ticket(&self, blocks: &Range<u64>, batch: Option<&Arc<Batch>>) -> (u64, Ticket) {
        let bytes = self.geometry().bytes_of(blocks);
        (bytes.start, Ticket::new(&self.disk, batch, Operation::Read, bytes))
    }
}

struct Load {
    frames: ExclusiveRun,
    ticket: Ticket,
}

impl ReadTarget for Load {
    fn slices(&mut self) -> SlicesMut<'_> {
        self.frames.slices()
    }
}

impl Completion for Load {
    fn complete(mut self: Box<Self>, result: io::Result<()>) {
        if self.ticket.answer(result) {
            self.frames.drain().for_each(|mut frame| frame.set_filled());
        }
    }
}

struct Fill {
    frame: ExclusiveRun,
    old: AlignedBuffer,
    table: Arc<Table>,
    ticket: Ticket,
}

impl ReadTarget for Fill {
    fn slices(&mut self) -> SlicesMut<'_> {
        vec![IoSliceMut::new(&mut self.old)]
    }
}

impl Completion for Fill {
    fn complete(mut self: Box<Self>, result: io::Result<()>) {
        if !self.ticket.answer(result) {
            return;
        }
        for mut frame in self.frame.drain() {
            let pieces = self.table.lock(frame.block()).take_pieces(frame.block());
            for gap in pieces.gaps(frame.len()) {
                frame[gap.clone()].copy_from_slice(&self.old[gap]);
            }
            frame.set_filled();
        }
    }
}
