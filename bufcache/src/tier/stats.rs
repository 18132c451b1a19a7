//! What a tier holds, and what it has done since it was opened.

use std::time::Duration;

use super::mode::TierMode;

/// A snapshot of a tier's counters. Blocks are the tier's own, of [`block_size`](Self::block_size).
///
/// In a pool they are those of one disk, except that `capacity_bytes`, `written_bytes` and `failure`
/// are of the whole SSD.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TierStats {
    /// Where data is when a flush returns.
    pub mode: TierMode,
    /// The bytes that the log has room for.
    pub capacity_bytes: u64,
    /// The size of a block, in bytes.
    pub block_size: u64,
    /// The bytes of the origin that can be read from the tier.
    pub cached_bytes: u64,
    /// The bytes of the log that are yet to be drained. Always 0 in [`TierMode::Through`].
    pub dirty_bytes: u64,
    /// How long the oldest of those have waited.
    pub lag: Duration,
    /// Blocks that were read from the tier.
    pub hits: u64,
    /// Blocks that had to be read from the origin.
    pub misses: u64,
    /// The bytes that were fetched or written, and entered the tier.
    pub admitted_bytes: u64,
    /// The bytes that went past the tier, as part of a scan.
    pub bypassed_bytes: u64,
    /// All bytes written to the SSD: those admitted, those moved, and the tier's own records.
    pub written_bytes: u64,
    /// Read requests sent to the origin.
    pub origin_reads: u64,
    /// The bytes of those reads.
    pub origin_read_bytes: u64,
    /// Write requests sent to the origin.
    pub origin_writes: u64,
    /// The bytes of those writes.
    pub origin_write_bytes: u64,
    /// Blocks that the SSD could not read, or whose checksum was wrong.
    pub bad_blocks: u64,
    /// Why the SSD takes no more writes, if it has failed.
    pub failure: Option<String>,
    /// Why the latest attempt to drain failed, if it did.
    pub drain_error: Option<String>,
}

impl TierStats {
    /// Adds another disk of the same tier. Of one that has left, only the counters are added.
    pub(crate) fn add(&mut self, other: &Self, is_present: bool) {
        self.hits += other.hits;
        self.misses += other.misses;
        self.admitted_bytes += other.admitted_bytes;
        self.bypassed_bytes += other.bypassed_bytes;
        self.origin_reads += other.origin_reads;
        self.origin_read_bytes += other.origin_read_bytes;
        self.origin_writes += other.origin_writes;
        self.origin_write_bytes += other.origin_write_bytes;
        self.bad_blocks += other.bad_blocks;
        (self.mode, self.capacity_bytes) = (other.mode, other.capacity_bytes);
        self.block_size = other.block_size;
        self.written_bytes = self.written_bytes.max(other.written_bytes);
        self.failure = self.failure.take().or_else(|| other.failure.clone());
        if is_present {
            self.cached_bytes += other.cached_bytes;
            self.dirty_bytes += other.dirty_bytes;
            self.lag = self.lag.max(other.lag);
            self.drain_error = self.drain_error.take().or_else(|| other.drain_error.clone());
        }
    }

    /// Hits as a share of all blocks read, from 0 to 1.
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / (self.hits + self.misses).max(1) as f64
    }
}
