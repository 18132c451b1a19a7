//! What a user asks of a pool, and the sizes that follow from it.

use std::time::Duration;

use bufcache_blockdev::{BlockDevice, IoThreads, Limits};

use crate::policy::{DiskId, DiskShare, PolicySpec, Setup, Shares};
use crate::prefetch::ReadAheadLimits;
use crate::table::{DirtyRule, Layout, share_of};
use crate::{Error, Prefetch, Result, memory};

const BLOCK_SIZES: std::ops::RangeInclusive<usize> = 512..=1 << 20;
const MOST_FRAMES: u64 = 1 << 31;
const MOST_SHARDS: usize = 1024;
const MOST_READAHEAD: u64 = 1 << 30;

/// The bytes of learned prefetching's history, unless memory is short or more is asked for.
const HISTORY: u64 = 4 << 20;
const LEAST_HISTORY: u64 = 256 << 10;

/// By default a shard has at least this many frames, because a policy needs room to judge well.
const SHARD_FRAMES: usize = 16384;

/// The reserve of frames is eight of these: three for read-ahead, three for dirty victims,
/// one for pinned victims and copies, and one for reads that cannot be cached.
const RESERVE_EIGHTH: u64 = 1 << 20;

/// The reserve grows to this at most, for a device that needs much in flight.
const MOST_RESERVE: u64 = 64 << 20;

/// The reserved shares of a pool's disks leave a tenth of it for all.
const MOST_RESERVED_PERCENT: u64 = 90;

/// What a frame may cost beside its data, the policy's history included.
const FRAME_OVERHEAD: u64 = 120;

/// What a process needs beside its cached data and their bookkeeping: the reserve, the buffers of
/// waiting requests, stacks and code. A cache that left less would be killed once it had filled.
const HEADROOM: u64 = 24 << 20;

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) capacity: u64,
    pub(crate) block_size: usize,
    pub(crate) policy: PolicySpec,
    pub(crate) shards: Option<usize>,
    /// A mode that was asked for may take memory beyond the usual bound.
    pub(crate) prefetch: Option<Prefetch>,
    /// By default it follows the reserve, and so the device.
    pub(crate) readahead: Option<u64>,
    /// The low watermark, the high one and the limit, as percentages of the capacity.
    pub(crate) dirty_percent: [u8; 3],
    pub(crate) dirty_age: Duration,
    pub(crate) is_monitored: bool,
    pub(crate) is_preallocated: bool,
    pub(crate) spare_memory: u64,
    pub(crate) reserve_eighth: u64,
    pub(crate) threads: IoThreads,
    /// The pool is not made for one disk.
    pub(crate) is_for_many: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            capacity: 256 << 20,
            block_size: 4096,
            policy: PolicySpec::default(),
            shards: None,
            prefetch: None,
            readahead: None,
            dirty_percent: [25, 50, 90],
            dirty_age: Duration::from_secs(10),
            is_monitored: false,
            is_preallocated: false,
            spare_memory: 0,
            reserve_eighth: RESERVE_EIGHTH,
            threads: IoThreads::default(),
            is_for_many: false,
        }
    }
}

/// The bytes of a pool's memory that one disk may count on, and that it may not exceed.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Quota {
    pub(crate) reserved: u64,
    pub(crate) ceiling: Option<u64>,
}

/// What follows from the settings, as the pool starts.
pub(crate) struct Plan {
    pub(crate) layout: Layout,
    pub(crate) readahead: Option<ReadAheadLimits>,
    /// The most blocks that one read pins at a time.
    pub(crate) read_window: usize,
}

fn require(holds: bool, complaint: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Setting(complaint())) }
}

impl Settings {
    /// Checks the sizes that requests are cut and extended to, which a simulation has too.
    pub(crate) fn check_requests(&self) -> Result<()> {
        let block_size = self.block_size;
        require(block_size.is_power_of_two() && BLOCK_SIZES.contains(&block_size), || {
            format!("a block size is a power of two from 512 bytes to 1 MiB, not {block_size}")
        })?;
        require(self.readahead.unwrap_or(0) <= MOST_READAHEAD, || {
            "read-ahead is at most 1 GiB".into()
        })
    }

    /// Checks all that does not depend on the device.
    pub(crate) fn check(&self) -> Result<()> {
        let Self { capacity, block_size, dirty_percent: [low, high, most], .. } = *self;
        self.check_requests()?;
        require(capacity >= block_size as u64, || {
            format!(
                "a cache size of {capacity} bytes cannot hold one block of {block_size}; \
                 give a larger size, such as 256M"
            )
        })?;
        let memory = memory::limit();
        let fits = self.largest_capacity(memory);
        require(capacity <= fits, || {
            format!(
                "a cache size of {} MiB is too large for the {} MiB of memory that this process \
                 may use, which leave room for at most {} MiB; give a smaller size",
                capacity >> 20,
                memory >> 20,
                fits >> 20
            )
        })?;
        require(self.frames() <= MOST_FRAMES, || {
            "a cache holds at most 2^31 blocks; give a larger block size".into()
        })?;
        let most_shards = MOST_SHARDS.min(self.frames() as usize);
        require(self.shards.is_none_or(|shards| (1..=most_shards).contains(&shards)), || {
            format!("a cache of {} blocks can have from 1 to {most_shards} shards", self.frames())
        })?;
        require(low <= high && high < most && most <= 100, || {
            format!("the dirty watermarks {low}%, {high}% and {most}% must rise, up to 100%")
        })
    }

    /// The capacity that leaves enough of `memory` for everything else.
    fn largest_capacity(&self, memory: u64) -> u64 {
        let larger_reserve = 8 * self.reserve_eighth.saturating_sub(RESERVE_EIGHTH);
        // The kernel charges a control group for its page tables too: 8 bytes for each 4 KiB.
        let own = HEADROOM + 2 * self.readahead() + larger_reserve + memory / 512;
        let left = memory.saturating_sub(own).saturating_sub(self.spare_memory);
        match self.prefetch {
            Some(Prefetch::Learned) if self.readahead() > 0 => {
                (left.saturating_sub(HISTORY) / 103 * 100).min(left / 105 * 100)
            }
            _ => left / 103 * 100,
        }
    }

    /// Small blocks would take the bookkeeping past 3% of a large cache, and then the data gives way.
    pub(crate) fn frames(&self) -> u64 {
        let block_size = self.block_size as u64;
        let allowance = self.capacity + self.capacity / 100 * 3 + (4 << 20);
        (self.capacity / block_size).min(allowance / (block_size + FRAME_OVERHEAD))
    }

    /// Enlarges the reserve to what a device needs in flight, if that is at most an eighth of the
    /// cache's size and the memory can be had.
    pub(crate) fn suit(&mut self, limits: &Limits) {
        let in_flight = (limits.best_request as u64).saturating_mul(limits.depth as u64);
        let reserve_eighth = in_flight.min(self.capacity / 8).min(MOST_RESERVE) / 8;
        let larger = Self { reserve_eighth, ..self.clone() };
        if reserve_eighth > RESERVE_EIGHTH && larger.check().is_ok() {
            *self = larger;
        }
    }

    fn readahead(&self) -> u64 {
        let usual = 2 * self.reserve_eighth.max(RESERVE_EIGHTH);
        if self.prefetch == Some(Prefetch::Off) { 0 } else { self.readahead.unwrap_or(usual) }
    }

    /// The bytes of learned prefetching's history. By default it takes only memory that is left over.
    fn history(&self) -> Option<u64> {
        match self.prefetch {
            None => {
                let left = self.largest_capacity(memory::limit()).saturating_sub(self.capacity);
                Some(left.clamp(LEAST_HISTORY, HISTORY))
            }
            Some(Prefetch::Learned) => Some(HISTORY.max(self.capacity / 50)),
            Some(Prefetch::Off | Prefetch::Sequential) => None,
        }
    }

    pub(crate) fn readahead_limits(&self) -> Option<ReadAheadLimits> {
        let window = (self.readahead() / self.block_size as u64).max(1);
        (self.readahead() > 0).then(|| ReadAheadLimits {
            window,
            budget: (window + window / 2).max(3 * self.eighth() as u64),
            history: self.history(),
            is_preallocated: self.is_preallocated,
        })
    }

    pub(crate) fn dirty_rule(&self) -> DirtyRule {
        DirtyRule { percent: self.dirty_percent, most_evicted: 3 * self.eighth() }
    }

    fn eighth(&self) -> usize {
        (self.reserve_eighth as usize / self.block_size).max(1)
    }

    fn default_shards(frames: usize) -> usize {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        1 << (frames / SHARD_FRAMES).clamp(1, (4 * cores).min(64)).ilog2()
    }

    /// One instance of the policy for each shard.
    pub(crate) fn policies(&self, shards: usize) -> Result<Vec<Shares>> {
        let setup = |shard| setup(self.frames() as usize, shards, shard);
        (0..shards).map(|shard| Ok(Shares::new(self.policy.build(setup(shard))?))).collect()
    }

    /// Checks that disks can have these `quotas` together.
    pub(crate) fn check_quotas(&self, quotas: impl Iterator<Item = Quota>) -> Result<()> {
        let reserved = quotas.fold(0, |sum: u64, quota| sum.saturating_add(quota.reserved));
        let most = self.frames() * self.block_size as u64 * MOST_RESERVED_PERCENT / 100;
        require(reserved <= most, || {
            format!(
                "the disks reserve {reserved} bytes of memory, but at most {most} can be reserved, \
                 {MOST_RESERVED_PERCENT}% of the cache; reserve less, or give a larger size"
            )
        })
    }

    /// A disk's ceiling in frames. One that no pool on this machine could reach is none.
    pub(crate) fn ceiling(&self, quota: Quota) -> Option<usize> {
        let bytes = quota.ceiling.filter(|&bytes| bytes < memory::limit())?;
        Some((bytes / self.block_size as u64).min(MOST_FRAMES) as usize)
    }

    /// A disk's share of each shard.
    pub(crate) fn shares(&self, quota: Quota, shards: usize) -> Result<Vec<Option<DiskShare>>> {
        let least = quota.reserved.max((shards * self.block_size) as u64);
        require(quota.ceiling.is_none_or(|ceiling| ceiling >= least), || {
            format!(
                "a disk's ceiling must be at least {least} bytes: its reserved share, and a block for each shard"
            )
        })?;
        let reserved = (quota.reserved / self.block_size as u64) as usize;
        let ceiling = self.ceiling(quota);
        let share = |shard| {
            let share = DiskShare::new(share_of(reserved, shards, shard));
            let Some(ceiling) = ceiling else {
                return Ok((reserved > 0).then_some(share));
            };
            let setup = setup(ceiling, shards, shard);
            Ok(Some(share.ceiling(setup.capacity as usize, self.policy.build(setup)?)))
        };
        (0..shards).map(share).collect()
    }

    pub(crate) fn check_device(&self, device: &dyn BlockDevice) -> Result<()> {
        let (description, alignment) = (device.describe(), device.alignment());
        require(alignment <= self.block_size, || {
            format!(
                "{description} moves data in units of {alignment} bytes; give a block size of at least that"
            )
        })
    }

    /// `first_disk` is the size of the disk that the pool is made for, if there is one.
    pub(crate) fn plan(&self, first_disk: u64) -> Result<Plan> {
        self.check()?;
        let (capacity, block_size) = (self.frames() as usize, self.block_size);
        let eighth = self.eighth();
        let readahead = self.readahead_limits();
        // A larger budget for read-ahead comes on top of the usual reserve.
        let extra = readahead.map_or(0, |limits| limits.budget as usize - 3 * eighth);

        let room = (memory::address_space() / block_size as u64).min(MOST_FRAMES);
        let layout = Layout {
            block_size,
            shards: self.shards.unwrap_or_else(|| Self::default_shards(capacity)),
            capacity,
            most_capacity: capacity.max(room as usize),
            reserve: 8 * eighth + extra * 8 / 7,
            dirty: self.dirty_rule(),
            is_for_many: self.is_for_many,
            orders_hits: self.shards == Some(1),
            is_single: first_disk.div_ceil(block_size as u64) > DiskId::BLOCKS,
        };
        Ok(Plan { layout, readahead, read_window: 2 * eighth })
    }
}

/// One shard's part of a policy for `blocks`.
fn setup(blocks: usize, shards: usize, shard: usize) -> Setup {
    Setup::new(share_of(blocks, shards, shard) as u32).shards(shards as u32)
}
