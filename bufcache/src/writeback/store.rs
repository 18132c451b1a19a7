//! One write of a run of blocks, in flight.
//!
//! However it ends, its blocks stay dirty unless the device said that it has them. A run that fails
//! is tried again in halves, and those in halves, so that a bad block keeps no neighbour dirty.

use std::io::{self, ErrorKind};
use std::ops::Range;

use bufcache_blockdev::{Class, Completion, Request, Slices, WriteSource};

use crate::dispatch::Ticket;
use crate::policy::BlockId;
use crate::table::{Epoch, SharedRun};

/// Why blocks are written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// Nobody waits for them.
    Background,
    /// A caller waits until the device has them.
    Demand,
    /// A caller waits until they are durable, and the device has FUA.
    Fua,
}

pub(super) struct Store {
    pub(super) frames: SharedRun,
    pub(super) blocks: Range<u64>,
    pub(super) began: Epoch,
    pub(super) purpose: Purpose,
    pub(super) is_written: bool,
    pub(super) ticket: Ticket,
}

impl Store {
    pub(super) fn into_request(self) -> Request {
        Request::Write { offset: self.ticket.bytes().start, source: Box::new(self) }
    }

    /// Hands the last `count` blocks over to a new write.
    fn split_off(&mut self, count: u64) -> Request {
        let blocks = self.blocks.end - count..self.blocks.end;
        self.blocks.end = blocks.start;
        let ticket = self.ticket.another(self.ticket.disk().geometry().bytes_of(&blocks));
        let frames = self.frames.split_off(count as usize);
        let Self { began, purpose, .. } = *self;
        Self { frames, blocks, began, purpose, is_written: false, ticket }.into_request()
    }
}

/// Whether other blocks might have fared better. A device that is away would only be waited for again.
fn may_depend_on_place(cause: &io::Error) -> bool {
    use ErrorKind::*;
    !matches!(
        cause.kind(),
        NotConnected
            | ConnectionRefused
            | ConnectionReset
            | ConnectionAborted
            | BrokenPipe
            | TimedOut
            | ReadOnlyFilesystem
    )
}

impl WriteSource for Store {
    fn slices(&self) -> Slices<'_> {
        self.frames.slices(self.ticket.length())
    }

    fn class(&self) -> Class {
        if self.purpose == Purpose::Background { Class::WriteBack } else { Class::Demand }
    }

    fn is_fua(&self) -> bool {
        self.purpose == Purpose::Fua
    }
}

impl Completion for Store {
    fn complete(mut self: Box<Self>, result: io::Result<()>) {
        let count = self.blocks.end - self.blocks.start;
        match result {
            Err(cause) if count > 1 && may_depend_on_place(&cause) && self.ticket.may_split() => {
                let second = self.split_off(count / 2);
                let first = self.split_off(count - count / 2);
                self.ticket.replace(&cause, [first, second]);
            }
            result => self.is_written = self.ticket.answer(result),
        }
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.frames.clear();
        let table = self.frames.table();
        let mut locks = table.locks();
        for block in self.blocks.clone().map(BlockId) {
            locks.of(block).end_cleaning(block, self.began, self.is_written);
        }
        drop(locks);
        let disk = self.ticket.disk();
        self.blocks.clone().for_each(|block| disk.signal(BlockId(block)).notify());
    }
}
