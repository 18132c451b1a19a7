//! A shard under its lock: how blocks come into frames and leave them.

use std::sync::atomic::Ordering::Relaxed;

use super::Table;
use super::frame::{AHEAD, DIRTY, FrameId, MAPPED, RESIDENT, STANDING, State, WRITING};
use super::free_list::Ceiling;
use super::guard::ExclusiveGuard;
use super::shard::Shard;
use crate::policy::{Access, BlockId, Slot};
use crate::primitives::MutexGuard;
use crate::signal::Signal;

/// A shard under its lock.
pub(crate) struct LockedShard<'t> {
    pub(super) table: &'t Table,
    pub(super) number: usize,
    pub(super) shard: MutexGuard<'t, Shard>,
    /// Declared last, so that it is dropped after the lock.
    wake: WakeOnDrop<'t>,
}

struct WakeOnDrop<'t>(Option<&'t Signal>);

impl Drop for WakeOnDrop<'_> {
    fn drop(&mut self) {
        if let Some(signal) = self.0 {
            signal.notify();
        }
    }
}

impl<'t> LockedShard<'t> {
    pub(super) fn new(table: &'t Table, number: usize, shard: MutexGuard<'t, Shard>) -> Self {
        Self { table, number, shard, wake: WakeOnDrop(None) }
    }

    /// Once the lock is gone, wakes the requests that wait for room.
    pub(super) fn made_room(&mut self) {
        self.wake.0 = Some(&self.table.room);
    }

    pub(super) fn find(&self, block: BlockId) -> Option<FrameId> {
        let table = self.table;
        let mut chain = table.index.chain(table.index.bucket(self.number, block));
        chain.find(|&frame| table.header(frame).block() == block)
    }

    pub(super) fn state_of(&self, block: BlockId) -> State {
        self.find(block).map(|frame| self.table.header(frame).state()).unwrap_or_default()
    }

    /// Counts a reference to a frame that the caller has pinned or locked. A reserve frame is a miss
    /// to the policy, and joins it if `admit` says so. Returns whether the block was resident.
    pub(super) fn refer(&mut self, frame: FrameId, access: &Access, admit: bool) -> bool {
        self.apply_logs();
        let header = self.table.header(frame);
        if let Some(slot) = header.state().slot() {
            self.shard.policy.on_hit(slot, access);
            self.shard.counts.hits += 1;
            return true;
        }

        if header.change(|state| state.without(AHEAD)).has(AHEAD) {
            self.table.ahead.used.fetch_add(1, Relaxed);
            self.shard.counts.hits += 1;
        } else {
            self.shard.counts.misses += 1;
        }
        if admit && let Some((slot, _)) = self.admit(access, Some(frame)) {
            header.change(|state| state.in_slot(slot));
            self.set_evicted(access.block, false);
        }
        false
    }

    /// Counts a miss on a block that has no frame, and finds it one. If the block cannot or should
    /// not join the policy, the frame is a reserve frame from below `ceiling`.
    pub(super) fn bring_in(
        &mut self,
        access: &Access,
        admit: bool,
        ceiling: Ceiling,
    ) -> Option<ExclusiveGuard<'t>> {
        self.apply_logs();
        let mapped = State::default().with(MAPPED);
        let (frame, state) = match admit.then(|| self.admit(access, None)).flatten() {
            Some((slot, frame)) => (frame, mapped.in_slot(slot)),
            None => (self.table.free_list.take_reserve(ceiling)?, mapped),
        };
        self.shard.counts.misses += 1;
        Some(self.table.assign(frame, access.block, state))
    }

    /// Gives a missed block a slot, and a frame unless it has one from the reserve.
    pub(super) fn admit(
        &mut self,
        access: &Access,
        spare: Option<FrameId>,
    ) -> Option<(Slot, FrameId)> {
        self.shard.policy.on_miss(access);
        let (slot, frame) = if self.shard.slots.is_full() {
            self.evict(access, spare)?
        } else if let Some(frame) = spare {
            self.table.free_list.remove_from_reserve();
            self.made_room();
            (self.shard.slots.take_empty(), frame)
        } else {
            let frame = self.table.free_list.take_for_empty_slot()?;
            (self.shard.slots.take_empty(), frame)
        };
        self.shard.slots.set(slot, frame);
        self.shard.policy.on_insert(slot, access);
        Some((slot, frame))
    }

    /// Empties a slot. An idle victim hands over its frame. A busy one keeps it as a reserve frame,
    /// and is declined only if the reserve cannot take it.
    fn evict(&mut self, access: &Access, mut spare: Option<FrameId>) -> Option<(Slot, FrameId)> {
        let (table, free_list) = (self.table, &self.table.free_list);
        let Shard { policy, slots, .. } = &mut *self.shard;
        let mut taken = None;
        policy.evict(Some(access), &mut |slot| {
            let victim = slots.get(slot).filter(|_| taken.is_none())?;
            let header = table.header(victim);
            let leave = |state: State| state.without(RESIDENT);
            table.revoke_bias(victim);
            if header.change_if(State::is_idle, leave).is_none() {
                match spare {
                    Some(_) if free_list.is_below(free_list.long_term()) => {}
                    Some(_) => return None,
                    None => spare = Some(free_list.take_reserve(free_list.long_term())?),
                }
                header.change(leave);
            }
            taken = Some((slot, victim));
            Some(header.block())
        });

        let (slot, victim) = taken?;
        self.shard.counts.evictions += 1;
        let Some(frame) = spare else {
            self.unmap(victim);
            return Some((slot, victim));
        };
        self.let_go(victim);
        Some((slot, frame))
    }

    /// Frees a victim that has lost its slot, or else leaves that to write-back or its last guard.
    pub(super) fn let_go(&mut self, victim: FrameId) {
        let header = self.table.header(victim);
        self.table.revoke_bias(victim);
        if header.state().has_any(DIRTY | WRITING) {
            self.set_evicted(header.block(), true);
        }
        self.release_if_abandoned(victim);
    }

    pub(super) fn unmap(&mut self, frame: FrameId) {
        let block = self.table.header(frame).block();
        self.table.index.remove(self.table.index.bucket(self.number, block), frame);
    }

    /// Drops a block, with any changes. Its frame lives on for whoever has it pinned or locked.
    pub(super) fn forget(&mut self, frame: FrameId) {
        self.apply_logs();
        let header = self.table.header(frame);
        let before = header.change(|state| state.without(STANDING));
        self.table.revoke_bias(frame);
        if before.has(MAPPED) {
            self.unmap(frame);
        }
        if let Some(slot) = before.slot() {
            self.shard.policy.on_remove(slot);
            self.shard.slots.vacate(slot);
            self.table.free_list.add_to_reserve();
        }
        if before.has(AHEAD) {
            self.table.ahead.wasted.fetch_add(1, Relaxed);
        }
        if before.has(DIRTY) {
            self.shard.pieces.remove(&header.block());
            self.set_clean(header.block());
        }
        self.release_if_abandoned(frame);
    }

    /// Only a holder of this lock can take up a reserve frame, so an abandoned one stays so.
    pub(super) fn release_if_abandoned(&mut self, frame: FrameId) {
        let header = self.table.header(frame);
        let state = header.state();
        if state.is_abandoned() {
            if state.has(MAPPED) {
                self.unmap(frame);
            }
            header.clear();
            self.table.free_list.put_back(frame);
            self.made_room();
        }
    }
}

impl Table {
    pub(crate) fn lock(&self, block: BlockId) -> LockedShard<'_> {
        self.lock_shard(self.geometry.shard_of(block))
    }

    pub(crate) fn locks(&self) -> Locks<'_> {
        Locks { table: self, held: None }
    }

    pub(super) fn lock_shard(&self, number: usize) -> LockedShard<'_> {
        LockedShard::new(self, number, self.shards[number].lock())
    }

    pub(super) fn try_lock_shard(&self, number: usize) -> Option<LockedShard<'_>> {
        Some(LockedShard::new(self, number, self.shards[number].try_lock()?))
    }

    pub(super) fn each_shard(&self) -> impl Iterator<Item = LockedShard<'_>> {
        (0..self.shards.len()).map(|number| self.lock_shard(number))
    }
}

/// Locks the shards of successive blocks, one at a time, and keeps a lock while it still serves.
pub(crate) struct Locks<'t> {
    table: &'t Table,
    held: Option<LockedShard<'t>>,
}

impl<'t> Locks<'t> {
    pub(crate) fn of(&mut self, block: BlockId) -> &mut LockedShard<'t> {
        let number = self.table.geometry.shard_of(block);
        self.held.take_if(|held| held.number != number);
        self.held.get_or_insert_with(|| self.table.lock_shard(number))
    }
}
