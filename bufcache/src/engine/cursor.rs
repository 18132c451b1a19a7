//! How far a read or write has come.

use std::ops::Range;

use super::observer::Observer;
use crate::policy::{Access, BlockId, Origin};
use crate::table::{Disk, Geometry};
use crate::{Error, Result};

pub(super) struct Cursor {
    /// The disk as it was when the request began.
    pub(super) geometry: Geometry,
    /// The whole request.
    pub(super) bytes: Range<u64>,
    /// The blocks that are still to do.
    pub(super) blocks: Range<u64>,
    pub(super) origin: Origin,
    /// The reference to the first of them, once the observer has seen it.
    pub(super) access: Option<Access>,
}

impl Cursor {
    /// Checks a request, before anything is read or changed.
    #[inline(always)]
    pub(super) fn new(disk: &Disk, offset: u64, length: u64, origin: Origin) -> Result<Self> {
        let geometry = disk.geometry();
        let size = geometry.size;
        if disk.is_closed() {
            return Err(Error::Closed);
        }
        let Some(end) = offset.checked_add(length).filter(|&end| end <= size) else {
            return Err(Error::OutOfRange { offset, length, size });
        };
        let bytes = offset..end;
        Ok(Self { geometry, blocks: geometry.blocks_of(&bytes), bytes, origin, access: None })
    }

    #[inline]
    pub(super) fn is_done(&self) -> bool {
        self.blocks.is_empty()
    }

    /// The next block.
    #[inline]
    pub(super) fn block(&self) -> BlockId {
        BlockId(self.blocks.start)
    }

    /// The reference to the next block. It is observed once, however often the block is tried.
    #[inline]
    pub(super) fn access(&mut self, observer: &Observer) -> Access {
        let (block, origin) = (self.block(), self.origin);
        *self.access.get_or_insert_with(|| observer.observe(block, origin))
    }

    #[inline]
    pub(super) fn advance(&mut self) {
        self.blocks.start += 1;
        self.access = None;
    }
}
