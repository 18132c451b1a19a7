//! A block that is read without a copy.

use std::fmt;
use std::ops::Deref;

use crate::table::SharedGuard;

/// A pinned block, which dereferences to its bytes. The device's last block may be short.
///
/// The bytes never change: a later write goes to another frame. Holding a block so delays nobody,
/// but it occupies a frame, and the cache has only so many.
pub struct Block<'cache>(pub(crate) SharedGuard<'cache>);

impl Block<'_> {
    /// The block's number: its offset divided by the block size.
    pub fn number(&self) -> u64 {
        self.0.block().0
    }
}

impl Deref for Block<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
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
