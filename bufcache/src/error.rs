//! Everything that can go wrong with a cache.

use std::io;
use std::ops::Range;

use bufcache_blockdev::OpenError;

use crate::policy::SpecError;
use crate::tier::TierError;

/// The most ranges that an error remembers, and that its message lists.
const MOST_RANGES: usize = 1024;
const LISTED_RANGES: usize = 8;

/// The result of a call on a cache.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call on a cache failed. The message includes the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The image could not be opened.
    #[error(transparent)]
    Open(#[from] OpenError),

    /// The SSD tier could not be opened or drained, or the image needs one.
    #[error(transparent)]
    Tier(#[from] TierError),

    /// The policy is unknown, or cannot run in a live cache.
    #[error(transparent)]
    Policy(#[from] SpecError),

    /// A setting is impossible, by itself or with the others.
    #[error("{0}")]
    Setting(String),

    /// The system would not give the cache its memory or threads.
    #[error("cannot set up the cache: {0}")]
    Resources(io::Error),

    /// The request reaches past the end of the device. Nothing was read or changed.
    #[error("{length} bytes at offset {offset} reach past the end of the device, at {size}")]
    #[non_exhaustive]
    OutOfRange {
        /// The first byte asked for.
        offset: u64,
        /// The number of bytes asked for.
        length: u64,
        /// The size of the device.
        size: u64,
    },

    /// The cache or its device is read-only.
    #[error("the cache is read-only")]
    ReadOnly,

    /// The cache has been closed.
    #[error("the cache is closed")]
    Closed,

    /// Pinned blocks occupy every frame that the request could use.
    #[error("every frame is pinned; drop some blocks, or use a larger cache")]
    AllPinned,

    /// The device failed a read.
    #[error("cannot read the device at offset {offset}: {cause}")]
    #[non_exhaustive]
    Read {
        /// Where the failed request began.
        offset: u64,
        /// What the device said.
        cause: io::Error,
    },

    /// The device failed a write, discard or zeroing. Dirty data stays cached, and is tried again.
    #[error(
        "cannot write the device at offset {offset}: {cause}; it did not take {}",
        list(ranges)
    )]
    #[non_exhaustive]
    Write {
        /// Where the first failed request began.
        offset: u64,
        /// The bytes that the device did not take, in order; at most 1,024 ranges.
        ranges: Vec<Range<u64>>,
        /// What the device said.
        cause: io::Error,
    },

    /// The device could not be resized, or could not tell its size. Nothing has changed.
    #[error("cannot resize the device: {0}")]
    Resize(io::Error),

    /// The device failed a sync, now or earlier. It may have dropped writes that it had accepted,
    /// so every later flush fails too.
    #[error("the device failed to sync, and may have lost writes since the last flush: {0}")]
    Sync(io::Error),

    /// The device failed a sync, but has lost nothing. A later flush can succeed.
    #[error("cannot sync the device: {0}")]
    NotSynced(io::Error),
}

impl Error {
    /// The kind of I/O error that this amounts to.
    pub fn kind(&self) -> io::ErrorKind {
        match self {
            Self::Read { cause, .. }
            | Self::Write { cause, .. }
            | Self::Resize(cause)
            | Self::Sync(cause)
            | Self::NotSynced(cause)
            | Self::Resources(cause) => cause.kind(),
            Self::Policy(_) | Self::Setting(_) | Self::OutOfRange { .. } => {
                io::ErrorKind::InvalidInput
            }
            Self::ReadOnly => io::ErrorKind::ReadOnlyFilesystem,
            Self::AllPinned => io::ErrorKind::OutOfMemory,
            Self::Open(_) | Self::Tier(_) | Self::Closed => io::ErrorKind::Other,
        }
    }

    pub(crate) fn write(bytes: Range<u64>, cause: io::Error) -> Self {
        Self::Write { offset: bytes.start, ranges: vec![bytes], cause }
    }

    /// Adds the ranges of a later failed write to those of this one.
    pub(crate) fn absorb(&mut self, later: &Self) {
        let (Self::Write { ranges, .. }, Self::Write { ranges: more, .. }) = (self, later) else {
            return;
        };
        for mut joined in more.iter().cloned() {
            let first = ranges.partition_point(|range| range.end < joined.start);
            let last = ranges.partition_point(|range| range.start <= joined.end);
            for range in ranges.drain(first..last) {
                joined = joined.start.min(range.start)..joined.end.max(range.end);
            }
            ranges.insert(first, joined);
            ranges.truncate(MOST_RANGES);
        }
    }

    /// The same failure of the device, for another of the callers that it affects.
    pub(crate) fn duplicate(&self) -> Self {
        match self {
            Self::Read { offset, cause } => Self::Read { offset: *offset, cause: duplicate(cause) },
            Self::Write { offset, ranges, cause } => {
                Self::Write { offset: *offset, ranges: ranges.clone(), cause: duplicate(cause) }
            }
            Self::Sync(cause) => Self::Sync(duplicate(cause)),
            other => Self::Sync(io::Error::new(other.kind(), other.to_string())),
        }
    }
}

/// Such as `bytes 0-4095, 12288-16383`.
fn list(ranges: &[Range<u64>]) -> String {
    let show = |range: &Range<u64>| format!("{}-{}", range.start, range.end.saturating_sub(1));
    let listed: Vec<_> = ranges.iter().take(LISTED_RANGES).map(show).collect();
    let rest = if ranges.len() > LISTED_RANGES { " and more" } else { "" };
    format!("bytes {}{rest}", listed.join(", "))
}

pub(crate) fn duplicate(cause: &io::Error) -> io::Error {
    match cause.raw_os_error() {
        Some(code) => io::Error::from_raw_os_error(code),
        None => io::Error::new(cause.kind(), cause.to_string()),
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::new(error.kind(), error)
    }
}
