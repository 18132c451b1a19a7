//! Requests that own their memory, so that none is freed while the storage still uses it.

use std::io::{self, IoSlice, IoSliceMut};

use crate::{BlockDevice, Zeroing};

/// The buffers of a write, in order.
pub type Slices<'a> = Vec<IoSlice<'a>>;

/// The buffers of a read, in order.
pub type SlicesMut<'a> = Vec<IoSliceMut<'a>>;

/// Receives the outcome of a request. It runs on whichever thread finds the request finished, so it
/// must not wait for other I/O.
pub trait Completion: Send {
    /// Called once, when the device has let go of the request's memory.
    fn complete(self: Box<Self>, result: io::Result<()>);
}

impl<F: FnOnce(io::Result<()>) + Send> Completion for F {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        self(result);
    }
}

/// Why a transfer is made. A device may use it to choose what goes first, or what is worth keeping.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Class {
    /// Somebody is waiting for it.
    #[default]
    Demand,
    /// A read of blocks that nobody has asked for yet.
    Prefetch,
    /// A write of dirty blocks in the background.
    WriteBack,
}

/// Owns the memory that a read fills.
pub trait ReadTarget: Completion {
    /// The memory to fill; the same at every call.
    fn slices(&mut self) -> SlicesMut<'_>;

    /// Why the read is made.
    fn class(&self) -> Class {
        Class::Demand
    }
}

/// Owns the memory that a write stores.
pub trait WriteSource: Completion {
    /// The memory to store; the same at every call.
    fn slices(&self) -> Slices<'_>;

    /// Why the write is made.
    fn class(&self) -> Class {
        Class::Demand
    }

    /// Force unit access: the write is durable when it completes, with no flush after it. Ask this
    /// only of a device that [has FUA](crate::Limits::has_fua).
    fn is_fua(&self) -> bool {
        false
    }
}

/// One operation for [`BlockDevice::submit`]. A back end hands a kind that it does not know to
/// [`run_on`](Self::run_on).
#[non_exhaustive]
pub enum Request {
    /// As [`BlockDevice::read_at`].
    Read {
        /// The first byte.
        offset: u64,
        /// Where the bytes go.
        target: Box<dyn ReadTarget>,
    },
    /// As [`BlockDevice::write_at`].
    Write {
        /// The first byte.
        offset: u64,
        /// Where the bytes come from.
        source: Box<dyn WriteSource>,
    },
    /// As [`BlockDevice::flush`].
    Flush {
        /// Receives the outcome.
        done: Box<dyn Completion>,
    },
    /// As [`BlockDevice::discard`].
    Discard {
        /// The first byte.
        offset: u64,
        /// The number of bytes.
        length: u64,
        /// Receives the outcome.
        done: Box<dyn Completion>,
    },
    /// As [`BlockDevice::write_zeroes`].
    WriteZeroes {
        /// The first byte.
        offset: u64,
        /// The number of bytes.
        length: u64,
        /// Which ways of zeroing will do.
        how: Zeroing,
        /// Receives the outcome.
        done: Box<dyn Completion>,
    },
}

impl Request {
    /// Why the request is made.
    pub fn class(&self) -> Class {
        match self {
            Self::Read { target, .. } => target.class(),
            Self::Write { source, .. } => source.class(),
            _ => Class::Demand,
        }
    }

    /// Does the request on this thread, with the device's blocking calls, and completes it.
    pub fn run_on<D: BlockDevice + ?Sized>(mut self, device: &D) {
        let result = self.perform(device);
        self.complete(result);
    }

    /// Does the request on this thread, but leaves its completion to the caller.
    pub(crate) fn perform<D: BlockDevice + ?Sized>(&mut self, device: &D) -> io::Result<()> {
        match self {
            Self::Read { offset, target } => device.read_at(&mut target.slices(), *offset),
            Self::Write { offset, source } => {
                device.write_at(&source.slices(), *offset)?;
                if source.is_fua() { device.flush() } else { Ok(()) }
            }
            Self::Flush { .. } => device.flush(),
            Self::Discard { offset, length, .. } => device.discard(*offset, *length),
            Self::WriteZeroes { offset, length, how, .. } => {
                device.write_zeroes(*offset, *length, *how)
            }
        }
    }

    /// Ends the request with `result`.
    pub fn complete(self, result: io::Result<()>) {
        match self {
            Self::Read { target, .. } => target.complete(result),
            Self::Write { source, .. } => source.complete(result),
            Self::Flush { done } | Self::Discard { done, .. } | Self::WriteZeroes { done, .. } => {
                done.complete(result);
            }
        }
    }
}
