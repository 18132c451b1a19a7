//! Choosing a cache's settings.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bufcache_blockdev::{BlockDevice, Direct, IoEngine, OpenOptions};

use super::apart::apart;
use super::disk_options::DiskOptions;
use super::pool::Pool;
use super::stack::{Stack, Stacker};
use super::{AsyncCache, Cache};
use crate::policy::{PolicySpec, Setup};
use crate::settings::Settings;
use crate::tier::{SharedTier, TierOptions};
use crate::{Prefetch, Result, WriteMode};

/// The settings of a [`Cache`] that is yet to be opened, in a [`Pool`] of its own. They are checked
/// when it is.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Builder {
    pub(crate) settings: Settings,
    pub(super) disk: DiskOptions,
    pub(super) ssd: Option<TierOptions>,
}

impl Cache {
    /// Starts from the default settings.
    pub fn builder() -> Builder {
        Builder::default()
    }
}

impl Builder {
    /// The bytes of data to keep; 256 MiB by default. Memory is taken only as the cache fills.
    pub fn capacity(mut self, bytes: u64) -> Self {
        self.settings.capacity = bytes;
        self
    }

    /// The unit of caching, a power of two from 512 bytes to 1 MiB; 4 KiB by default.
    pub fn block_size(mut self, bytes: usize) -> Self {
        self.settings.block_size = bytes;
        self
    }

    /// The replacement policy.
    pub fn policy(mut self, policy: PolicySpec) -> Self {
        self.settings.policy = policy;
        self
    }

    /// The number of independently locked parts, each with its share of the capacity. By default it
    /// follows the capacity and the cores.
    ///
    /// Asking for one shard also makes hits take its lock. The policy then sees the references of
    /// all threads in their true order, and decides exactly as it does in the simulator.
    pub fn shards(mut self, shards: usize) -> Self {
        self.settings.shards = Some(shards);
        self
    }

    /// When writes reach the device; [`WriteMode::Back`] by default.
    pub fn write_mode(mut self, mode: WriteMode) -> Self {
        self.disk.write_mode = mode;
        self
    }

    /// Which blocks to read before they are asked for; [`Prefetch::Learned`] by default, with a
    /// history of 4 MiB. Asking for that mode by name lets the history take 2% of the capacity, if
    /// that is more.
    pub fn prefetch(mut self, mode: Prefetch) -> Self {
        self.settings.prefetch = Some(mode);
        self
    }

    /// How far to read ahead of a reader; 0 for not at all. By default it is 2 MiB, and up
    /// to 16 MiB if the device's [limits](BlockDevice::limits) ask for more in flight. What is asked
    /// beyond the default costs about twice that in memory.
    pub fn readahead(mut self, bytes: u64) -> Self {
        self.settings.readahead = Some(bytes);
        self
    }

    /// Refuses every change, and opens an image for reading only.
    pub fn read_only(mut self, is_read_only: bool) -> Self {
        self.disk.is_read_only = is_read_only;
        self
    }

    /// Percentages of the capacity. Write-back starts when more than `high` is dirty and stops at
    /// `low`; writers are slowed as it nears `limit`. By default they are 25, 50 and 90.
    pub fn dirty_watermarks(mut self, low: u8, high: u8, limit: u8) -> Self {
        self.settings.dirty_percent = [low, high, limit];
        self
    }

    /// How long a change may wait before its write to the device begins; 10 seconds by default.
    pub fn dirty_age(mut self, limit: Duration) -> Self {
        self.settings.dirty_age = limit;
        self
    }

    /// Also counts and times requests, and keeps a [miss-ratio curve](Cache::miss_ratio_curve).
    /// That costs each request two readings of the clock, and so is off by default.
    pub fn monitored(mut self, is_monitored: bool) -> Self {
        self.settings.is_monitored = is_monitored;
        self
    }

    /// Takes the memory of all frames at the start and at each growth, instead of as they fill, and
    /// gives a blocking device a fixed set of threads. That suits a cache under a file system, which
    /// must not need memory in order to free some.
    pub fn preallocated(mut self, is_preallocated: bool) -> Self {
        self.settings.is_preallocated = is_preallocated;
        self
    }

    /// Memory that the cache must leave for others; none by default. A capacity that would leave less
    /// of what the machine or the control group allows is refused, at the start and by a resize.
    pub fn spare_memory(mut self, bytes: u64) -> Self {
        self.settings.spare_memory = bytes;
        self
    }

    /// How [`open`](Self::open) does its I/O; by default io_uring where that is allowed.
    pub fn io(mut self, engine: IoEngine) -> Self {
        self.disk.open = self.disk.open.io(engine);
        self
    }

    /// Whether [`open`](Self::open) bypasses the kernel's page cache; by default where it can.
    pub fn direct(mut self, direct: Direct) -> Self {
        self.disk.open = self.disk.open.direct(direct);
        self
    }

    /// All the options of [`open`](Self::open) at once, in place of those set so far. The cache
    /// still decides the alignment and whether the image is read-only.
    pub fn open_options(mut self, options: OpenOptions) -> Self {
        self.disk.open = options;
        self
    }

    /// All the settings that concern the disk and not the memory, in place of those set so far.
    pub fn disk_options(mut self, options: DiskOptions) -> Self {
        self.disk = options;
        self
    }

    /// Puts a persistent [tier](crate::tier) on a local SSD between the memory and the device.
    pub fn ssd(mut self, tier: TierOptions) -> Self {
        self.ssd = Some(tier);
        self
    }

    /// Checks the settings, as far as that can be done without a device.
    pub fn check(&self) -> Result<()> {
        self.settings.check()?;
        self.settings.policy.build(Setup::new(1))?;
        self.ssd.iter().try_for_each(TierOptions::check)?;
        Ok(())
    }

    /// Puts the cache in front of an image file or a block device, and locks that.
    pub fn open(self, path: impl AsRef<Path>) -> Result<Cache> {
        self.check()?;
        self.start(|stacker| stacker.open(path.as_ref()))
    }

    /// [`open`](Self::open), without blocking the caller's thread.
    pub async fn open_async(self, path: impl AsRef<Path>) -> Result<AsyncCache> {
        let path = path.as_ref().to_owned();
        apart(move || self.open(path).map(AsyncCache::from)).await
    }

    /// Puts the cache in front of any device. Nobody else may change the device meanwhile.
    pub fn build(self, device: impl BlockDevice) -> Result<Cache> {
        self.start(|stacker| stacker.attach(Arc::new(device)))
    }

    pub(super) fn tier_options(&self) -> Option<TierOptions> {
        Some(self.ssd.clone()?.under_cache(&self.settings.policy, self.settings.block_size))
    }

    fn start(mut self, stack: impl FnOnce(Stacker<'_>) -> Result<Stack>) -> Result<Cache> {
        let ssd = self.tier_options().map(SharedTier::on_demand);
        let stack =
            stack(Stacker { settings: &self.settings, ssd: ssd.as_ref(), options: &self.disk })?;
        self.settings.suit(&stack.device.limits());
        Pool::start(self.settings, ssd, stack.device.size(), true)?.join(stack, self.disk)
    }
}
