//! Disks that join the table and leave it, and what each has there.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::Table;
use super::budget::Budget;
use super::disk::Disk;
use super::frame::{DIRTY, LOCKED, RESIDENT, WRITING};
use super::shard::Counts;
use crate::Stats;
use crate::policy::{DiskShare, Policy};

impl Table {
    /// An account for a disk that is about to [join](Self::join), unless there are too many.
    pub(crate) fn vacant_disk(&self) -> Option<Arc<Disk>> {
        self.disks.vacant(self.block_size.ilog2(), &self.budget)
    }

    /// Lets the blocks of a disk of `size` bytes in. It has these `shares` of the shards, which come
    /// to these `frames`: from its reserved share to its ceiling.
    pub(crate) fn join(
        &self,
        disk: &Disk,
        size: u64,
        frames: RangeInclusive<usize>,
        shares: Vec<Option<DiskShare>>,
    ) {
        for (mut locked, share) in self.each_shard().zip(shares) {
            locked.apply_logs();
            let counts = &mut locked.shard.counts;
            counts.resize(counts.len().max(disk.id.index() + 1), Counts::default());
            let earlier = std::mem::take(&mut counts[disk.id.index()]);
            locked.shard.earlier_references += earlier.hits + earlier.misses;
            locked.shard.policy.set(disk.id, share);
        }
        disk.start(size, frames);
        self.budget.disks.fetch_add(1, SeqCst);
    }

    /// Drops the blocks of a disk that is closed and has none that is dirty, and lets no more in.
    pub(crate) fn empty(&self, disk: &Disk) {
        disk.has_left.store(true, SeqCst);
        for block in self.cached_in(&disk.geometry().blocks()) {
            self.lock(block).forget_block(block, true);
        }
    }

    /// Takes away the shares of a disk that was [emptied](Self::empty).
    pub(crate) fn leave(&self, disk: &Disk) {
        self.each_shard().for_each(|mut locked| locked.shard.policy.set(disk.id, None));
        disk.dirty.set_share(0..=0);
        self.budget.disks.fetch_sub(1, SeqCst);
        self.budget.bell.ring();
    }

    /// Once this has closed a disk, none of its blocks turns dirty.
    pub(crate) fn set_closed(&self, disk: &Disk, is_closed: bool) {
        disk.set_closed(is_closed);
        self.each_shard().for_each(drop);
    }

    /// Whether write-back or a read, of any disk, is going to let go of a frame if it succeeds.
    pub(crate) fn will_free_frames(&self) -> bool {
        let Budget { evicted, guarded, loading, .. } = &*self.budget;
        evicted.load(SeqCst) > guarded.load(SeqCst) || loading.load(SeqCst) > 0
    }

    pub(crate) fn drop_clean(&self, disk: &Disk) {
        let is_its = |&frame: &_| disk.span.contains(&self.header(frame).block().0);
        for frame in self.free_list.ever_used().filter(is_its) {
            self.with_mapped(frame, |locked, state| {
                if is_its(&frame) && !state.has_any(DIRTY | WRITING | LOCKED) {
                    locked.forget(frame);
                }
            });
        }
    }

    /// The numbers of the disk's blocks that the policy keeps, in order.
    pub(crate) fn resident_blocks(&self, disk: &Disk) -> Vec<u64> {
        let headers = self.free_list.ever_used().map(|frame| self.header(frame));
        let resident = headers.filter(|it| it.state().has(RESIDENT)).map(|it| it.block().0);
        let own = resident.filter(|block| disk.span.contains(block));
        let mut numbers: Vec<_> = own.map(|block| block - disk.span.start).collect();
        numbers.sort_unstable();
        numbers.dedup();
        numbers
    }

    pub(crate) fn add_disk_stats(&self, disk: &Disk, stats: &mut Stats) {
        for mut locked in self.each_shard() {
            locked.apply_logs();
            let counts = &locked.shard.counts[disk.id.index()];
            stats.hits += counts.hits;
            stats.misses += counts.misses;
            stats.evictions += counts.evictions;
            stats.resident_blocks += counts.resident;
            stats.readahead_blocks += counts.ahead;
            stats.readahead_used += counts.ahead_used;
            stats.readahead_wasted += counts.ahead_wasted;
        }
        stats.dirty_blocks += disk.dirty.blocks() as u64;
    }

    pub(crate) fn add_policy_stats(&self, stats: &mut Stats) {
        for mut locked in self.each_shard() {
            locked.apply_logs();
            let policy = &locked.shard.policy;
            stats.explanation = stats.explanation.take().or_else(|| policy.explain());
            for part in policy.partitions() {
                match stats.partitions.iter_mut().find(|sum| sum.name == part.name) {
                    Some(sum) => {
                        sum.references += part.references;
                        sum.blocks += part.blocks;
                    }
                    None => stats.partitions.push(part),
                }
            }
        }
    }

    /// The references to all disks that there have been.
    pub(crate) fn references(&self) -> u64 {
        let of_shard = |counts: &[Counts]| counts.iter().map(|it| it.hits + it.misses).sum::<u64>();
        let shards = self.each_shard().map(|mut locked| {
            locked.apply_logs();
            locked.shard.earlier_references + of_shard(&locked.shard.counts)
        });
        shards.sum()
    }
}
