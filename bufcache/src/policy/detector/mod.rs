//! Works out each reference's [`Hint`], before blocks are spread over shards.

use super::{BlockId, Hint, Origin};

/// Watches every reference to a cache, in order.
#[derive(Debug)]
pub(crate) struct Detector {}

impl Detector {
    /// A detector for a cache of `_capacity` blocks, over all its shards.
    pub fn new(_capacity: u64) -> Self {
        Self {}
    }

    pub fn observe(&mut self, _block: BlockId, origin: Origin) -> Hint {
        origin.into()
    }
}
