//! Watching and changing a cache while it serves requests, none of which fails for it.

use std::ops::Range;

use super::Cache;
use crate::dispatch::SubmitMode;
use crate::engine::{Reconfiguration, Resize, resize};
use crate::policy::PolicySpec;
use crate::{CurvePoint, Result, WriteMode};

impl Cache {
    /// Changes the capacity of the pool. A shrink keeps the blocks that the policy values most, waits for the
    /// others to be written if they are dirty, and gives their memory back to the system.
    ///
    /// The number of shards stays. If the device fails, so does this, and the capacity stays too.
    pub fn resize(&self, bytes: u64) -> Result<()> {
        self.wait_for(|| Reconfiguration::begin(&self.engine().pool).resize(bytes))
    }

    /// Hands the pool's blocks to another policy, the most valued last. History is not handed on.
    pub fn set_policy(&self, policy: PolicySpec) -> Result<()> {
        Reconfiguration::begin(&self.engine().pool).set_policy(policy)
    }

    /// Grows or truncates the file. What it gains reads as zeros, and what it loses is gone with its
    /// unwritten changes. The new size is durable after the next flush.
    ///
    /// This waits for the [write guards](crate::BlockMut) on what is cut off; and unless both sizes
    /// are whole numbers of blocks, for those in the last 64 KiB.
    pub fn set_size(&self, bytes: u64) -> Result<()> {
        self.wait_for(|| resize(self.engine(), Resize::To(bytes), SubmitMode::Blocking)).map(drop)
    }

    /// Takes in what somebody else has added to the end of the device, and returns its size. It is an
    /// error if the device has shrunk.
    pub fn refresh_size(&self) -> Result<u64> {
        self.wait_for(|| resize(self.engine(), Resize::Refresh, SubmitMode::Blocking))
    }

    /// Changes when later writes reach the device. What is dirty already goes in its own time.
    pub fn set_write_mode(&self, mode: WriteMode) {
        self.engine().set_write_mode(mode);
    }

    /// The write mode in force.
    pub fn write_mode(&self) -> WriteMode {
        self.engine().write_mode()
    }

    /// Forgets every block that the device has too.
    pub fn drop_clean(&self) {
        self.engine().table.drop_clean(&self.engine().disk);
    }

    /// The numbers of the blocks that the policy keeps, in rising order.
    pub fn hot_blocks(&self) -> Vec<u64> {
        self.engine().table.resident_blocks(&self.engine().disk)
    }

    /// Reads blocks, best given in rising order, into free room, and returns how many it read.
    ///
    /// It lets other requests go first, evicts nothing, counts no hit or miss, and passes over
    /// numbers that the device does not have.
    pub fn preload(&self, blocks: &[u64]) -> Result<u64> {
        self.engine().preload(blocks, true)
    }

    /// The same without letting other requests go first, for blocks that a reader is about to need.
    pub fn preload_now(&self, blocks: &[u64]) -> Result<u64> {
        self.engine().preload(blocks, false)
    }

    /// Says that these ranges of blocks are likely to be read in this order, as if they had been
    /// before. [Learned](crate::Prefetch::Learned) prefetching then keeps ahead of whoever does so.
    pub fn expect_reads(&self, reads: &[Range<u64>]) {
        self.engine().expect_reads(reads);
    }

    /// An estimate of what a quarter, a half, all, twice and four times the capacity would have
    /// missed, over all the disks of the pool, since the size or policy last changed. It is empty until there are references, and
    /// unless the cache is [monitored](crate::Builder::monitored).
    pub fn miss_ratio_curve(&self) -> Vec<CurvePoint> {
        self.engine().pool.miss_ratio_curve()
    }
}
