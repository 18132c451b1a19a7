//! The blocking calls of a back end that only has a queue.
//!
//! A request owns its memory and these calls only borrow theirs, so the bytes are copied. Beside a
//! round trip over a network that costs little.

use std::io::{self, IoSlice, IoSliceMut};
use std::iter;
use std::sync::mpsc::{SyncSender, sync_channel};

use crate::span::{check_change, check_range, gather, scatter, total};
use crate::{BlockDevice, Completion, ReadTarget, Request, Slices, SlicesMut, WriteSource};

/// The most that is copied at a time.
const PIECE: usize = 8 << 20;

/// Implements the blocking calls of [`BlockDevice`], but for `extent`, through `submit`.
macro_rules! wait_for_submit {
    () => {
        fn read_at(&self, buffers: &mut [io::IoSliceMut<'_>], offset: u64) -> io::Result<()> {
            crate::blocking::read_at(self, buffers, offset)
        }

        fn write_at(&self, buffers: &[io::IoSlice<'_>], offset: u64) -> io::Result<()> {
            crate::blocking::write_at(self, buffers, offset)
        }

        fn flush(&self) -> io::Result<()> {
            crate::blocking::run(self, |done| Request::Flush { done })
        }

        fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
            crate::blocking::run(self, |done| Request::Discard { offset, length, done })
        }

        fn write_zeroes(&self, offset: u64, length: u64, how: crate::Zeroing) -> io::Result<()> {
            crate::blocking::run(self, |done| Request::WriteZeroes { offset, length, how, done })
        }
    };
}

pub(crate) use wait_for_submit;

pub(crate) fn read_at(
    device: &impl BlockDevice,
    buffers: &mut [IoSliceMut<'_>],
    offset: u64,
) -> io::Result<()> {
    let length = total(buffers) as usize;
    check_range(device, offset, length as u64)?;
    for done in (0..length).step_by(PIECE) {
        let (bytes, offset) = (vec![0; PIECE.min(length - done)], offset + done as u64);
        let bytes = exchange(device, bytes, |target| Request::Read { offset, target })?;
        scatter(&bytes, buffers, done);
    }
    Ok(())
}

pub(crate) fn write_at(
    device: &impl BlockDevice,
    buffers: &[IoSlice<'_>],
    offset: u64,
) -> io::Result<()> {
    let length = total(buffers) as usize;
    check_change(device, offset, length as u64)?;
    for done in (0..length).step_by(PIECE) {
        let (mut bytes, offset) = (vec![0; PIECE.min(length - done)], offset + done as u64);
        gather(&mut bytes, buffers, done);
        exchange(device, bytes, |source| Request::Write { offset, source })?;
    }
    Ok(())
}

/// Submits a request that moves no data, and waits for it.
pub(crate) fn run(
    device: &impl BlockDevice,
    request: impl FnOnce(Box<dyn Completion>) -> Request,
) -> io::Result<()> {
    exchange(device, Vec::new(), |waiter| request(waiter)).map(drop)
}

fn exchange(
    device: &impl BlockDevice,
    bytes: Vec<u8>,
    request: impl FnOnce(Box<Waiter>) -> Request,
) -> io::Result<Vec<u8>> {
    let (outcome, receiver) = sync_channel(1);
    device.submit(&mut iter::once(request(Box::new(Waiter { bytes, outcome }))));
    receiver.recv().map_err(io::Error::other)?
}

struct Waiter {
    bytes: Vec<u8>,
    outcome: SyncSender<io::Result<Vec<u8>>>,
}

impl Completion for Waiter {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        let Self { bytes, outcome } = *self;
        let _ = outcome.send(result.map(|()| bytes));
    }
}

impl ReadTarget for Waiter {
    fn slices(&mut self) -> SlicesMut<'_> {
        vec![IoSliceMut::new(&mut self.bytes)]
    }
}

impl WriteSource for Waiter {
    fn slices(&self) -> Slices<'_> {
        vec![IoSlice::new(&self.bytes)]
    }
}
