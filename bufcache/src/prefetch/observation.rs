//! What the predictor hears.

use std::ops::Range;

use crate::policy::BlockId;

/// A read with a block that the policy did not have.
pub(crate) struct Observation<'o> {
    pub(crate) blocks: Range<u64>,
    /// Whether the device has to supply some of it.
    pub(crate) missed: bool,
    /// All the blocks of its disk.
    pub(crate) disk: Range<u64>,
    /// How many more requests the device can take without making one wait.
    pub(crate) idle_depth: usize,
    pub(crate) is_cached: &'o dyn Fn(BlockId) -> bool,
}
