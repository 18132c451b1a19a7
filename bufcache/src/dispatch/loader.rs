//! Reads from the device into frames.

use std::io::{self, IoSliceMut};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bufcache_blockdev::{AlignedBuffer, Class, Completion, ReadTarget, Request, SlicesMut};

use super::batch::Batch;
use super::dispatcher::{Dispatcher, Operation, Requests};
use super::ticket::Ticket;
use crate::table::{ExclusiveGuard, ExclusiveRun, Geometry, Need, Table};

/// Makes the reads of one [`Class`].
pub(crate) struct Loader {
    table: Arc<Table>,
    dispatcher: Arc<Dispatcher>,
    class: Class,
}

impl Loader {
    pub(crate) fn new(table: &Arc<Table>, dispatcher: &Arc<Dispatcher>, class: Class) -> Self {
        Self { table: Arc::clone(table), dispatcher: Arc::clone(dispatcher), class }
    }

    pub(crate) fn geometry(&self) -> Geometry {
        self.dispatcher.disk.geometry()
    }

    /// How many more reads the device can take without making one wait.
    pub(crate) fn idle_depth(&self) -> usize {
        self.dispatcher.limits.depth.saturating_sub(self.dispatcher.reads_in_flight.load(Relaxed))
    }

    /// Adds one read for each run of consecutive blocks in `needs`.
    pub(crate) fn plan<'t>(
        &self,
        needs: impl Iterator<Item = Need<'t>>,
        batch: Option<&Arc<Batch>>,
        requests: &mut Requests,
    ) {
        let longest_run = self.dispatcher.longest_run();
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
            while blocks.end - blocks.start < longest_run
                && let Some(Need::Whole(next)) = needs
                    .next_if(|need| matches!(need, Need::Whole(f) if f.block().0 == blocks.end))
            {
                frames.push(next);
                blocks.end += 1;
            }
            let (offset, ticket) = self.read_ticket(&blocks, batch);
            requests.push(Request::Read {
                offset,
                target: Box::new(Load { frames, class: self.class, ticket }),
            });
        }
    }

    /// A read that completes a block of which some pieces have been written.
    pub(crate) fn fill_gaps(
        &self,
        guard: ExclusiveGuard<'_>,
        batch: Option<&Arc<Batch>>,
    ) -> Request {
        let (offset, ticket) = self.read_ticket(&(guard.block().0..guard.block().0 + 1), batch);
        let old = AlignedBuffer::zeroed(ticket.length());
        let mut frame = ExclusiveRun::new(&self.table);
        frame.push(guard);
        let fill = Fill { frame, old, table: Arc::clone(&self.table), ticket };
        Request::Read { offset, target: Box::new(fill) }
    }

    fn read_ticket(&self, blocks: &Range<u64>, batch: Option<&Arc<Batch>>) -> (u64, Ticket) {
        let bytes = self.geometry().bytes_of(blocks);
        (bytes.start, Ticket::new(&self.dispatcher, batch, Operation::Read, bytes))
    }
}

struct Load {
    frames: ExclusiveRun,
    class: Class,
    ticket: Ticket,
}

impl ReadTarget for Load {
    fn slices(&mut self) -> SlicesMut<'_> {
        self.frames.slices(self.ticket.length())
    }

    fn class(&self) -> Class {
        self.class
    }
}

impl Completion for Load {
    fn complete(mut self: Box<Self>, result: io::Result<()>) {
        if !self.ticket.answer(result) {
            return;
        }
        for (place, mut frame) in self.frames.drain().enumerate() {
            if place == 0 {
                frame.clear_past((self.ticket.length() - 1) % frame.len() + 1);
            }
            frame.set_filled();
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

    fn class(&self) -> Class {
        Class::WriteBack
    }
}

impl Completion for Fill {
    fn complete(mut self: Box<Self>, result: io::Result<()>) {
        if !self.ticket.answer(result) {
            return;
        }
        for mut frame in self.frame.drain() {
            let pieces = self.table.lock(frame.block()).take_pieces(frame.block());
            for gap in pieces.gaps(self.old.len()) {
                frame[gap.clone()].copy_from_slice(&self.old[gap]);
            }
            frame.set_filled();
        }
    }
}
