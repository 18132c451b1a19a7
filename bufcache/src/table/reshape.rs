//! Changes to the whole table while it is in use. The caller makes one at a time.
//!
//! A shrink has three steps: [`trim`](Table::trim) evicts the excess, [`compact`](Table::compact)
//! moves what is left to the front of the arena, and the tail goes back to the system. Freeing
//! scattered frames instead would break up every huge page, and the kernel would refill them.

use super::frame::{DIRTY, FrameId, LOCKED, MAPPED, RESIDENT, State, USED, WRITING};
use super::locked::LockedShard;
use super::shard::Slots;
use super::{Table, share_of};
use crate::policy::{Access, Hint, Policy, Slot};

/// Blocks that are evicted under one hold of a lock.
const TRIM_STEP: usize = 256;

impl Table {
    /// Whether the arena has room for `capacity` blocks, or for all that the device has.
    pub(crate) fn can_hold(&self, capacity: usize) -> bool {
        self.frames_for(capacity) <= self.headers.len()
    }

    fn frames_for(&self, capacity: usize) -> usize {
        self.geometry.blocks().min(capacity as u64) as usize + self.free_list.reserve()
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
            self.index.grow(locked.number, frames, |frame| self.header(frame).block());
        }
    }

    /// Takes from the system all the memory that `capacity` blocks need.
    pub(crate) fn populate(&self, capacity: usize) {
        let frames = self.frames_for(capacity);
        self.arena.populate(frames);
        self.headers.populate(frames);
        self.index.populate(frames);
    }

    /// Evicts some of the blocks above the capacity, and tells whether any remain.
    pub(crate) fn trim(&self) -> bool {
        let trim = |mut locked: LockedShard<'_>| {
            locked.apply_logs();
            let mut steps = (0..TRIM_STEP).take_while(|_| !self.dirty.is_full_of_victims());
            while locked.shard.slots.excess() > 0 && steps.next().is_some() {
                locked.evict_excess();
            }
            locked.shard.slots.excess()
        };
        self.each_shard().map(trim).sum::<usize>() > 0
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

    pub(crate) fn drop_clean(&self) {
        for frame in self.free_list.ever_used() {
            self.with_mapped(frame, |locked, state| {
                if !state.has_any(DIRTY | WRITING | LOCKED) {
                    locked.forget(frame);
                }
            });
        }
    }

    /// Calls `act` under the right lock, if `frame` is the frame of some block.
    fn with_mapped<'t, T>(
        &'t self,
        frame: FrameId,
        act: impl FnOnce(&mut LockedShard<'t>, State) -> T,
    ) -> Option<T> {
        let header = self.header(frame);
        let block = header.state().has(MAPPED).then(|| header.block())?;
        let mut locked = self.lock(block);
        (locked.find(block) == Some(frame)).then(|| act(&mut locked, header.state()))
    }

    pub(crate) fn resident_blocks(&self) -> Vec<u64> {
        let headers = self.free_list.ever_used().map(|frame| self.header(frame));
        let mut blocks: Vec<_> =
            headers.filter(|h| h.state().has(RESIDENT)).map(|h| h.block().0).collect();
        blocks.sort_unstable();
        blocks.dedup();
        blocks
    }

    pub(crate) fn replace_policies(&self, policies: Vec<Box<dyn Policy>>) {
        for (number, policy) in policies.into_iter().enumerate() {
            self.lock_shard(number).replace_policy(policy);
        }
    }
}

impl LockedShard<'_> {
    /// The policy's next victim, whatever its state. A policy that has none to offer is overruled.
    fn take_victim(&mut self) -> Option<FrameId> {
        let (table, shard) = (self.table, &mut *self.shard);
        let mut taken = None;
        shard.policy.evict(None, &mut |slot| {
            let frame = shard.slots.get(slot).filter(|_| taken.is_none())?;
            taken = Some(slot);
            Some(table.header(frame).block())
        });
        let slot: Slot =
            taken.or_else(|| shard.slots.any().inspect(|&slot| shard.policy.on_remove(slot)))?;
        let frame = shard.slots.get(slot);
        shard.slots.vacate(slot);
        frame
    }

    fn evict_excess(&mut self) {
        let Some(victim) = self.take_victim() else { return };
        self.table.header(victim).change(|state| state.without(RESIDENT));
        self.table.free_list.add_to_reserve();
        self.shard.counts.evictions += 1;
        self.let_go(victim);
    }

    /// The new policy meets the blocks in the order in which the old one would have evicted them.
    fn replace_policy(&mut self, policy: Box<dyn Policy>) {
        self.apply_logs();
        let frames: Vec<_> = std::iter::from_fn(|| self.take_victim()).collect();
        let shard = &mut *self.shard;
        (shard.policy, shard.slots) = (policy, Slots::new(shard.slots.capacity));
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
