//! What a cache has done since it was opened.

use crate::policy::Partition;
use crate::tier::TierStats;
use crate::{Latency, WriteMode};

/// A snapshot of a cache's counters. A read or write refers once to each block that it touches.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The policy, as it was specified.
    pub policy: String,
    /// What a policy that tunes itself has chosen, and why.
    pub explanation: Option<String>,
    /// When writes reach the device.
    pub write_mode: WriteMode,
    /// The bytes of data that the policy can keep.
    pub capacity_bytes: u64,
    /// The size of a block, in bytes.
    pub block_size: u64,
    /// The number of independently locked parts of the frame table.
    pub shards: u64,
    /// References to a block that the policy had kept, or that was read ahead.
    pub hits: u64,
    /// All other references.
    pub misses: u64,
    /// Blocks that the policy gave up to make room.
    pub evictions: u64,
    /// Blocks that the policy keeps now.
    pub resident_blocks: u64,
    /// Blocks with changes that the device does not have yet.
    pub dirty_blocks: u64,
    /// Read requests sent to the device.
    pub disk_reads: u64,
    /// The bytes of those reads.
    pub disk_read_bytes: u64,
    /// Write requests sent to the device.
    pub disk_writes: u64,
    /// The bytes of those writes.
    pub disk_write_bytes: u64,
    /// Syncs sent to the device.
    pub disk_syncs: u64,
    /// Requests of any kind that the device failed.
    pub disk_errors: u64,
    /// Blocks read ahead.
    pub readahead_blocks: u64,
    /// Those that were then used. Each first use is one of the [`hits`](Self::hits).
    pub readahead_used: u64,
    /// Those that were dropped unused.
    pub readahead_wasted: u64,
    /// Reads that had to wait for the device: for a miss, or for read-ahead that had not arrived.
    pub waiting_reads: u64,
    /// The policy's partitions, summed over the shards.
    pub partitions: Vec<Partition>,
    /// The SSD tier, if there is one. The device of the other counters is then the tier.
    pub ssd: Option<TierStats>,
    /// How long the device took over reads.
    pub disk_read_latency: Latency,
    /// How long the device took over writes.
    pub disk_write_latency: Latency,
    /// Reads asked of the cache. This and the rest need [`monitored`](crate::Builder::monitored).
    pub reads: u64,
    /// The bytes of those reads.
    pub read_bytes: u64,
    /// Writes asked of the cache.
    pub writes: u64,
    /// The bytes of those writes.
    pub write_bytes: u64,
    /// How long the cache took over reads.
    pub read_latency: Latency,
    /// How long the cache took over writes.
    pub write_latency: Latency,
    /// How long the cache took over flushes.
    pub flush_latency: Latency,
}

impl Stats {
    /// The share of the bytes read that the device was spared, from 0 to 1. What is read ahead comes
    /// from the device too, so unlike the hit ratio this is near 0 for a scan. It is `None` until a
    /// [monitored](crate::Builder::monitored) cache has been read.
    pub fn saved_ratio(&self) -> Option<f64> {
        let saved = self.read_bytes.saturating_sub(self.disk_read_bytes);
        (self.read_bytes > 0).then(|| saved as f64 / self.read_bytes as f64)
    }

    /// The share of reads that waited for the device, from 0 to 1. It is `None` until a
    /// [monitored](crate::Builder::monitored) cache has been read.
    pub fn waited_ratio(&self) -> Option<f64> {
        (self.reads > 0).then(|| (self.waiting_reads as f64 / self.reads as f64).min(1.0))
    }

    /// Hits as a share of all references, from 0 to 1, those from read-ahead included.
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / (self.hits + self.misses).max(1) as f64
    }
}
