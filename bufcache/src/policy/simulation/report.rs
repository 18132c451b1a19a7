//! The results of a simulation.

use std::time::Duration;

use crate::policy::Partition;

/// What a simulation has counted since its warm-up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// Reads and writes of blocks.
    pub references: u64,
    /// The references that found their block resident.
    pub hits: u64,
    /// The references that were writes.
    pub writes: u64,
    /// Blocks read from the disk: the misses, less those that wrote a whole block.
    pub disk_reads: u64,
    /// Dirty blocks written to the disk, at their eviction or by a flush.
    pub write_backs: u64,
    /// The blocks that are dirty now, which a last flush would add to the write-backs.
    pub dirty_blocks: u64,
    /// The blocks that are resident now.
    pub resident_blocks: u64,
    /// The policy's parts, if it reports any.
    pub partitions: Vec<Partition>,
    /// Read requests. This and the rest are counted only in a [whole cache](crate::sim::Options).
    pub read_requests: u64,
    /// Those that found a block neither cached nor prefetched.
    pub waiting_reads: u64,
    /// The misses that found their block prefetched.
    pub readahead_hits: u64,
    /// Blocks read from the SSD tier instead of the disk.
    pub ssd_hits: u64,
}

impl Report {
    /// The references that did not find their block resident.
    pub fn misses(&self) -> u64 {
        self.references - self.hits
    }

    /// Hits over references, from 0 to 1. It is 0 if there was no reference.
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / self.references.max(1) as f64
    }

    /// The time of all accesses in nanoseconds: each costs the hit time, and a miss that was not
    /// prefetched the miss time too.
    pub fn access_nanos(&self, timing: Timing) -> f64 {
        let waits = self.misses().saturating_sub(self.readahead_hits);
        self.references as f64 * timing.hit_nanos + waits as f64 * timing.miss_nanos
    }

    /// The mean time of an access in nanoseconds.
    pub fn mean_access_nanos(&self, timing: Timing) -> f64 {
        self.access_nanos(timing) / self.references.max(1) as f64
    }

    /// The share of the time without a cache that the cache saves. It is negative if the cache costs
    /// more than it saves, and 0 if there was no time to save.
    pub fn gain(&self, timing: Timing) -> f64 {
        let uncached = self.references as f64 * timing.miss_nanos;
        if uncached > 0.0 { 1.0 - self.access_nanos(timing) / uncached } else { 0.0 }
    }
}

/// What an access costs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timing {
    hit_nanos: f64,
    miss_nanos: f64,
}

impl Timing {
    /// A look into the cache takes `hit`, and a trip to the disk takes `miss`.
    pub fn new(hit: Duration, miss: Duration) -> Self {
        Self::from_nanos(hit.as_nanos() as f64, miss.as_nanos() as f64)
    }

    /// The same in nanoseconds, which may have fractions.
    pub fn from_nanos(hit_nanos: f64, miss_nanos: f64) -> Self {
        Self { hit_nanos, miss_nanos }
    }
}
