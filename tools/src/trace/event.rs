//! One request of a trace, whatever its format.

/// A file, volume or device: an address space of its own. They are numbered from 0 as they appear.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileId(pub(crate) u32);

impl FileId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Read,
    Write,
    /// Makes the file's writes durable. It has no range.
    Flush,
    /// The range holds no data any more: it was trimmed, truncated or deleted. It may reach far
    /// past the file's data, up to `u64::MAX`.
    Discard,
}

impl Op {
    pub(crate) const ALL: [Self; 4] = [Self::Read, Self::Write, Self::Flush, Self::Discard];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Flush => "flush",
            Self::Discard => "discard",
        }
    }
}

/// A request. Offset and length are in bytes, or in blocks where the format
/// [counts in blocks](super::Format::counts_in_blocks). Only a flush has a length of zero, and
/// `offset + (length - 1)` never overflows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub op: Op,
    pub file: FileId,
    pub offset: u64,
    pub length: u64,
    /// Nanoseconds since the first request, or zero in a trace without times. It may step back.
    pub(crate) time: u64,
    /// The call stack, or else the process. Zero means unknown.
    pub(crate) context: u32,
}

impl Event {
    /// A request at time zero from an unknown context.
    #[inline]
    pub(crate) fn new(op: Op, file: FileId, offset: u64, length: u64) -> Self {
        Self { op, file, offset, length, time: 0, context: 0 }
    }
}
