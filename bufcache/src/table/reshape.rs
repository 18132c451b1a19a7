//! Changes to the whole table while it is in use. The caller makes one at a time.
//!
//! A shrink has three steps: [`trim`](Table::trim) evicts the excess, [`compact`](Table::compact)
//! moves what is left to the front of the arena, and the tail goes back to the system. Freeing
//! scattered frames instead would break up every huge page, and the kernel would refill them.

use std::sync::atomic::Ordering::SeqCst;

use super::frame::{DIRTY, FrameId, Header, MAPPED, RESIDENT, State, USED, WRITING};
use super::locked::LockedShard;
use super::{Table, share_of};
use crate::policy::{Access, BlockId, DiskId, Hint, Policy, Shares};

/// Blocks that are evicted under one hold of a lock.
const TRIM_STEP: usize = 256;

/// How a step of a shrink has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Trimmed {
    All,
    /// It cannot go on until this disk has written some of its dirty victims.
    HeldBy(DiskId),
    Some,
}

impl Table {
    /// Whether the arena has room for `capacity` blocks.
    pub(crate) fn can_hold(&self, capacity: usize) -> bool {
        capacity + self.free_list.reserve() <= self.headers.len()
    }

    fn frames_for(&self, capacity: usize) -> usize {
        self.provided.load(SeqCst).min(capacity as u64) as usize + self.free_list.reserve()
    }

    /// Notes that the disks have this many `blocks` together, for [`set_capacity`](Self::set_capacity)
    /// to provide for, with some to grow into. If that is news, it returns the number expected so far.
    pub(crate) fn expect_blocks(&self, blocks: u64) -> Option<u64> {
        let grow = |before: u64| (blocks > before).then(|| blocks.max(before.saturating_mul(2)));
        self.provided.fetch_update(SeqCst, SeqCst, grow).ok()
    }

    /// Takes effect at once if the table grows. Otherwise it only stops it from growing.
    pub(crate) fn set_capacity(&self, capacity: usize) {
        let frames = self.frames_for(capacity);
        self.free_list.raise_limit(frames);
        self.arena.expect_use(frames);
        self.headers.expect_use(frames);
        self.index.expect_use(frames);
        for mut locked in self.each_shard() {
            let share = share_of(capacity, self.shards.len(), locked.number);
            if std::mem::replace(&mut locked.shard.slots.capacity, share) != share {
                locked.apply_logs();
                locked.shard.policy.resize(share as u32);
            }
            self.index.grow(locked.number, frames, |frame| self.entry(self.header(frame).block()));
        }
        self.index.end_growth();
    }

    /// Takes from the system all the memory that `capacity` blocks need.
    pub(crate) fn populate(&self, capacity: usize) {
        let frames = self.frames_for(capacity);
        self.arena.populate(frames);
        self.headers.populate(frames);
        self.index.populate(frames);
    }

    /// Evicts some of the blocks above the capacity.
    pub(crate) fn trim(&self) -> Trimmed {
        let trim = |mut locked: LockedShard<'_>| {
            locked.apply_logs();
            let steps = locked.shard.slots.excess().min(TRIM_STEP);
            match (0..steps).try_for_each(|_| locked.evict_excess()) {
                Err(disk) => Trimmed::HeldBy(disk),
                Ok(()) if locked.shard.slots.excess() > 0 => Trimmed::Some,
                Ok(()) => Trimmed::All,
            }
        };
        self.each_shard().map(trim).max().unwrap_or(Trimmed::All)
    }

    /// Moves blocks out of the frames that `capacity` does not need, and tells whether all are out.
    pub(crate) fn compact(&self, capacity: usize) -> bool {
        let limit = self.frames_for(capacity);
        self.free_list.lower_limit(limit);
        let beyond = || self.free_list.ever_used().skip(limit);
        for frame in beyond() {
            let claim = self.with_mapped(frame, |locked, _| locked.relocate(frame).ok()).flatten();
            drop(claim.map(|claim| claim.open(false)));
        }
        !beyond().any(|frame| self.header(frame).state().has(USED))
    }

    /// Calls `act` under the right lock, if `frame` is the frame of some block.
    pub(super) fn with_mapped<'t, T>(
        &'t self,
        frame: FrameId,
        act: impl FnOnce(&mut LockedShard<'t>, State) -> T,
    ) -> Option<T> {
        let header = self.header(frame);
        let block = header.state().has(MAPPED).then(|| header.block())?;
        let mut locked = self.lock(block);
        (locked.find(block) == Some(frame)).then(|| act(&mut locked, header.state()))
    }

    pub(crate) fn replace_policies(&self, policies: Vec<Shares>) {
        for (number, policy) in policies.into_iter().enumerate() {
            self.lock_shard(number).replace_policy(policy);
        }
    }
}

impl LockedShard<'_> {
    /// The policy's next victim that `may_go`. A policy that has none to offer is overruled.
    fn take_victim(&mut self, mut may_go: impl FnMut(&Header) -> bool) -> Option<FrameId> {
        let (table, shard) = (self.table, &mut *self.shard);
        let (mut taken, mut has_offered) = (None, false);
        shard.policy.evict(None, &mut |slot| {
            let header = table.header(shard.slots.get(slot).filter(|_| taken.is_none())?);
            has_offered = true;
            taken = may_go(header).then_some(slot);
            taken.map(|_| header.block())
        });
        let slot = match has_offered {
            true => taken?,
            false => shard.slots.any().inspect(|&slot| shard.policy.on_remove(slot))?,
        };
        let frame = shard.slots.get(slot);
        shard.slots.vacate(slot);
        frame
    }

    /// A disk that has too many dirty victims holds the shrink up. Among others, which must not wait
    /// for it, it first keeps its dirty blocks at their expense.
    fn evict_excess(&mut self) -> Result<(), DiskId> {
        let (table, mut holder) = (self.table, DiskId::default());
        let is_shared = table.budget.is_shared();
        let evicted = self.shard.dirty.evicted.first().map(|&block| table.disk(BlockId(block)));
        if let Some(disk) = evicted.filter(|disk| !is_shared && disk.dirty.is_full_of_victims()) {
            return Err(disk.id);
        }
        let victim = self.take_victim(|header| {
            let disk = table.disk(header.block());
            holder = disk.id;
            !(is_shared
                && header.state().has_any(DIRTY | WRITING)
                && disk.dirty.is_full_of_victims())
        });
        let victim = victim.ok_or(holder)?;
        table.header(victim).change(|state| state.without(RESIDENT));
        table.free_list.add_to_reserve();
        self.count_eviction(victim);
        self.let_go(victim);
        Ok(())
    }

    /// The new policy meets the blocks in the order in which the old one would have evicted them.
    fn replace_policy(&mut self, policy: Shares) {
        self.apply_logs();
        self.shard.policy.drop_reservations();
        let frames: Vec<_> = std::iter::from_fn(|| self.take_victim(|_| true)).collect();
        let shard = &mut *self.shard;
        shard.policy = policy;
        shard.slots.clear();
        for frame in frames {
            let (header, slot) = (self.table.header(frame), shard.slots.take_empty());
            let access = Access::new(header.block(), Hint::default());
            header.change(|state| state.in_slot(slot));
            shard.slots.set(slot, frame);
            shard.policy.on_miss(&access);
            shard.policy.on_insert(slot, &access);
        }
    }
}
