//! Requests that own their memory, so that none is freed while the storage still uses it.

use std::io::{self, IoSlice, IoSliceMut};

#[cfg(doc)]
use crate::BlockDevice;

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
    /// only of a device that [has FUA](crate::Limits::has_fua). If such a write fails and other
    /// unflushed data is lost with it, the device must fail its next flush.
    fn is_fua(&self) -> bool {
        false
    }
}

/// How a range may be made to read as zeros. By default its space may be freed, however slowly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Zeroing {
    /// The range stays allocated, so that later writes to it cannot run out of space.
    pub keep_allocated: bool,
    /// Fail with [`io::ErrorKind::Unsupported`], changing nothing, rather than write zero bytes.
    pub only_if_fast: bool,
}

impl Zeroing {
    /// Sets [`keep_allocated`](Self::keep_allocated).
    #[must_use]
    pub fn keep_allocated(mut self, keep: bool) -> Self {
        self.keep_allocated = keep;
        self
    }

    /// Sets [`only_if_fast`](Self::only_if_fast).
    #[must_use]
    pub fn only_if_fast(mut self, only: bool) -> Self {
        self.only_if_fast = only;
        self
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
