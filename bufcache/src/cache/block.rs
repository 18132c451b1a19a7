//! A block that is read without a copy.

use std::fmt;
use std::ops::{Deref, Range};
use std::sync::Arc;

use crate::engine::Engine;
use crate::policy::Origin;
use crate::table::{Geometry, SharedGuard, SharedRun, Table};
use crate::{Error, Result};

/// A pinned block, which dereferences to its bytes. The device's last block may be short.
///
/// The bytes never change: a later write goes to another frame. Holding a block so delays nobody,
/// but it occupies a frame, and the cache has only so many.
pub struct Block<'cache> {
    pub(super) frame: SharedGuard<'cache>,
    length: usize,
}

impl<'c> Block<'c> {
    #[inline(always)]
    pub(super) fn new(frame: SharedGuard<'c>, geometry: Geometry) -> Self {
        Self { length: geometry.length_of(frame.block()), frame }
    }

    #[inline(always)]
    pub(super) fn try_hit(engine: &'c Engine, number: u64, origin: Origin) -> Option<Self> {
        engine.try_pin_hit(number, origin).map(Self::whole)
    }

    #[inline(always)]
    pub(super) fn whole(frame: SharedGuard<'c>) -> Self {
        Self { length: frame.len(), frame }
    }

    /// The block's number: its offset divided by the block size.
    pub fn number(&self) -> u64 {
        self.frame.number()
    }

    /// This `part` of the bytes of `blocks`, counted from the start of the first, in as few slices as can
    /// be: blocks that lie side by side in memory come as one. Copying a long slice is faster than
    /// copying its parts.
    pub fn slices(mut blocks: &[Self], mut part: Range<usize>) -> impl Iterator<Item = &[u8]> {
        let next_run = move || {
            let first = blocks.first()?;
            let after_whole =
                blocks.windows(2).take_while(|two| two[0].length == first.frame.len());
            let (bytes, more) = first.frame.joined_with(after_whole.map(|two| &two[1].frame));
            let length = more * first.frame.len() + blocks[more].length;
            blocks = &blocks[1 + more..];
            let slice = bytes.get(part.start..part.end.min(length)).unwrap_or_default();
            part = part.start.saturating_sub(length)..part.end.saturating_sub(length);
            Some(slice)
        };
        std::iter::from_fn(next_run).filter(|slice| !slice.is_empty())
    }

    pub(super) fn pin_again(&self, table: &Arc<Table>) -> Result<OwnedBlock> {
        let frame = SharedRun::beside(table, &self.frame).ok_or(Error::AllPinned)?;
        Ok(OwnedBlock { frame: Arc::new(frame), number: self.number(), length: self.length })
    }
}

impl Deref for Block<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.frame[..self.length]
    }
}

impl AsRef<[u8]> for Block<'_> {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl fmt::Debug for Block<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Block").field("number", &self.number()).finish_non_exhaustive()
    }
}

/// A [`Block`] that borrows nothing, so it can be kept in a struct or sent to another task. It stays
/// readable even after its cache has closed. Clones share the pin.
#[derive(Clone)]
pub struct OwnedBlock {
    frame: Arc<SharedRun>,
    number: u64,
    length: usize,
}

impl OwnedBlock {
    /// As [`Block::number`].
    pub fn number(&self) -> u64 {
        self.number
    }
}

impl Deref for OwnedBlock {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.frame.frame(0)[..self.length]
    }
}

impl AsRef<[u8]> for OwnedBlock {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl fmt::Debug for OwnedBlock {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("OwnedBlock").field("number", &self.number).finish_non_exhaustive()
    }
}
