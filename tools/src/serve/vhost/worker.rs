//! A queue's thread. It answers a hit on the spot, with no task or allocation, and interrupts the
//! guest once for many answers.

use std::error::Error;
use std::ops::Range;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Instant;

use bufcache::Block;
use virtio_bindings::virtio_blk::{
    VIRTIO_BLK_F_FLUSH, VIRTIO_BLK_S_IOERR, VIRTIO_BLK_S_OK, VIRTIO_BLK_S_UNSUPP,
};
use virtio_queue::QueueT;
use vm_memory::GuestAddress;

use super::chain::{Buffers, Fault, MOST_CHAIN_BYTES};
use super::decode::{Command, decode};
use super::queue::{ALLOWANCE, Context, Finished, Queue, Sender, State, Transfer};
use crate::serve::request::budget::TASK_BYTES;
use crate::serve::request::polling::{Backoff, WINDOW};
use crate::serve::request::{Job, Operation, Request};

const MOST_JOBS: usize = 256;
/// So many answers are announced together, unless the queue runs dry first. The guest then refills
/// the queue while the rest are served.
const BATCH: usize = 16;
const BATCH_BYTES: u64 = 256 << 10;

const SMALLEST_PIECE: usize = 32 << 10;
const LARGEST_PIECE: usize = 1 << 20;
/// With this much of the budget, any request can be served.
const ADMISSION: usize = TASK_BYTES + MOST_CHAIN_BYTES + SMALLEST_PIECE;
const _: () = assert!(ADMISSION <= ALLOWANCE);

pub(super) struct Worker<'c> {
    queue: &'c mut Queue,
    context: &'c Context,
    /// Always empty between requests; kept for its allocation.
    hits: Vec<Block<'c>>,
    /// A write's data, copied to where the guest cannot change it.
    payload: Vec<u8>,
    /// The data that was moved since the last announcement.
    moved: u64,
}

/// Why no more requests were taken.
enum Halt {
    Batch,
    Empty,
    NoRoom,
}

impl<'c> Worker<'c> {
    pub(super) fn new(queue: &'c mut Queue, context: &'c Context) -> Self {
        Self { queue, context, hits: Vec::new(), payload: Vec::new(), moved: 0 }
    }

    /// Serves the queue until it is told to pause, or breaks.
    pub(super) fn run(mut self) {
        // An interrupt may have been lost while there was no server, or nowhere to send it.
        self.queue.interrupt();
        let mut backoff = Backoff::default();
        while !self.queue.mailbox.must_pause() && self.queue.state == State::Started {
            if let Err(error) = self.turn(&mut backoff) {
                self.queue.give_up(error);
            }
        }
    }

    /// Answers every request that has been taken, however long the disk takes.
    pub(super) fn finish(mut self) {
        loop {
            self.collect();
            self.queue.announce(self.context);
            if self.queue.jobs == 0 {
                return;
            }
            _ = self.queue.mailbox.wait(None);
        }
    }

    fn turn(&mut self, backoff: &mut Backoff) -> Result<(), Box<dyn Error>> {
        self.collect();
        let halt = self.take_requests();
        self.queue.announce(self.context);
        match halt? {
            Halt::Batch => Ok(()),
            Halt::NoRoom => Ok(self.queue.mailbox.wait(None)?),
            Halt::Empty if self.queue.jobs == 0 && self.catches_request(backoff) => Ok(()),
            Halt::Empty => self.sleep(),
        }
    }

    fn catches_request(&self, backoff: &mut Backoff) -> bool {
        let Some(_permit) = backoff.permit() else { return false };
        let start = Instant::now();
        while start.elapsed() < WINDOW {
            if self.queue.has_requests(self.context) {
                return backoff.note(true);
            }
            std::hint::spin_loop();
        }
        backoff.note(false)
    }

    /// The guest kicks only while this sleeps.
    fn sleep(&mut self) -> Result<(), Box<dyn Error>> {
        let memory = &self.context.memory.guest;
        if !self.queue.rings.enable_notification(memory)? {
            if self.payload.len() > SMALLEST_PIECE {
                self.payload = Vec::new();
            }
            self.queue.mailbox.wait(self.queue.kick.as_ref().map(AsFd::as_fd))?;
        }
        Ok(self.queue.rings.disable_notification(memory)?)
    }

    fn take_requests(&mut self) -> Result<Halt, virtio_queue::Error> {
        self.moved = 0;
        for _ in 0..BATCH {
            if self.moved >= BATCH_BYTES {
                break;
            }
            if self.queue.jobs >= MOST_JOBS || !self.queue.account.try_take(ADMISSION) {
                return Ok(Halt::NoRoom);
            }
            let head = self.queue.take(self.context);
            let transfer = head.as_ref().ok().and_then(|&head| self.admit(head?));
            let held = transfer.as_ref().map_or(0, |transfer| transfer.held);
            self.queue.account.give_back(ADMISSION - held);
            match (transfer, head?) {
                (Some(transfer), _) => self.advance(transfer),
                (None, None) => return Ok(Halt::Empty),
                (None, Some(_)) => {}
            }
        }
        Ok(Halt::Batch)
    }

    /// Answers what does not concern the cache.
    fn admit(&mut self, head: u16) -> Option<Transfer> {
        let Context { device, memory, inflight, .. } = self.context;
        let table = (GuestAddress(self.queue.rings.desc_table()), self.queue.rings.size());
        if head >= table.1 {
            tracing::info!(head, "a request has no descriptor, and so gets no answer");
            self.queue.marks(self.context)?.skip();
            return None;
        }
        let (command, status) = decode(device.export.cache(), &memory.guest, table, head);
        let sender = Sender { head, status };
        let is_lost = inflight.as_ref().is_some_and(|shared| shared.loss.is_some());
        let (status, delivered) = match command {
            Command::Request(..) if is_lost => (VIRTIO_BLK_S_IOERR, 0),
            Command::Request(request, data) => return Some(self.transfer(sender, request, data)),
            Command::Serial(mut room) => {
                let serial = &device.serial[..device.serial.len().min(room.length() as usize)];
                let written = room.write(&memory.guest, serial);
                (written.map_or_else(failure, |()| VIRTIO_BLK_S_OK), serial.len() as u32)
            }
            Command::Unsupported => (VIRTIO_BLK_S_UNSUPP, 0),
            Command::Invalid(fault) => (failure(fault), 0),
        };
        self.queue.answer(self.context, sender, status, delivered);
        None
    }

    fn transfer(&self, sender: Sender, mut rest: Request, data: Buffers) -> Transfer {
        let is_flush = matches!(rest.operation, Operation::Flush);
        // A driver that cannot ask for a flush takes every change to be durable.
        rest.fua = rest.operation.is_change() && !self.context.has(VIRTIO_BLK_F_FLUSH);
        Transfer {
            sender,
            delivered: 0,
            held: TASK_BYTES + data.cost() + SMALLEST_PIECE.min(data.length() as usize),
            held_for_piece: 0,
            is_at_risk: self.is_at_risk(&rest),
            covers: self.context.inflight.as_ref().filter(|_| is_flush).map(|at| at.changes()),
            rest,
            data,
        }
    }

    fn is_at_risk(&self, request: &Request) -> bool {
        request.operation.is_change()
            && !request.fua
            && self.context.inflight.is_some()
            && !self.context.device.export.outlives_process()
    }

    /// Goes on with the requests whose jobs have ended.
    fn collect(&mut self) {
        if self.queue.jobs > 0 {
            self.queue.mailbox.take().into_iter().for_each(|finished| self.resume(finished));
        }
    }

    fn resume(&mut self, (mut transfer, outcome): Finished) {
        self.queue.jobs -= 1;
        let delivered = match outcome {
            Ok(data) => deliver(self.context, &mut transfer, &data).map_err(failure),
            Err(error) => Err(failure(error)),
        };
        match delivered {
            Ok(()) if transfer.rest.bytes.is_empty() => self.end(transfer, VIRTIO_BLK_S_OK),
            Ok(()) => self.advance(transfer),
            Err(status) => self.end(transfer, status),
        }
    }

    /// Serves pieces until one has to wait, or the request is answered.
    fn advance(&mut self, mut transfer: Transfer) {
        let job = loop {
            match self.start_piece(&mut transfer) {
                Ok(Some(job)) => break job,
                Ok(None) if transfer.rest.bytes.is_empty() => {
                    return self.end(transfer, VIRTIO_BLK_S_OK);
                }
                Ok(None) => {}
                Err(fault) => return self.end(transfer, failure(fault)),
            }
        };
        if let Some(marks) = self.queue.marks(self.context) {
            marks.take(transfer.sender.head);
        }
        self.queue.jobs += 1;
        let mailbox = Arc::clone(&self.queue.mailbox);
        job.spawn(move |outcome| {
            mailbox.post((transfer, outcome.map(|data| data.collect::<Vec<_>>().concat())));
        });
    }

    fn start_piece(&mut self, transfer: &mut Transfer) -> Result<Option<Job>, Fault> {
        let (export, bytes) = (&self.context.device.export, self.cut_piece(transfer));
        let piece = Request { bytes: bytes.clone(), ..transfer.rest };
        let mut payload = &[][..];
        if let Operation::Write = piece.operation {
            let length = piece.length() as usize;
            self.payload.resize(length.max(self.payload.len()), 0);
            transfer.data.read(&self.context.memory.guest, &mut self.payload[..length])?;
            payload = &self.payload[..length];
        }
        let job = export.start(piece, payload, &mut self.hits);
        let deliver = |slice| deliver(self.context, transfer, slice);
        let delivered = Block::slices(&self.hits, export.part_of(&bytes)).try_for_each(deliver);
        self.hits.clear();
        delivered.map(|()| job)
    }

    /// The next piece is as large as the budget allows.
    fn cut_piece(&mut self, transfer: &mut Transfer) -> Range<u64> {
        let Range { start, mut end } = transfer.rest.bytes;
        let left = transfer.data.length() as usize;
        if left > SMALLEST_PIECE {
            let account = &mut self.queue.account;
            account.give_back(transfer.held_for_piece);
            let mut size = LARGEST_PIECE.min(left.next_power_of_two());
            while size > SMALLEST_PIECE && !account.try_take(size - SMALLEST_PIECE) {
                size /= 2;
            }
            transfer.held_for_piece = size - SMALLEST_PIECE;
            if left > size {
                // Cuts are at multiples of the size, so that whole blocks stay whole.
                end = (start + 1).next_multiple_of(size as u64);
            }
        }
        self.moved += (end - start).min(left as u64);
        transfer.rest.bytes.start = end;
        start..end
    }

    fn end(&mut self, transfer: Transfer, status: u32) {
        if let Some(inflight) = self.context.inflight.as_ref().filter(|_| status == VIRTIO_BLK_S_OK)
        {
            // The write mode may have changed in between.
            if transfer.is_at_risk || self.is_at_risk(&transfer.rest) {
                inflight.count_change();
            }
            transfer.covers.into_iter().for_each(|changes| inflight.count_flush(changes));
        }
        self.queue.account.give_back(transfer.held + transfer.held_for_piece);
        self.queue.answer(self.context, transfer.sender, status, transfer.delivered);
    }
}

fn deliver(context: &Context, transfer: &mut Transfer, data: &[u8]) -> Result<(), Fault> {
    transfer.data.write(&context.memory.guest, data)?;
    transfer.delivered += data.len() as u32;
    Ok(())
}

/// virtio-blk has one status for all that can go wrong.
fn failure(error: impl std::fmt::Display) -> u32 {
    tracing::info!(%error, "a request failed");
    VIRTIO_BLK_S_IOERR
}
