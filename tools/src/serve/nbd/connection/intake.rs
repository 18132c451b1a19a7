//! Takes up the requests in the inbox. Nothing here waits, and a hit needs no task or allocation.

use bufcache::IoOptions;
use bufcache::blockdev::nbd::protocol::{MAX_PAYLOAD, RequestHeader, command, command_flag};

use super::state::Connection;
use crate::serve::nbd::decode::{Failure, decode};
use crate::serve::nbd::status;
use crate::serve::request::Request;

const MOST_JOBS: usize = 256;
/// The memory that an error reply may take until it is sent.
const REFUSAL_BYTES: usize = 512;
/// A write that is too long still gets an error, up to this length. A longer one is not worth reading.
const LONGEST_SKIP: u32 = 2 * MAX_PAYLOAD;

/// What the connection must do before it can take up more.
pub(super) enum Next {
    /// Send the replies, and let other connections run.
    Turn,
    Input,
    /// Wait for a job to end.
    Room,
    /// Serve this request by itself, since the budget has no room for all of it; or, for a write
    /// that is refused, read past its payload.
    Piecewise(RequestHeader, Option<Failure>),
    Disconnect(&'static str),
}

impl Connection<'_> {
    pub(super) fn take_requests(&mut self) -> Next {
        if self.cutoff.is_none() && self.peer.must_stop() {
            let waiting = self.inbox.bytes().len() as u64 + self.peer.unread();
            self.cutoff = Some(self.inbox.position() + waiting);
        }
        loop {
            if let Err(next) = self.take_request() {
                return next;
            }
        }
    }

    fn take_request(&mut self) -> Result<(), Next> {
        let header = self.inbox.bytes().first_chunk().ok_or(Next::Input)?;
        let mut header = RequestHeader::decode(header)
            .ok_or(Next::Disconnect("a request has the wrong magic number"))?;
        if self.outbox.is_full() {
            return Err(Next::Turn);
        }
        if header.command == command::DISC {
            return Err(Next::Disconnect("the client is leaving"));
        }
        if self.cutoff.is_some_and(|cutoff| self.inbox.position() >= cutoff) {
            return self.refuse(header, Failure::SHUTDOWN);
        }
        let request = match decode(&header, self.terms) {
            Ok(request) => request,
            Err(failure) => return self.refuse(header, failure),
        };

        let payload = if header.command == command::WRITE { header.length as usize } else { 0 };
        let size = RequestHeader::SIZE + payload;
        let mut cost = request.as_ref().map_or_else(|| status::cost(&header), Request::cost);
        let is_complete = self.inbox.bytes().len() >= size;
        if !is_complete && self.inbox.try_await(size) {
            return Err(Next::Input);
        }
        if !is_complete || self.jobs.len() >= MOST_JOBS {
            return Err(self.defer(header));
        }
        while !self.account.try_take(cost) {
            if request.as_ref().is_some_and(|request| self.write_in_place(&header, request, size)) {
                return Err(Next::Turn);
            }
            if request.is_some() || header.flags & command_flag::REQ_ONE != 0 {
                return Err(self.defer(header));
            }
            // A block status may describe less than was asked, and one extent fits any quota.
            header.flags |= command_flag::REQ_ONE;
            cost = status::cost(&header);
        }
        if let Some(request) = request {
            self.start(header, request, size);
        } else {
            let status = status::look_up(self.terms.listing, header);
            self.jobs.spawn(async move { (header, cost, status.await) });
        }
        self.inbox.consume(size);
        Ok(())
    }

    fn start(&mut self, header: RequestHeader, request: Request, size: usize) {
        let (export, bytes, cost) =
            (&self.terms.listing.export, request.bytes.clone(), request.cost());
        let payload = &self.inbox.bytes()[RequestHeader::SIZE..size];
        if let Some(job) = export.start(request, payload, &mut self.hits) {
            self.jobs.spawn(async move { (header, cost, job.run(IoOptions::new()).await) });
            return;
        }
        self.answered += cost;
        if self.hits.is_empty() {
            return self.outbox.answer(&header, Ok(Vec::new()));
        }
        self.outbox.hit(&header, self.hits.drain(..), export.part_of(&bytes));
    }

    /// Tries a write whose copy there is no room for. It needs none unless it has to wait.
    fn write_in_place(&mut self, header: &RequestHeader, request: &Request, size: usize) -> bool {
        let payload = &self.inbox.bytes()[RequestHeader::SIZE..size];
        let is_idle = self.outbox.is_empty() && self.jobs.is_empty();
        let is_written = is_idle && self.terms.listing.export.try_write(request, payload);
        if is_written {
            self.inbox.consume(size);
            self.outbox.answer(header, Ok(Vec::new()));
        }
        is_written
    }

    fn refuse(&mut self, header: RequestHeader, failure: Failure) -> Result<(), Next> {
        // Without room, refusals go one at a time, so that they never wait for the disk.
        if self.account.try_take(REFUSAL_BYTES) {
            self.answered += REFUSAL_BYTES;
        } else if !self.outbox.is_empty() {
            return Err(Next::Turn);
        }
        self.inbox.consume(RequestHeader::SIZE);
        if header.command != command::WRITE {
            self.outbox.answer(&header, Err(failure));
            Ok(())
        } else if header.length <= LONGEST_SKIP {
            Err(Next::Piecewise(header, Some(failure)))
        } else {
            Err(Next::Disconnect("a write is far longer than the limit of 32 MiB"))
        }
    }

    /// What to do about a request that there is no room for.
    fn defer(&mut self, header: RequestHeader) -> Next {
        if !self.outbox.is_empty() {
            Next::Turn
        } else if !self.jobs.is_empty() {
            Next::Room
        } else {
            self.inbox.consume(RequestHeader::SIZE);
            Next::Piecewise(header, None)
        }
    }
}
