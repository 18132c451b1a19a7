//! A running cache's counters, as they cross the control socket.

use bufcache::Cache;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Snapshot {
    pub(crate) policy: String,
    pub(crate) capacity_bytes: u64,
    pub(crate) hits: u64,
    pub(crate) misses: u64,
    pub(crate) dirty_blocks: u64,
    pub(crate) disk_read_bytes: u64,
    pub(crate) device: String,
}

impl From<&Cache> for Snapshot {
    fn from(cache: &Cache) -> Self {
        let stats = cache.stats();
        Self {
            policy: stats.policy,
            capacity_bytes: stats.capacity_bytes,
            hits: stats.hits,
            misses: stats.misses,
            dirty_blocks: stats.dirty_blocks,
            disk_read_bytes: stats.disk_read_bytes,
            device: cache.describe_device().to_owned(),
        }
    }
}
