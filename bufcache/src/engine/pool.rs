//! What the disks of a pool have in common: the table, and what watches and feeds it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::curve::CurvePoint;
use super::observer::Observer;
use crate::policy::DiskId;
use crate::prefetch::Prefetcher;
use crate::primitives::Mutex;
use crate::settings::{Plan, Quota, Settings};
use crate::table::{Disk, Table};
use crate::writeback::{Arrivals, WriteBack};
use crate::{Error, Result, Stats};

pub(crate) struct PoolState {
    pub(crate) table: Arc<Table>,
    pub(crate) arrivals: Arc<Arrivals>,
    pub(super) observer: Arc<Observer>,
    pub(super) prefetcher: Option<Prefetcher>,
    /// The most blocks that one read pins at a time.
    read_window: usize,
    /// The size and policy that are in force.
    pub(super) settings: Mutex<Settings>,
    /// Held for the length of a change to them.
    pub(super) reconfiguring: Mutex<()>,
    /// The capacity that the table has, or is on its way to. It is held while the table's size changes.
    pub(super) frames: Mutex<usize>,
    /// The disks that are in the table. It is held while one joins or leaves, or the policy changes.
    pub(super) members: Mutex<BTreeMap<DiskId, Member>>,
}

pub(super) struct Member {
    pub(super) disk: Arc<Disk>,
    pub(super) quota: Quota,
    pub(super) writeback: Arc<WriteBack>,
}

impl PoolState {
    /// `first_disk` is the size of the disk that the pool is made for, or 0.
    pub(crate) fn new(settings: Settings, first_disk: u64) -> Result<Self> {
        let Plan { layout, readahead, read_window } = settings.plan(first_disk)?;
        let policies = settings.policies(layout.shards)?;
        let table = Arc::new(Table::new(&layout, policies).map_err(Error::Resources)?);
        Ok(Self {
            arrivals: Arrivals::new(&table.budget.bell, settings.dirty_age),
            observer: Arc::new(Observer::new(&settings)),
            prefetcher: readahead.map(|limits| Prefetcher::new(&table, limits)),
            read_window,
            settings: Mutex::new(settings),
            reconfiguring: Mutex::default(),
            frames: Mutex::new(layout.capacity),
            members: Mutex::default(),
            table,
        })
    }

    pub(crate) fn settings(&self) -> Settings {
        self.settings.lock().clone()
    }

    /// Among several disks, one read may not take much of a small pool.
    pub(super) fn read_window(&self) -> usize {
        let budget = &self.table.budget;
        let most = if budget.is_shared() { budget.capacity() / 8 } else { usize::MAX };
        self.read_window.min(most).max(1)
    }

    pub(crate) fn vacant_disk(&self) -> Result<Arc<Disk>> {
        self.table.vacant_disk().ok_or_else(|| {
            let why = "the pool is full: it has 65,535 disks, or one of more than 2^48 blocks";
            Error::Setting(why.into())
        })
    }

    /// Checks that one more disk can have `quota`.
    pub(crate) fn check_quota(&self, quota: Quota) -> Result<()> {
        let (members, settings) = (self.members.lock(), self.settings());
        settings.check_quotas(members.values().map(|member| member.quota).chain([quota]))?;
        settings.shares(quota, self.table.shards()).map(drop)
    }

    pub(super) fn join(&self, member: Member, size: u64) -> Result<()> {
        let mut members = self.members.lock();
        let (settings, Member { disk, quota, writeback }) = (self.settings(), &member);
        settings.check_quotas(members.values().map(|member| member.quota).chain([*quota]))?;
        let shares = settings.shares(*quota, self.table.shards())?;
        let reserved = (quota.reserved / settings.block_size as u64) as usize;
        self.table.join(
            disk,
            size,
            reserved..=settings.ceiling(*quota).unwrap_or(usize::MAX),
            shares,
        );
        self.arrivals.add(writeback);
        members.insert(disk.id, member);
        drop(members);
        self.provide_frames();
        Ok(())
    }

    pub(super) fn leave(&self, disk: &Disk) {
        self.table.empty(disk);
        let mut members = self.members.lock();
        let _member = members.remove(&disk.id);
        self.table.leave(disk);
    }

    /// Sees to it that there are frames for all that the disks hold, up to the capacity.
    pub(super) fn provide_frames(&self) {
        let count = |member: &Member| member.disk.geometry().blocks().end - member.disk.span.start;
        let blocks = self.members.lock().values().map(count).fold(0, u64::saturating_add);
        let frames = self.frames.lock();
        if self.table.expect_blocks(blocks).is_some_and(|before| before < *frames as u64) {
            self.fit_table(*frames);
        }
    }

    /// A shrink only stops the table from growing.
    pub(super) fn set_frames(&self, wanted: usize) {
        let mut frames = self.frames.lock();
        *frames = wanted;
        self.fit_table(wanted);
    }

    fn fit_table(&self, frames: usize) {
        if self.settings.lock().is_preallocated {
            self.table.populate(frames);
        }
        self.table.set_capacity(frames);
    }

    /// What is the same for every disk.
    pub(crate) fn add_stats(&self, stats: &mut Stats) {
        let settings = self.settings();
        stats.policy = settings.policy.to_string();
        stats.block_size = settings.block_size as u64;
        stats.capacity_bytes = self.capacity();
        stats.shards = self.table.shards() as u64;
        self.table.add_policy_stats(stats);
    }

    pub(crate) fn capacity(&self) -> u64 {
        self.settings.lock().frames() * self.table.block_size as u64
    }

    pub(crate) fn miss_ratio_curve(&self) -> Vec<CurvePoint> {
        let Some(curve) = self.observer.curve() else { return Vec::new() };
        curve.points(self.table.references(), self.table.block_size as u64)
    }
}
