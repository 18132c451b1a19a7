//! Replies on their way out, sent together in one vectored write.
//!
//! A hit's data goes to the socket straight from its pinned frames. What the socket will not take at
//! once is copied, so no frame stays pinned while the server waits for a client.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bufcache::Block;
use bufcache::blockdev::nbd::protocol::{ChunkHeader, RequestHeader, SimpleReply, chunk, command};
use smallvec::SmallVec;
use tokio::io::AsyncWrite;

use super::decode::Failure;
use super::socket::Stream;

/// The most buffers that Linux takes in one call.
const MOST_SLICES: usize = 1024;
/// Beyond this, a batch saves less than the client loses by waiting for its first reply.
const BATCH_BYTES: usize = 256 << 10;
const LONGEST_HEADER: usize = ChunkHeader::SIZE + size_of::<u64>();
const LONGEST_MESSAGE: usize = 256;

pub(super) struct Outbox<'c> {
    is_structured: bool,
    parts: VecDeque<Part<'c>>,
    /// The bytes queued since the outbox was last empty.
    queued: usize,
}

struct Part<'c> {
    source: Source<'c>,
    unsent: Range<usize>,
}

enum Source<'c> {
    Pinned(SmallVec<[Block<'c>; 1]>),
    /// A header needs no allocation.
    Owned(SmallVec<[u8; LONGEST_HEADER]>),
}

impl Part<'_> {
    fn slices(&self) -> impl Iterator<Item = &[u8]> {
        let (blocks, owned) = match &self.source {
            Source::Pinned(blocks) => (&blocks[..], None),
            Source::Owned(bytes) => (&[][..], Some(&bytes[self.unsent.clone()])),
        };
        Block::slices(blocks, self.unsent.clone()).chain(owned)
    }
}

impl<'c> Outbox<'c> {
    pub(super) fn new(is_structured: bool) -> Self {
        Self { is_structured, parts: VecDeque::new(), queued: 0 }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    pub(super) fn is_full(&self) -> bool {
        self.queued >= BATCH_BYTES || self.parts.len() >= MOST_SLICES / 2
    }

    /// Answers a read with this part of its blocks.
    pub(super) fn hit(
        &mut self,
        request: &RequestHeader,
        blocks: impl Iterator<Item = Block<'c>>,
        part: Range<usize>,
    ) {
        self.begin_data(request, chunk::FLAG_DONE);
        self.queued += request.length as usize;
        self.parts.push_back(Part { source: Source::Pinned(blocks.collect()), unsent: part });
    }

    /// `outcome` has the data of a read, unless that has been sent, or the payload of a block status.
    pub(super) fn answer(&mut self, request: &RequestHeader, outcome: Result<Vec<u8>, Failure>) {
        match outcome {
            Ok(payload) if request.command == command::BLOCK_STATUS => {
                self.last_chunk(request, chunk::BLOCK_STATUS, payload);
            }
            Ok(data) if !data.is_empty() => {
                self.begin_data(request, chunk::FLAG_DONE);
                self.data(data);
            }
            Ok(nothing) if self.is_structured && request.command == command::READ => {
                self.last_chunk(request, chunk::NONE, nothing);
            }
            Ok(_) => self.simple(request, 0),
            Err(Failure { code, message }) if self.is_structured => {
                let text = &message[..message.floor_char_boundary(LONGEST_MESSAGE)];
                let length = (text.len() as u16).to_be_bytes();
                let payload = [&code.to_be_bytes()[..], &length, text.as_bytes()].concat();
                self.last_chunk(request, chunk::ERROR, payload);
            }
            Err(Failure { code, .. }) => self.simple(request, code),
        }
    }

    /// Announces all the data of a read, which must follow before any other reply.
    pub(super) fn begin_data(&mut self, request: &RequestHeader, flags: u16) {
        if self.is_structured {
            let (kind, length) = (chunk::OFFSET_DATA, request.length + size_of::<u64>() as u32);
            let header = ChunkHeader { flags, kind, cookie: request.cookie, length };
            let mut bytes = SmallVec::from_slice(&header.encode());
            bytes.extend_from_slice(&request.offset.to_be_bytes());
            self.data(bytes);
        } else {
            self.simple(request, 0);
        }
    }

    pub(super) fn data(&mut self, bytes: impl Into<SmallVec<[u8; LONGEST_HEADER]>>) {
        let bytes = bytes.into();
        if !bytes.is_empty() {
            self.queued += bytes.len();
            self.parts.push_back(Part { unsent: 0..bytes.len(), source: Source::Owned(bytes) });
        }
    }

    fn simple(&mut self, request: &RequestHeader, error: u32) {
        self.data(&SimpleReply { error, cookie: request.cookie }.encode()[..]);
    }

    fn last_chunk(&mut self, request: &RequestHeader, kind: u16, payload: Vec<u8>) {
        let (flags, length) = (chunk::FLAG_DONE, payload.len() as u32);
        self.data(&ChunkHeader { flags, kind, cookie: request.cookie, length }.encode()[..]);
        self.data(payload);
    }

    pub(super) fn shrink_to(&mut self, parts: usize) {
        self.parts.shrink_to(parts);
    }

    /// Sends everything. After an error, the rest is dropped.
    pub(super) async fn send(&mut self, stream: &mut Stream) -> io::Result<()> {
        let result = poll_fn(|context| {
            let poll = self.poll_send(stream, context);
            if poll.is_pending() {
                self.unpin();
            }
            poll
        });
        let result = result.await;
        self.parts.clear();
        self.queued = 0;
        result
    }

    fn poll_send(&mut self, stream: &mut Stream, context: &mut Context) -> Poll<io::Result<()>> {
        while !self.parts.is_empty() {
            let parts = self.parts.iter().flat_map(Part::slices).take(MOST_SLICES);
            let slices: SmallVec<[_; 128]> = parts.map(IoSlice::new).collect();
            let sent = ready!(Pin::new(&mut *stream).poll_write_vectored(context, &slices))?;
            drop(slices);
            if sent == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            self.advance(sent);
        }
        Pin::new(stream).poll_flush(context)
    }

    fn advance(&mut self, mut sent: usize) {
        while let Some(part) = self.parts.pop_front_if(|part| part.unsent.len() <= sent) {
            sent -= part.unsent.len();
        }
        if let Some(part) = self.parts.front_mut() {
            part.unsent.start += sent;
        }
    }

    /// Replaces everything up to the last pinned part by one copy.
    fn unpin(&mut self) {
        let is_pinned = |part: &Part<'_>| matches!(part.source, Source::Pinned(_));
        let Some(last) = self.parts.iter().rposition(is_pinned) else { return };
        let length = self.parts.range(..=last).map(|part| part.unsent.len()).sum();
        let mut copy = Vec::with_capacity(length);
        for part in self.parts.drain(..=last) {
            part.slices().for_each(|slice| copy.extend_from_slice(slice));
        }
        self.parts.push_front(Part { source: Source::Owned(copy.into()), unsent: 0..length });
    }
}
