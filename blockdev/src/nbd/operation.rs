//! What callers ask for, and the commands on the wire that it becomes.
//!
//! An operation that is too large for one command is done by several, one after another.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::time::Instant;

use super::export::Export;
use super::protocol::{MAX_PAYLOAD, RequestHeader, command, command_flag, export_flag};
use crate::span::{gather, part_mut, scatter};
use crate::workers::shielded;
use crate::{Extent, Request};

/// The most data in one command. Larger ones would only keep others waiting.
pub(super) const LARGEST_TRANSFER: u32 = 2 << 20;

/// One request on the wire.
#[derive(Clone, Default)]
pub struct Command {
    pub kind: u16,
    pub flags: u16,
    pub offset: u64,
    pub length: u32,
    pub(super) payload: Option<Arc<Vec<u8>>>,
    /// That of its operation: of two changes to one byte, the one with the higher number must win.
    pub(super) number: u64,
}

impl Command {
    pub(super) fn flush() -> Self {
        Self { kind: command::FLUSH, ..Self::default() }
    }

    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.length)
    }

    pub(super) fn is_change(&self) -> bool {
        matches!(self.kind, command::WRITE | command::TRIM | command::WRITE_ZEROES)
    }

    pub(super) fn header(&self, cookie: u64) -> RequestHeader {
        let &Self { kind, flags, offset, length, .. } = self;
        RequestHeader { flags, command: kind, cookie, offset, length }
    }
}

pub enum Task {
    Request(Request),
    Extent(SyncSender<io::Result<Extent>>),
}

pub struct Operation {
    pub(super) task: Task,
    /// Where the caller's buffers begin.
    start: u64,
    /// What is still to be done.
    pub(super) rest: Range<u64>,
    /// Counts up in the order of submission.
    pub(super) number: u64,
    /// When it was first held up by a fault, since it last made progress.
    pub(super) troubled_since: Option<Instant>,
}

impl Operation {
    pub fn new(task: Task, range: Range<u64>) -> Self {
        Self { task, start: range.start, rest: range, number: 0, troubled_since: None }
    }

    /// The command that does the first part of what is left.
    pub(super) fn next_command(&self, export: &Export) -> Command {
        let (kind, mut flags, limit) = self.plan(export);
        let limit = limit.min(export.max_block) / export.min_block * export.min_block;
        let length = (self.rest.end - self.rest.start).min(limit.into()) as u32;
        let payload = (kind == command::WRITE).then(|| {
            let mut bytes = vec![0; length as usize];
            if let Task::Request(Request::Write { source, .. }) = &self.task {
                gather(&mut bytes, &source.slices(), (self.rest.start - self.start) as usize);
            }
            Arc::new(bytes)
        });
        let needs_fua = !export.has(export_flag::SEND_FLUSH) && export.has(export_flag::SEND_FUA);
        if needs_fua && matches!(kind, command::WRITE | command::TRIM | command::WRITE_ZEROES) {
            flags |= command_flag::FUA;
        }
        Command { kind, flags, offset: self.rest.start, length, payload, number: self.number }
    }

    /// The kind of command, its flags, and its greatest length.
    fn plan(&self, export: &Export) -> (u16, u16, u32) {
        let Task::Request(request) = &self.task else {
            return (command::BLOCK_STATUS, command_flag::REQ_ONE, MAX_PAYLOAD);
        };
        match request {
            Request::Read { .. } => (command::READ, 0, LARGEST_TRANSFER),
            Request::Flush { .. } => (command::FLUSH, 0, MAX_PAYLOAD),
            Request::Discard { .. } => (command::TRIM, 0, MAX_PAYLOAD),
            Request::WriteZeroes { how, .. } if export.has(export_flag::SEND_WRITE_ZEROES) => {
                // Once a part has been zeroed, it is too late to fail and change nothing.
                let must_be_fast = how.only_if_fast && self.rest.start == self.start;
                let fast = if must_be_fast { command_flag::FAST_ZERO } else { 0 };
                let no_hole = if how.keep_allocated { command_flag::NO_HOLE } else { 0 };
                (command::WRITE_ZEROES, fast | no_hole, MAX_PAYLOAD)
            }
            Request::Write { .. } | Request::WriteZeroes { .. } => {
                (command::WRITE, 0, LARGEST_TRANSFER)
            }
        }
    }

    /// Takes bytes that were read from `offset`.
    pub(super) fn store(&mut self, offset: u64, bytes: &[u8]) {
        if let Task::Request(Request::Read { target, .. }) = &mut self.task {
            scatter(bytes, &mut target.slices(), (offset - self.start) as usize);
        }
    }

    pub(super) fn store_zeros(&mut self, offset: u64, length: usize) {
        if let Task::Request(Request::Read { target, .. }) = &mut self.task {
            let skip = (offset - self.start) as usize;
            part_mut(&mut target.slices(), skip..skip + length)
                .iter_mut()
                .for_each(|part| part.fill(0));
        }
    }
}

/// An operation that has ended, but whose caller has not been told. That is done with no lock held.
pub struct Outcome {
    pub(super) operation: Operation,
    pub result: io::Result<Option<Extent>>,
}

impl Outcome {
    pub fn report(self) {
        match self.operation.task {
            Task::Request(request) => shielded(|| request.complete(self.result.map(drop))),
            Task::Extent(caller) => {
                let unknown = Extent::data(self.operation.rest.end - self.operation.start);
                let _ = caller.send(self.result.map(|extent| extent.unwrap_or(unknown)));
            }
        }
    }
}
