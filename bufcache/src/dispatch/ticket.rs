//! The record that goes with each request to the device.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bufcache_blockdev::Request;

use super::batch::Batch;
use super::dispatcher::{Dispatcher, Operation, Requests, SubmitMode};
use crate::table::Disk;
use crate::{Error, clock};

/// Parts are split again only for this long, so that a device that is slow to fail holds its caller
/// up about twice as long as it would have. The next try starts from the blocks that are left.
const SPLITTING_TIME: Duration = Duration::from_secs(30);

/// Counts one request, and tells the request's batch when it is dropped. A request drops it last,
/// so that whoever waits for the batch finds the frames settled.
pub(crate) struct Ticket {
    dispatcher: Arc<Dispatcher>,
    batch: Option<Arc<Batch>>,
    operation: Operation,
    bytes: Range<u64>,
    started: Instant,
    is_answered: bool,
    /// If the request repeats a part of one that failed: when that one did.
    retry_since: Option<Instant>,
}

impl Ticket {
    pub(crate) fn new(
        dispatcher: &Arc<Dispatcher>,
        batch: Option<&Arc<Batch>>,
        operation: Operation,
        bytes: Range<u64>,
    ) -> Self {
        let (offset, length) = (bytes.start, bytes.end - bytes.start);
        tracing::trace!(?operation, offset, length, "to the device");
        dispatcher.enter(operation, length);
        if let Some(batch) = batch {
            batch.add(length);
        }
        Self {
            dispatcher: Arc::clone(dispatcher),
            batch: batch.cloned(),
            operation,
            bytes,
            started: Instant::now(),
            is_answered: false,
            retry_since: None,
        }
    }

    pub(crate) fn disk(&self) -> &Disk {
        &self.dispatcher.disk
    }

    pub(crate) fn bytes(&self) -> Range<u64> {
        self.bytes.clone()
    }

    pub(crate) fn length(&self) -> usize {
        (self.bytes.end - self.bytes.start) as usize
    }

    /// Records the device's answer, and tells whether it was a success.
    pub(crate) fn answer(&mut self, result: io::Result<()>) -> bool {
        self.count(result.as_ref().err());
        let Err(cause) = result else { return true };
        if let Some(batch) = &self.batch {
            let offset = self.bytes.start;
            batch.fail(match self.operation {
                // A close overtook the request, and the device is not to blame.
                _ if self.dispatcher.is_released() => Error::Closed,
                Operation::Read => Error::Read { offset, cause },
                Operation::Write | Operation::Erase => Error::write(self.bytes.clone(), cause),
                Operation::Sync => Error::Sync(cause),
            });
        }
        false
    }

    /// Whether the request, which has failed, may be tried again in parts.
    pub(crate) fn may_split(&self) -> bool {
        self.retry_since.is_none_or(|since| clock::now().duration_since(since) < SPLITTING_TIME)
            && self.batch.as_ref().is_some_and(|batch| batch.grant_split())
    }

    /// A ticket for one of those parts.
    pub(crate) fn another(&self, bytes: Range<u64>) -> Self {
        let mut ticket = Self::new(&self.dispatcher, self.batch.as_ref(), self.operation, bytes);
        ticket.retry_since = Some(self.retry_since.unwrap_or_else(clock::now));
        ticket
    }

    /// Records a failure that the caller need not hear of, and sends the `parts` in its place.
    pub(crate) fn replace(&mut self, cause: &io::Error, parts: [Request; 2]) {
        self.count(Some(cause));
        self.dispatcher.submit(Requests::from_buf(parts), SubmitMode::Queued);
    }

    fn count(&mut self, failure: Option<&io::Error>) {
        self.is_answered = true;
        self.dispatcher.count_answer(self.operation, self.started.elapsed(), failure);
        if let Some(cause) = failure {
            tracing::debug!(operation = ?self.operation, bytes = ?self.bytes, %cause, "the device failed");
        }
        match (&self.batch, failure) {
            (Some(batch), None) => batch.count_success(),
            (Some(batch), Some(_)) if self.retry_since.is_none() => batch.count_failure(),
            _ => {}
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if !self.is_answered {
            self.answer(Err(io::Error::other("the device dropped the request")));
        }
        if self.operation == Operation::Read {
            self.dispatcher.disk.end_load(self.length() as u64);
        }
        self.dispatcher.leave();
        if let Some(batch) = &self.batch {
            batch.remove(self.length() as u64);
        }
    }
}
