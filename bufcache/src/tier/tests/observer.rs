//! The requests of a simulation, whose completions check what they get and tell the model.

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use bufcache_blockdev::{
    Class, Completion, ReadTarget, Request, Slices, SlicesMut, WriteSource, Zeroing,
};
use parking_lot::Mutex;

use super::model::{Model, fill, value_of};
use super::world::{BLOCK, ORIGIN_BLOCKS, SECTOR, World};

/// A read or a write, which tells `done` of its outcome and its bytes.
struct Transfer<F>(Vec<u8>, F, Class);

impl<F: FnOnce(io::Result<()>, Vec<u8>) + Send> Completion for Transfer<F> {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        self.1(result, self.0);
    }
}

impl<F: FnOnce(io::Result<()>, Vec<u8>) + Send> ReadTarget for Transfer<F> {
    fn slices(&mut self) -> SlicesMut<'_> {
        self.0.chunks_mut(3 * BLOCK / 2).map(IoSliceMut::new).collect()
    }

    fn class(&self) -> Class {
        self.2
    }
}

impl<F: FnOnce(io::Result<()>, Vec<u8>) + Send> WriteSource for Transfer<F> {
    fn slices(&self) -> Slices<'_> {
        vec![IoSlice::new(&self.0)]
    }
}

/// What the completions of one disk's requests share.
pub(super) struct Observer {
    pub(super) world: World,
    pub(super) model: Mutex<Model>,
    pub(super) in_flight: AtomicUsize,
    /// A device has been told to fail in this run.
    pub(super) expects_failures: Arc<AtomicBool>,
    /// While it is resized, requests stay below this block.
    pub(super) end: AtomicUsize,
}

impl Observer {
    /// Whether the user hears of a success.
    pub(super) fn end(&self, result: io::Result<()>) -> bool {
        self.in_flight.fetch_sub(1, SeqCst);
        let is_alive = !self.world.machine().is_stopped;
        assert!(result.is_ok() || !is_alive || self.expects_failures.load(SeqCst), "{result:?}");
        is_alive && result.is_ok()
    }
}

pub(super) fn read(
    observer: Arc<Observer>,
    blocks: Range<usize>,
    length: usize,
    fills_gaps: bool,
) -> Request {
    let oldest = observer.model.lock().acknowledged(blocks.clone());
    let (offset, buffer) = ((blocks.start * BLOCK) as u64, vec![0xee; length]);
    let done = move |result, mut bytes: Vec<u8>| {
        bytes.resize(blocks.len() * BLOCK, 0);
        if observer.end(result) {
            for ((block, oldest), bytes) in blocks.zip(oldest).zip(bytes.chunks(BLOCK)) {
                observer.model.lock().check_read(block, oldest, value_of(bytes));
            }
        }
    };
    let class = if fills_gaps { Class::WriteBack } else { Class::Demand };
    Request::Read { offset, target: Box::new(Transfer(buffer, done, class)) }
}

pub(super) fn flush(observer: Arc<Observer>) -> Request {
    let covered = observer.model.lock().acknowledged(0..ORIGIN_BLOCKS);
    let done = move |result| {
        if observer.end(result) {
            observer.model.lock().end_flush(&covered);
        }
    };
    Request::Flush { done: Box::new(done) }
}

/// Writes `number`. If that is 0, it zeroes or discards, which the simulated origin takes alike.
pub(super) fn change(
    observer: Arc<Observer>,
    blocks: Range<usize>,
    length: usize,
    number: u32,
    discards: bool,
) -> Option<Request> {
    if !observer.model.lock().begin_write(blocks.clone(), length / SECTOR, number) {
        return None;
    }
    let (offset, length) = ((blocks.start * BLOCK) as u64, length as u64);
    let done = move |result| {
        let has_succeeded = observer.end(result);
        observer.model.lock().end_write(blocks, has_succeeded);
    };
    Some(match (number, discards) {
        (0, true) => Request::Discard { offset, length, done: Box::new(done) },
        (0, false) => {
            Request::WriteZeroes { offset, length, how: Zeroing::default(), done: Box::new(done) }
        }
        _ => {
            let source =
                Transfer(fill(number, length as usize), |result, _| done(result), Class::Demand);
            Request::Write { offset, source: Box::new(source) }
        }
    })
}
