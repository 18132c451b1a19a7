//! Watching and changing a cache while it serves requests, none of which fails for it.

use super::Cache;
use crate::engine::Reconfiguration;
use crate::policy::PolicySpec;
use crate::{CurvePoint, Result, WriteMode};

impl Cache {
    /// Changes the capacity. A shrink keeps the blocks that the policy values most, waits for the
    /// others to be written if they are dirty, and gives their memory back to the system.
    ///
    /// The number of shards stays. If the device fails, so does this, and the capacity stays too.
    pub fn resize(&self, bytes: u64) -> Result<()> {
        self.wait_for(|| Reconfiguration::begin(self.engine()).resize(bytes))
    }

    /// Hands the cached blocks to another policy, the most valued last. History is not handed on.
    pub fn set_policy(&self, policy: PolicySpec) -> Result<()> {
        Reconfiguration::begin(self.engine()).set_policy(policy)
    }

    /// Changes when later writes reach the device. What is dirty already goes in its own time.
    pub fn set_write_mode(&self, mode: WriteMode) {
        self.engine().set_write_mode(mode);
    }

    /// Forgets every block that the device has too.
    pub fn drop_clean(&self) {
        self.engine().table.drop_clean();
    }

    /// The numbers of the blocks that the policy keeps, in rising order.
    pub fn hot_blocks(&self) -> Vec<u64> {
        self.engine().table.resident_blocks()
    }

    /// Reads blocks, best given in rising order, into free room, and returns how many it read.
    ///
    /// It lets other requests go first, evicts nothing, counts no hit or miss, and passes over
    /// numbers that the device does not have.
    pub fn preload(&self, blocks: &[u64]) -> Result<u64> {
        self.engine().preload(blocks)
    }

    /// An estimate of what a quarter, a half, all, twice and four times the capacity would have
    /// missed since the size or policy last changed. It is empty until there are references, and
    /// unless the cache is [monitored](crate::Builder::monitored).
    pub fn miss_ratio_curve(&self) -> Vec<CurvePoint> {
        self.engine().miss_ratio_curve()
    }
}
