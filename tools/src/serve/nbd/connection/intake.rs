//! Takes up the requests in the inbox. Nothing here waits, and a hit needs no task or allocation.

use std::sync::Arc;

use bufcache::blockdev::nbd::protocol::{MAX_PAYLOAD, RequestHeader, command, command_flag};

use super::Connection;
use crate::serve::nbd::job::{self, Answer, Work};
use crate::serve::nbd::request::{self, Failure, bytes_of};

const MOST_JOBS: usize = 256;
/// A write that is too long still gets an error, up to this length. A longer one is not worth reading.
const LONGEST_SKIP: u32 = 2 * MAX_PAYLOAD;

/// What the connection must do before it can take up more.
pub(super) enum Next {
    /// Send the replies, and let other connections run.
    Turn,
    Input,
    /// Wait for a job to end.
    Room,
    /// Serve this request by itself, since the budget has no room for all of it.
    Piecewise(RequestHeader),
    /// Read past the payload of this refused write.
    Skip(RequestHeader, Failure),
    Disconnect,
    Violation(&'static str),
}

impl Connection<'_> {
    pub(super) fn take_requests(&mut self) -> Next {
        if self.cutoff.is_none() && self.server.is_stopping() {
            let waiting = self.inbox.bytes().len() as u64 + self.seat.unread();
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
        let request = RequestHeader::decode(header)
            .ok_or(Next::Violation("a request has the wrong magic number"))?;
        if self.outbox.is_full() {
            return Err(Next::Turn);
        }
        if request.command == command::DISC {
            return Err(Next::Disconnect);
        }
        if let Err(failure) = self.check(&request) {
            return self.refuse(request, failure);
        }

        let payload = if request.command == command::WRITE { request.length as usize } else { 0 };
        let size = RequestHeader::SIZE + payload;
        if self.inbox.bytes().len() < size {
            return Err(if self.inbox.try_await(size) { Next::Input } else { self.defer(request) });
        }
        if self.jobs.len() >= MOST_JOBS || !self.account.try_take(job::cost(&request)) {
            return Err(self.defer(request));
        }
        match self.begin(&request) {
            None => self.answered += job::cost(&request),
            Some(work) => _ = self.jobs.spawn(work.run(Arc::clone(&self.server.export), request)),
        }
        self.inbox.consume(size);
        Ok(())
    }

    fn check(&self, request: &RequestHeader) -> Result<(), Failure> {
        if self.cutoff.is_some_and(|cutoff| self.inbox.position() >= cutoff) {
            return Err(Failure::SHUTDOWN);
        }
        request::check(request, self.server.export.cache.blocking(), self.terms)
    }

    fn refuse(&mut self, request: RequestHeader, failure: Failure) -> Result<(), Next> {
        self.inbox.consume(RequestHeader::SIZE);
        if request.command != command::WRITE {
            self.outbox.answer(&request, Err(failure));
            Ok(())
        } else if request.length <= LONGEST_SKIP {
            Err(Next::Skip(request, failure))
        } else {
            Err(Next::Violation("a write is far longer than the limit of 32 MiB"))
        }
    }

    /// What to do about a request that there is no room for.
    fn defer(&mut self, request: RequestHeader) -> Next {
        if !self.outbox.is_empty() {
            Next::Turn
        } else if !self.jobs.is_empty() {
            Next::Room
        } else {
            self.inbox.consume(RequestHeader::SIZE);
            Next::Piecewise(request)
        }
    }

    /// Answers a valid request if that takes no waiting, and otherwise returns what is left to do.
    fn begin(&mut self, request: &RequestHeader) -> Option<Work> {
        let server = self.server;
        let work = match request.command {
            command::FLUSH => Some(Work::Flush),
            _ if request.length == 0 => None,
            command::READ if self.outbox.try_hit(server.export.cache.blocking(), request) => {
                return None;
            }
            command::READ => Some(Work::Read),
            command::WRITE => self.begin_write(request),
            command::CACHE => Some(Work::Prefetch),
            command::BLOCK_STATUS => Some(Work::Status),
            command::TRIM | command::WRITE_ZEROES => {
                Some(Work::Erase(server.order.join(bytes_of(request))))
            }
            other => unreachable!("command {other} passed the check"),
        };
        if work.is_none() {
            self.outbox.answer(request, Ok(Answer::Done));
        }
        work
    }

    fn begin_write(&self, request: &RequestHeader) -> Option<Work> {
        let (order, cache) = (&self.server.order, self.server.export.cache.blocking());
        let (mut bytes, payload) = (bytes_of(request), &self.inbox.bytes()[RequestHeader::SIZE..]);
        let mut data = &payload[..request.length as usize];
        if request.flags & command_flag::FUA == 0 && order.is_clear(&bytes) {
            // After an error, the job meets it again and reports it.
            let written = cache.try_write_at(data, bytes.start).unwrap_or(0);
            data = &data[written..];
            bytes.start += written as u64;
        }
        (!data.is_empty()).then(|| Work::Write(order.join(bytes), data.to_vec()))
    }
}
