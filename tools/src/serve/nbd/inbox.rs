//! What a client has sent and the server has not yet taken up.
//!
//! The buffer starts small, grows while the client keeps it full or sends a large write, and shrinks
//! again once that has stopped.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use bufcache::blockdev::nbd::protocol::RequestHeader;
use tokio::io::{AsyncRead, AsyncReadExt, ReadBuf};
use tokio::time::{Sleep, sleep};

use super::socket::Stream;
use crate::serve::request::budget::{Account, Budget};

/// The most to read at once, unless one request is larger. It stays in the processor's cache.
const LARGEST_BATCH: usize = 256 << 10;
const SHRINK_AFTER: Duration = Duration::from_secs(1);

pub(super) struct Inbox {
    buffer: Vec<u8>,
    /// The size that needs no memory from the pool.
    smallest: usize,
    start: usize,
    end: usize,
    /// The size of the first request, once it is known to be incomplete.
    awaited: usize,
    /// How many bytes have been taken up in all.
    position: u64,
    has_ended: bool,
    account: Account,
    /// While the buffer is larger than at first: when to look whether it need be.
    review: Option<Pin<Box<Sleep>>>,
    most_used: usize,
}

impl Inbox {
    pub(super) fn new(smallest: usize, budget: &Budget) -> Self {
        Self {
            buffer: vec![0; smallest],
            smallest,
            start: 0,
            end: 0,
            awaited: 0,
            position: 0,
            has_ended: false,
            account: budget.account(0),
            review: None,
            most_used: 0,
        }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    pub(super) fn position(&self) -> u64 {
        self.position
    }

    /// Whether nothing more will come.
    pub(super) fn has_ended(&self) -> bool {
        self.has_ended
    }

    pub(super) fn consume(&mut self, count: usize) {
        self.start += count;
        self.position += count as u64;
        self.awaited = 0;
    }

    /// Makes room for a first request of `size` bytes, if the budget allows.
    pub(super) fn try_await(&mut self, size: usize) -> bool {
        let fits = size <= self.buffer.len() || self.try_grow(size + RequestHeader::SIZE);
        self.awaited = if fits { size } else { 0 };
        fits
    }

    /// Reads what has arrived. It is ready if there was anything, or the stream has ended.
    pub(super) fn poll_fill(&mut self, stream: &mut Stream, context: &mut Context<'_>) -> Poll<()> {
        self.move_to_front();
        let limit = self.read_limit();
        let before = self.end;
        while self.end < limit && !self.has_ended {
            let mut free = ReadBuf::new(&mut self.buffer[self.end..limit]);
            let Poll::Ready(result) = Pin::new(&mut *stream).poll_read(context, &mut free) else {
                break;
            };
            self.end += free.filled().len();
            self.has_ended = free.filled().is_empty();
            if let Err(error) = result {
                tracing::debug!(%error, "cannot read from the client");
            }
        }

        self.most_used = self.most_used.max(self.end).max(self.awaited);
        if self.end == self.buffer.len() && self.end < LARGEST_BATCH {
            self.try_grow((2 * self.end).min(LARGEST_BATCH));
        }
        self.shrink_if_unused(context);
        if self.end > before || self.has_ended { Poll::Ready(()) } else { Poll::Pending }
    }

    /// Fills `target` from the buffer, and then straight from the stream.
    pub(super) async fn take(&mut self, stream: &mut Stream, target: &mut [u8]) -> io::Result<()> {
        let (buffered, rest) = target.split_at_mut(target.len().min(self.bytes().len()));
        buffered.copy_from_slice(&self.bytes()[..buffered.len()]);
        self.consume(buffered.len());
        self.position += stream.read_exact(rest).await? as u64;
        Ok(())
    }

    /// Behind a large write probably comes another, and all that was read of it would have to be
    /// moved to the front. So only its header is read.
    fn read_limit(&self) -> usize {
        let is_large = self.awaited > LARGEST_BATCH / 4;
        let limit = if is_large { self.awaited + RequestHeader::SIZE } else { LARGEST_BATCH };
        limit.min(self.buffer.len())
    }

    fn move_to_front(&mut self) {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
    }

    fn try_grow(&mut self, size: usize) -> bool {
        let is_granted = self.account.try_take(size - self.buffer.len());
        if is_granted {
            self.reallocate(size);
            self.review.get_or_insert_with(|| Box::pin(sleep(SHRINK_AFTER)));
        }
        is_granted
    }

    fn shrink_if_unused(&mut self, context: &mut Context<'_>) {
        while self.review.as_mut().is_some_and(|review| review.as_mut().poll(context).is_ready()) {
            let size = (2 * self.most_used).max(self.smallest);
            if size < self.buffer.len() {
                self.account.give_back(self.buffer.len() - size);
                self.reallocate(size);
            }
            self.most_used = self.end.max(self.awaited);
            self.review =
                (self.buffer.len() > self.smallest).then(|| Box::pin(sleep(SHRINK_AFTER)));
        }
    }

    fn reallocate(&mut self, size: usize) {
        let (mut buffer, length) = (vec![0; size], self.bytes().len());
        buffer[..length].copy_from_slice(self.bytes());
        (self.buffer, self.start, self.end) = (buffer, 0, length);
    }
}
