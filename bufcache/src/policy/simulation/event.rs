//! What a trace is made of, and what each step of it did.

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
        Self::Reference(Reference { block, origin, operation })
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
