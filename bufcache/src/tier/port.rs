//! The SSD or an origin, with requests as futures. A request starts when it is made, so
//! making several and then awaiting each runs them together.

use std::io::{self, IoSlice, IoSliceMut};
use std::iter;
use std::ops::{Deref, Range};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bufcache_blockdev::{
    AlignedBuffer, BlockDevice, Class, Completion, ReadTarget, Request, Slices, SlicesMut,
    WriteSource,
};
use parking_lot::RwLock;

use super::task::{Sender, oneshot};

/// How a request reaches a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Via {
    /// By a blocking call, which saves a thread that would only sleep two wake-ups.
    Call,
    /// Through its queue.
    Queue,
}

impl Via {
    /// The way for one of `count` requests that are to run together.
    pub(super) fn among(self, count: usize) -> Self {
        if count == 1 { self } else { Self::Queue }
    }
}

/// Part of a buffer that is shared and no longer changes.
#[derive(Clone)]
pub(super) struct Chunk {
    buffer: Arc<AlignedBuffer>,
    range: Range<usize>,
}

impl Chunk {
    pub(super) fn zeros(length: usize) -> Self {
        AlignedBuffer::zeroed(length).into()
    }

    pub(super) fn part(&self, start: usize, length: usize) -> Self {
        let start = self.range.start + start;
        Self { buffer: Arc::clone(&self.buffer), range: start..start + length }
    }

    /// The chunk in parts of `size` bytes. A shorter one at the end is left out.
    pub(super) fn blocks(&self, size: usize) -> impl Iterator<Item = Self> {
        (0..self.len() / size).map(move |number| self.part(number * size, size))
    }
}

impl From<AlignedBuffer> for Chunk {
    fn from(buffer: AlignedBuffer) -> Self {
        Self { range: 0..buffer.len(), buffer: Arc::new(buffer) }
    }
}

impl Deref for Chunk {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer[self.range.clone()]
    }
}

#[derive(Default)]
pub(super) struct Traffic {
    requests: AtomicU64,
    bytes: AtomicU64,
}

impl Traffic {
    fn add(&self, bytes: usize) {
        self.requests.fetch_add(1, Relaxed);
        self.bytes.fetch_add(bytes as u64, Relaxed);
    }

    /// The requests, and their bytes.
    pub(super) fn totals(&self) -> (u64, u64) {
        (self.requests.load(Relaxed), self.bytes.load(Relaxed))
    }
}

pub(super) struct Port {
    device: RwLock<Option<Arc<dyn BlockDevice>>>,
    size: AtomicU64,
    pub(super) reads: Traffic,
    pub(super) writes: Traffic,
}

/// An error like `error`, for another of the callers that it affects.
pub(super) fn duplicate(error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), error.to_string())
}

pub(super) fn closed() -> io::Error {
    io::Error::other("the SSD tier is closed")
}

impl Port {
    pub(super) fn new(device: Arc<dyn BlockDevice>) -> Self {
        let (reads, writes) = Default::default();
        Self { size: device.size().into(), device: RwLock::new(Some(device)), reads, writes }
    }

    /// The device's size, as far as the tier has taken note of it.
    pub(super) fn size(&self) -> u64 {
        self.size.load(Relaxed)
    }

    pub(super) fn set_size(&self, size: u64) {
        self.size.store(size, Relaxed);
    }

    pub(super) fn device(&self) -> io::Result<Arc<dyn BlockDevice>> {
        self.device.read().clone().ok_or_else(closed)
    }

    /// Lets go of the device. Later requests fail.
    pub(super) fn release(&self) {
        let device = self.device.write().take();
        drop(device);
    }

    pub(super) fn reap(&self) -> bool {
        self.device().is_ok_and(|device| device.reap())
    }

    pub(super) fn send(&self, via: Via, request: Request) {
        match (self.device(), via) {
            (Ok(device), Via::Call) => request.run_on(&*device),
            (Ok(device), Via::Queue) => device.submit(&mut iter::once(request)),
            (Err(error), _) => request.complete(Err(error)),
        }
    }

    /// What lies past the end of the device reads as zeros.
    pub(super) fn read(
        &self,
        via: Via,
        class: Class,
        offset: u64,
        length: usize,
    ) -> impl Future<Output = io::Result<Chunk>> + Send + use<> {
        let (sender, reply) = oneshot();
        let (buffer, length) = (AlignedBuffer::zeroed(length), self.within(offset, length));
        self.reads.add(length);
        let target = Box::new(Reading { buffer, length, class, sender });
        self.send(via, Request::Read { offset: offset.min(self.size()), target });
        reply
    }

    /// What lies past the end of the device is left out.
    pub(super) fn write(
        &self,
        via: Via,
        class: Class,
        offset: u64,
        chunks: impl IntoIterator<Item = Chunk>,
    ) -> Reply {
        let mut joined: Vec<Chunk> = Vec::new();
        let mut total = 0;
        for chunk in chunks {
            let chunk = chunk.part(0, self.within(offset + total as u64, chunk.len()));
            total += chunk.len();
            match joined.last_mut() {
                Some(last)
                    if Arc::ptr_eq(&last.buffer, &chunk.buffer)
                        && last.range.end == chunk.range.start =>
                {
                    last.range.end = chunk.range.end;
                }
                _ => joined.push(chunk),
            }
        }
        self.writes.add(total);
        self.request(via, |done| Request::Write {
            offset,
            source: Box::new(Writing { chunks: joined, class, done }),
        })
    }

    pub(super) fn flush(&self, via: Via) -> Reply {
        self.request(via, |done| Request::Flush { done })
    }

    /// Sends the request that `make` builds around a completion.
    pub(super) fn request(
        &self,
        via: Via,
        make: impl FnOnce(Box<dyn Completion>) -> Request,
    ) -> Reply {
        let (sender, reply) = oneshot();
        self.send(via, make(Box::new(move |result| sender.send(result))));
        Box::pin(reply)
    }

    fn within(&self, offset: u64, length: usize) -> usize {
        self.size().saturating_sub(offset).min(length as u64) as usize
    }
}

/// The outcome of a request that has started.
pub(super) type Reply = std::pin::Pin<Box<dyn Future<Output = io::Result<()>> + Send>>;

/// Waits for all of `replies`, and returns the first failure.
pub(super) async fn all(replies: Vec<Reply>) -> io::Result<()> {
    let mut outcome = Ok(());
    for reply in replies {
        outcome = outcome.and(reply.await);
    }
    outcome
}

struct Reading {
    buffer: AlignedBuffer,
    length: usize,
    class: Class,
    sender: Sender<io::Result<Chunk>>,
}

impl Completion for Reading {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        let Self { buffer, sender, .. } = *self;
        sender.send(result.map(|()| buffer.into()));
    }
}

impl ReadTarget for Reading {
    fn slices(&mut self) -> SlicesMut<'_> {
        vec![IoSliceMut::new(&mut self.buffer[..self.length])]
    }

    fn class(&self) -> Class {
        self.class
    }
}

struct Writing {
    chunks: Vec<Chunk>,
    class: Class,
    done: Box<dyn Completion>,
}

impl Completion for Writing {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        self.done.complete(result);
    }
}

impl WriteSource for Writing {
    fn slices(&self) -> Slices<'_> {
        self.chunks.iter().map(|chunk| IoSlice::new(chunk)).collect()
    }

    fn class(&self) -> Class {
        self.class
    }
}
