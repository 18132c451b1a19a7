//! One virtqueue: its rings, and the requests that have been taken from them.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;

use virtio_bindings::virtio_ring::VIRTIO_RING_F_EVENT_IDX;
use virtio_queue::{Error, QueueOwnedT, QueueT};
use vm_memory::{Bytes, GuestAddress};

use super::chain::Buffers;
use super::device::{Device, LARGEST_QUEUE};
use super::inflight::{Inflight, Marks};
use super::mailbox::{self, Mailbox};
use super::memory::Memory;
use crate::serve::request::Request;
use crate::serve::request::budget::Account;

/// The memory that a queue has whatever the others do.
pub(super) const ALLOWANCE: usize = 64 << 10;

/// What the monitor has set up for all queues. It changes only while they pause.
#[derive(Clone)]
pub(super) struct Context {
    pub(super) device: Arc<Device>,
    pub(super) memory: Memory,
    pub(super) features: u64,
    pub(super) inflight: Option<Arc<Inflight>>,
}

impl Context {
    pub(super) fn has(&self, feature: u32) -> bool {
        self.features & 1 << feature != 0
    }
}

/// Where a request's answer goes.
#[derive(Clone, Copy)]
pub(super) struct Sender {
    pub(super) head: u16,
    pub(super) status: Option<GuestAddress>,
}

/// A request on its way. A long read or write goes a piece at a time.
pub(super) struct Transfer {
    pub(super) sender: Sender,
    /// What has not been started.
    pub(super) rest: Request,
    pub(super) data: Buffers,
    /// The bytes that a read has given the guest.
    pub(super) delivered: u32,
    /// What it holds of the budget throughout, and on top of that for its present piece.
    pub(super) held: usize,
    pub(super) held_for_piece: usize,
    /// Whether it is a change that a kill could lose.
    pub(super) is_at_risk: bool,
    /// For a flush, how many such changes came before it.
    pub(super) covers: Option<u64>,
}

pub(super) type Finished = (Transfer, bufcache::Result<Vec<u8>>);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Stopped,
    Started,
    /// The guest has made nonsense of the rings, and must reset the disk.
    Broken,
}

pub(super) struct Queue {
    pub(super) index: usize,
    pub(super) state: State,
    pub(super) is_enabled: bool,
    pub(super) rings: virtio_queue::Queue,
    /// The guest's signal to us, and ours to the guest.
    pub(super) kick: Option<File>,
    pub(super) call: Option<File>,
    pub(super) mailbox: Arc<Mailbox<Finished>>,
    pub(super) jobs: usize,
    pub(super) account: Account,
    /// Requests that an earlier server took and never answered.
    owed: Vec<u16>,
    /// How many answers the guest may not know of.
    pub(super) unannounced: usize,
}

impl Queue {
    pub(super) fn new(index: usize, device: &Device) -> io::Result<Self> {
        Ok(Self {
            index,
            state: State::Stopped,
            is_enabled: false,
            rings: virtio_queue::Queue::new(LARGEST_QUEUE).map_err(io::Error::other)?,
            kick: None,
            call: None,
            mailbox: Mailbox::new()?.into(),
            jobs: 0,
            account: device.export.budget.account(ALLOWANCE),
            owed: Vec::new(),
            unannounced: 0,
        })
    }

    pub(super) fn marks<'c>(&self, context: &'c Context) -> Option<Marks<'c>> {
        context.inflight.as_ref()?.queue(self.index)
    }

    /// Goes on from where the guest, or an earlier server, left the rings.
    pub(super) fn start(&mut self, context: &Context) -> Result<(), Error> {
        let memory = &context.memory.guest;
        self.rings.set_event_idx(context.has(VIRTIO_RING_F_EVENT_IDX));
        if !self.rings.is_valid(memory) {
            return Err(Error::FindMemoryRegion);
        }
        let used_index = self.rings.used_idx(memory, Acquire)?.0;
        self.rings.set_next_used(used_index);
        self.owed.clear();
        if let Some(marks) = self.marks(context) {
            let (owed, next) = marks.recover(self.rings.size(), used_index);
            self.owed = owed;
            self.rings.set_next_avail(next);
        }
        self.state = State::Started;
        Ok(())
    }

    /// The head of the next request.
    pub(super) fn take(&mut self, context: &Context) -> Result<Option<u16>, Error> {
        if let Some(head) = self.owed.pop() {
            return Ok(Some(head));
        }
        let next = self.rings.iter(&context.memory.guest)?.next();
        Ok(next.map(|chain| chain.head_index()))
    }

    pub(super) fn has_requests(&self, context: &Context) -> bool {
        let index = self.rings.avail_idx(&context.memory.guest, Acquire);
        !index.is_ok_and(|index| index.0 == self.rings.next_avail())
    }

    /// `delivered` is how many bytes the guest was given before the `status`.
    pub(super) fn answer(&mut self, context: &Context, to: Sender, status: u32, delivered: u32) {
        let memory = &context.memory.guest;
        let is_told = to.status.is_some_and(|at| memory.write_obj(status as u8, at).is_ok());
        let (marks, index) = (self.marks(context), self.rings.next_used());
        let mut publish = || self.rings.add_used(memory, to.head, delivered + u32::from(is_told));
        let published = match marks {
            Some(marks) => marks.answer(to.head, index, publish),
            None => publish(),
        };
        self.unannounced += 1;
        if let Err(error) = published {
            self.give_up(error);
        }
    }

    /// Interrupts the guest if there are new answers, and it has asked to hear of them.
    pub(super) fn announce(&mut self, context: &Context) {
        if std::mem::take(&mut self.unannounced) > 0
            && self.rings.needs_notification(&context.memory.guest).unwrap_or(true)
        {
            self.interrupt();
        }
    }

    pub(super) fn interrupt(&self) {
        self.call.iter().for_each(mailbox::signal);
    }

    pub(super) fn give_up(&mut self, error: impl std::fmt::Display) {
        if std::mem::replace(&mut self.state, State::Broken) != State::Broken {
            tracing::warn!(%error, queue = self.index, "a queue stops until its guest resets the disk");
        }
    }

    /// Waits for the jobs and answers none, since the guest's memory may be in other use by now.
    pub(super) fn abandon(mut self) {
        loop {
            self.jobs -= self.mailbox.take().len();
            if self.jobs == 0 {
                return;
            }
            _ = self.mailbox.wait(None);
        }
    }
}
