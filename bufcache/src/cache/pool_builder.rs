//! Choosing a pool's settings.

use std::time::Duration;

use super::builder::Builder;
use super::pool::Pool;
use crate::policy::PolicySpec;
use crate::settings::Settings;
use crate::tier::{SharedTier, TierOptions};
use crate::{Prefetch, Result};

/// The settings of a [`Pool`] that is yet to be built: those of a [`Builder`] that all disks share.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct PoolBuilder(Builder);

/// Takes the settings that all disks share, and leaves out those of the one disk.
impl From<Builder> for PoolBuilder {
    fn from(builder: Builder) -> Self {
        Self(builder)
    }
}

impl Pool {
    /// Starts from the default settings.
    pub fn builder() -> PoolBuilder {
        PoolBuilder::default()
    }
}

impl PoolBuilder {
    /// As [`Builder::capacity`].
    pub fn capacity(self, bytes: u64) -> Self {
        Self(self.0.capacity(bytes))
    }

    /// As [`Builder::block_size`].
    pub fn block_size(self, bytes: usize) -> Self {
        Self(self.0.block_size(bytes))
    }

    /// As [`Builder::policy`].
    pub fn policy(self, policy: PolicySpec) -> Self {
        Self(self.0.policy(policy))
    }

    /// As [`Builder::shards`].
    pub fn shards(self, shards: usize) -> Self {
        Self(self.0.shards(shards))
    }

    /// As [`Builder::prefetch`]. All disks share one history.
    pub fn prefetch(self, mode: Prefetch) -> Self {
        Self(self.0.prefetch(mode))
    }

    /// As [`Builder::readahead`].
    pub fn readahead(self, bytes: u64) -> Self {
        Self(self.0.readahead(bytes))
    }

    /// As [`Builder::dirty_watermarks`]. Each disk applies them to a third of
    /// the capacity that the others have not dirtied.
    pub fn dirty_watermarks(self, low: u8, high: u8, limit: u8) -> Self {
        Self(self.0.dirty_watermarks(low, high, limit))
    }

    /// As [`Builder::dirty_age`].
    pub fn dirty_age(self, limit: Duration) -> Self {
        Self(self.0.dirty_age(limit))
    }

    /// As [`Builder::monitored`].
    pub fn monitored(self, is_monitored: bool) -> Self {
        Self(self.0.monitored(is_monitored))
    }

    /// As [`Builder::preallocated`].
    pub fn preallocated(self, is_preallocated: bool) -> Self {
        Self(self.0.preallocated(is_preallocated))
    }

    /// As [`Builder::spare_memory`].
    pub fn spare_memory(self, bytes: u64) -> Self {
        Self(self.0.spare_memory(bytes))
    }

    /// One [tier](crate::tier) for all disks. It stays open until the pool and its caches are gone.
    pub fn ssd(self, tier: TierOptions) -> Self {
        Self(self.0.ssd(tier))
    }

    /// Checks the settings.
    pub fn check(&self) -> Result<()> {
        self.0.check()
    }

    /// Makes the pool, with no disk in it.
    pub fn build(self) -> Result<Pool> {
        self.check()?;
        let ssd = self.0.tier_options().map(SharedTier::open).transpose()?;
        Pool::start(Settings { is_for_many: true, ..self.0.settings }, ssd, 0, true)
    }
}
