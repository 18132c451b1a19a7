//! What a policy is built from: its size, its place in the cache, and its parameters.

use super::Settings;

/// The consecutive blocks that share a shard, so that one request mostly takes one lock.
pub(crate) const STRIPE: u64 = 16;

/// What a policy is built for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Setup {
    /// The blocks that this instance manages, at least 1.
    pub capacity: u32,
    /// The instances that share the cache. Each sees only the references to its own blocks.
    pub shards: u32,
    /// In a miniature of a larger cache, the blocks that each of its own stands for.
    pub(crate) scale: u32,
}

impl Setup {
    /// One instance that manages `capacity` blocks.
    pub fn new(capacity: u32) -> Self {
        Self { capacity: capacity.max(1), shards: 1, scale: 1 }
    }

    /// The instance is one of `shards`.
    pub fn shards(mut self, shards: u32) -> Self {
        self.shards = shards.max(1);
        self
    }

    /// How many times larger the whole cache is than this instance.
    pub(super) fn parts(&self) -> u32 {
        self.shards.saturating_mul(self.scale).max(1)
    }

    /// The blocks to add to a short queue of new blocks, in an instance of `capacity`. A shard's
    /// misses come a stripe at a time, so without this some would leave its queue sooner than they
    /// would leave one queue for the whole cache.
    pub(super) fn queue_slack(&self, capacity: u32) -> u32 {
        if self.shards > 1 { (STRIPE as u32).min(capacity / 200) } else { 0 }
    }
}

/// How a built-in policy is made from its parameters.
pub(crate) trait Configure: Sized {
    fn configure(setup: &Setup, settings: &Settings) -> Self;

    /// Refuses values that are each in range but do not go together.
    fn validate(_settings: &Settings) -> Result<(), String> {
        Ok(())
    }
}
