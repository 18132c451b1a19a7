//! What a trace is made of, and what each step of it did.

use std::ops::Range;

use crate::policy::{BlockId, Origin};

/// What a reference does to its block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// Reads any part of it.
    Read,
    /// Writes all of it, so a miss reads nothing from the disk.
    Write,
    /// Writes part of it, so a miss must read the rest.
    PartialWrite,
}

/// One reference to one block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reference {
    /// The block. Blocks of different files must have different numbers.
    pub block: BlockId,
    /// Who made the reference.
    pub origin: Origin,
    /// What it does.
    pub operation: Operation,
    /// Whether the next event belongs to the same request, and is of the next block.
    pub(crate) has_more: bool,
    /// Where a partial write starts and ends, in 128ths of the block.
    pub(crate) part: [u8; 2],
}

/// One step of a trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A read or a write.
    Reference(Reference),
    /// Blocks are dropped, dirty or not, as by a trim or a truncation.
    Discard {
        /// The first of them.
        first: BlockId,
        /// How many.
        count: u64,
    },
    /// Every dirty block is written back, and stays resident.
    Flush,
}

impl Event {
    /// A reference to `block`.
    #[inline]
    pub fn reference(block: BlockId, operation: Operation, origin: Origin) -> Self {
        Self::Reference(Reference { block, origin, operation, has_more: false, part: [0; 2] })
    }

    /// Says whether the reference's request goes on with the next block, as the next event. By
    /// default each is a request of its own. Only a [whole cache](crate::sim::Options) cares.
    #[inline]
    pub fn has_more(self, has_more: bool) -> Self {
        let Self::Reference(reference) = self else { return self };
        Self::Reference(Reference { has_more, ..reference })
    }

    /// Says which part of its block a partial write covers, in 128ths. A [whole
    /// cache](crate::sim::Options) need not read a block that such writes cover between them.
    #[inline]
    pub fn part(self, part: Range<u8>) -> Self {
        let Self::Reference(reference) = self else { return self };
        Self::Reference(Reference { part: [part.start, part.end], ..reference })
    }

    /// A read of `block`, of unknown origin.
    #[inline]
    pub fn read(block: u64) -> Self {
        Self::reference(BlockId(block), Operation::Read, Origin::default())
    }

    /// A write of all of `block`, of unknown origin.
    #[inline]
    pub fn write(block: u64) -> Self {
        Self::reference(BlockId(block), Operation::Write, Origin::default())
    }
}

/// What one [`Event`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The block was resident.
    Hit,
    /// The block was not resident, and now is.
    #[non_exhaustive]
    Miss {
        /// The block that made room, unless a frame was free.
        victim: Option<BlockId>,
        /// Whether the victim was dirty.
        wrote_back: bool,
    },
    /// A discard.
    #[non_exhaustive]
    Discarded {
        /// The resident blocks that it dropped.
        blocks: u64,
    },
    /// A flush.
    #[non_exhaustive]
    Flushed {
        /// The dirty blocks that it wrote back.
        blocks: u64,
    },
}
