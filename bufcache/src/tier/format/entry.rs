//! What one slot of the log stands for.

use std::ops::Range;

use super::bytes::{Reader, Writer};
use crate::policy::{BlockId, DiskId};

/// The kinds, in the order of their stored numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Nothing: a record's header, or a slot that was never used.
    #[default]
    Empty,
    /// A block as the origin has it.
    Clean,
    /// A block that the drain is to write to the origin.
    Dirty,
    /// A block that its writer sends to the origin itself, once this entry is durable.
    Through,
    /// A range that its writer changes on the origin itself, once this entry is durable.
    Bypass,
    /// A range that the drain is to zero.
    Zero,
    /// A range that the drain is to zero and keep allocated.
    ZeroAllocated,
    /// A range that the drain is to discard.
    Discard,
}

impl Kind {
    pub(crate) const ALL: [Self; 8] = [
        Self::Empty,
        Self::Clean,
        Self::Dirty,
        Self::Through,
        Self::Bypass,
        Self::Zero,
        Self::ZeroAllocated,
        Self::Discard,
    ];

    pub(crate) fn has_data(self) -> bool {
        matches!(self, Self::Clean | Self::Dirty | Self::Through)
    }

    /// Whether it changes the disk. Such an entry is *pending* until the origin has flushed it.
    pub(crate) fn is_change(self) -> bool {
        !matches!(self, Self::Empty | Self::Clean)
    }

    /// Whether it is a change that only the drain can bring to the origin.
    pub(crate) fn needs_drain(self) -> bool {
        self.is_change() && !matches!(self, Self::Through | Self::Bypass)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Entry {
    pub(crate) kind: Kind,
    /// The block, or the first of the range. Its top 16 bits name the disk.
    pub(crate) block: u64,
    /// The checksum of the block, or the number of blocks in the range.
    pub(crate) value: u32,
    /// It is the first change after a flush.
    pub(crate) follows_flush: bool,
}

impl Entry {
    pub(super) const BYTES: usize = 16;

    /// The most blocks that a disk can have.
    pub(crate) const BLOCK_LIMIT: u64 = 1 << 36;

    /// The most disks that a tier can know.
    pub(crate) const DISK_LIMIT: u16 = 1 << 12;

    pub(crate) fn new(kind: Kind, block: u64, value: u32) -> Self {
        Self { kind, block, value, follows_flush: false }
    }

    pub(crate) fn disk(&self) -> DiskId {
        DiskId::of(BlockId(self.block))
    }

    pub(crate) fn blocks(&self) -> Range<u64> {
        let count = match self.kind {
            Kind::Empty => 0,
            kind if kind.has_data() => 1,
            _ => self.value.into(),
        };
        self.block..self.block + count
    }

    /// What is left of the entry once the origin has flushed it.
    pub(crate) fn retired(self) -> Self {
        match self.kind.has_data() {
            true => Self::new(Kind::Clean, self.block, self.value),
            false => Self::default(),
        }
    }

    pub(super) fn encode(&self, out: &mut Writer) {
        out.u8(self.kind as u8).u8(self.follows_flush.into()).u16(self.disk().0);
        out.u32(self.value).u64(self.block % DiskId::BLOCKS);
    }

    #[inline]
    pub(super) fn decode(input: &mut Reader<'_>) -> Option<Self> {
        let kind = *Kind::ALL.get(usize::from(input.u8()?))?;
        let (flags, disk, value, block) = (input.u8()?, input.u16()?, input.u32()?, input.u64()?);
        if flags > 1 || disk >= Self::DISK_LIMIT || block >= Self::BLOCK_LIMIT {
            return None;
        }
        let first = DiskId(disk).first_block().0;
        let entry = Self { kind, block: first + block, value, follows_flush: flags == 1 };
        (entry.blocks().end <= first + Self::BLOCK_LIMIT).then_some(entry)
    }
}
