//! A shard under its lock: how blocks come into frames and leave them.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use smallvec::SmallVec;

use super::Table;
use super::frame::{AHEAD, DIRTY, FrameId, MAPPED, RESIDENT, STANDING, State, WRITING};
use super::free_list::Ceiling;
use super::guard::ExclusiveGuard;
use super::shard::{Counts, Shard};
use crate::policy::{Access, BlockId, Policy, STRIPE, Slot};
use crate::primitives::MutexGuard;
use crate::signal::Signal;

/// Whether a block that the policy does not have should join it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Keep {
    No,
    #[default]
    Yes,
    /// As if it had been referred to twice.
    Firmly,
}

/// A shard under its lock.
pub(crate) struct LockedShard<'t> {
    pub(super) table: &'t Table,
    pub(super) number: usize,
    pub(super) shard: MutexGuard<'t, Shard>,
    /// Declared last, so that it is dropped after the lock.
    wake: WakeOnDrop<'t>,
}

#[derive(Default)]
struct WakeOnDrop<'t>(SmallVec<[&'t Signal; 2]>);

impl<'t> WakeOnDrop<'t> {
    fn add(&mut self, signal: &'t Signal) {
        if !self.0.iter().any(|&other| std::ptr::eq(other, signal)) {
            self.0.push(signal);
        }
    }
}

impl Drop for WakeOnDrop<'_> {
    fn drop(&mut self) {
        self.0.iter().for_each(|signal| signal.notify());
    }
}

impl<'t> LockedShard<'t> {
    pub(super) fn new(table: &'t Table, number: usize, shard: MutexGuard<'t, Shard>) -> Self {
        Self { table, number, shard, wake: WakeOnDrop::default() }
    }

    /// Once the lock is gone, wakes the requests that wait for room on the disk of `block`.
    pub(super) fn made_room(&mut self, block: BlockId) {
        self.wake.add(&self.table.disk(block).room);
    }

    pub(super) fn counts(&mut self, block: BlockId) -> &mut Counts {
        &mut self.shard.counts[self.table.disks.id_of(block).index()]
    }

    /// Charges the disk of `block` for a frame that is now in use without a slot.
    pub(super) fn charge_reserve(&self, block: BlockId) {
        self.table.disk(block).reserve.fetch_add(1, SeqCst);
    }

    fn refund_reserve(&mut self, block: BlockId) {
        self.table.disk(block).reserve.fetch_sub(1, SeqCst);
        self.made_room(block);
    }

    pub(super) fn count_wasted(&mut self, block: BlockId) {
        self.table.ahead.wasted.fetch_add(1, Relaxed);
        self.table.disk(block).ahead.fetch_sub(1, Relaxed);
        self.counts(block).ahead_wasted += 1;
    }

    pub(super) fn find(&self, block: BlockId) -> Option<FrameId> {
        let table = self.table;
        let mut chain = table.index.chain(table.entry(block));
        chain.find(|&frame| table.header(frame).block() == block)
    }

    pub(super) fn state_of(&self, block: BlockId) -> State {
        self.find(block).map(|frame| self.table.header(frame).state()).unwrap_or_default()
    }

    /// Counts a reference to a frame that the caller has pinned or locked. A reserve frame is a miss
    /// to the policy, and joins it if `keep` says so. Returns whether the block was resident.
    pub(super) fn refer(&mut self, frame: FrameId, access: &Access, keep: Keep) -> bool {
        self.apply_logs();
        let header = self.table.header(frame);
        if let Some(slot) = header.state().slot() {
            self.shard.policy.on_hit(slot, access);
            self.counts(access.block).hits += 1;
            return true;
        }

        if header.change(|state| state.without(AHEAD)).has(AHEAD) {
            self.table.ahead.used.fetch_add(1, Relaxed);
            self.table.disk(access.block).ahead.fetch_sub(1, Relaxed);
            self.counts(access.block).ahead_used += 1;
            self.counts(access.block).hits += 1;
        } else {
            self.counts(access.block).misses += 1;
        }
        if let Some((slot, _)) = self.admit(access, Some(frame), keep) {
            header.change(|state| state.in_slot(slot));
            self.refund_reserve(access.block);
            self.set_evicted(access.block, false);
        }
        false
    }

    /// Counts a miss on a block that has no frame, and finds it one. If the block cannot or should
    /// not join the policy, the frame is a reserve frame from below `ceiling`.
    pub(super) fn bring_in(
        &mut self,
        access: &Access,
        keep: Keep,
        ceiling: Ceiling,
    ) -> Option<ExclusiveGuard<'t>> {
        self.apply_logs();
        let mapped = State::default().with(MAPPED);
        let (frame, state) = match self.admit(access, None, keep) {
            Some((slot, frame)) => (frame, mapped.in_slot(slot)),
            None => (self.take_reserve(access.block, ceiling)?, mapped),
        };
        self.counts(access.block).misses += 1;
        Some(self.table.assign(frame, access.block, state))
    }

    pub(super) fn take_reserve(&self, block: BlockId, ceiling: Ceiling) -> Option<FrameId> {
        self.table.free_list.take_reserve(ceiling).inspect(|_| self.charge_reserve(block))
    }

    /// Whether `block` can join the policy only in place of another.
    pub(super) fn needs_victim(&mut self, block: BlockId) -> bool {
        self.shard.slots.is_full() || self.shard.policy.is_at_ceiling(block)
    }

    /// Gives a missed block a slot, and a frame unless it has one from the reserve.
    pub(super) fn admit(
        &mut self,
        access: &Access,
        spare: Option<FrameId>,
        keep: Keep,
    ) -> Option<(Slot, FrameId)> {
        if keep == Keep::No {
            return None;
        }
        let is_in_run = self.follow_run(access.block);
        self.shard.policy.on_miss(access);
        let (slot, frame) = if self.needs_victim(access.block) {
            self.evict(access, spare, is_in_run)?
        } else if let Some(frame) = spare {
            self.table.free_list.remove_from_reserve();
            (self.shard.slots.take_empty(), frame)
        } else {
            let frame = self.table.free_list.take_for_empty_slot()?;
            (self.shard.slots.take_empty(), frame)
        };
        self.shard.slots.set(slot, frame);
        self.shard.policy.on_insert(slot, access);
        if keep == Keep::Firmly {
            self.shard.policy.on_hit(slot, access);
        }
        self.counts(access.block).resident += 1;
        Some((slot, frame))
    }

    /// Whether a block that joins the policy seems to go on with a run. At the start of such a stripe,
    /// the policy sends for what it knows of the rest.
    fn follow_run(&mut self, BlockId(block): BlockId) -> bool {
        let BlockId(last) = std::mem::replace(&mut self.shard.last_admitted, BlockId(block));
        let starts_stripe = block % STRIPE == 0 && last % STRIPE == STRIPE - 1;
        if starts_stripe {
            (0..STRIPE).for_each(|place| self.shard.policy.prefetch(BlockId(block + place), None));
        }
        starts_stripe || block == last.wrapping_add(1)
    }

    /// Empties a slot. An idle victim hands over its frame. A busy one keeps it as a reserve frame,
    /// and is declined only if the reserve cannot take it.
    ///
    /// Victims lie anywhere. So a block of a run gets a free frame instead, which probably follows that
    /// of the block before it.
    fn evict(
        &mut self,
        access: &Access,
        mut spare: Option<FrameId>,
        is_in_run: bool,
    ) -> Option<(Slot, FrameId)> {
        let (table, free_list) = (self.table, &self.table.free_list);
        let Shard { policy, slots, .. } = &mut *self.shard;
        let mut taken = None;
        policy.evict(Some(access), &mut |slot| {
            let victim = slots.get(slot).filter(|_| taken.is_none())?;
            let header = table.header(victim);
            let leave = |state: State| state.without(RESIDENT);
            table.revoke_bias(victim);
            if header.change_if(State::is_idle, leave).is_none() {
                let ceiling = table.long_term(header.block());
                match spare {
                    Some(_) if free_list.is_below(ceiling) => {}
                    Some(_) => return None,
                    None => spare = Some(free_list.take_reserve(ceiling)?),
                }
                header.change(leave);
            }
            taken = Some((slot, victim));
            Some(header.block())
        });

        let (slot, victim) = taken?;
        self.count_eviction(victim);
        let neighbour = || is_in_run.then(|| free_list.take_reserve(free_list.long_term()))?;
        let Some(frame) = spare.or_else(neighbour) else {
            self.unmap(victim);
            return Some((slot, victim));
        };
        self.let_go(victim);
        Some((slot, frame))
    }

    pub(super) fn count_eviction(&mut self, victim: FrameId) {
        let counts = self.counts(self.table.header(victim).block());
        counts.evictions += 1;
        counts.resident -= 1;
    }

    /// Frees a victim that has lost its slot, or else leaves that to write-back or its last guard.
    pub(super) fn let_go(&mut self, victim: FrameId) {
        let header = self.table.header(victim);
        self.charge_reserve(header.block());
        self.table.revoke_bias(victim);
        if header.state().has_any(DIRTY | WRITING) {
            self.set_evicted(header.block(), true);
        }
        self.release_if_abandoned(victim);
    }

    pub(super) fn unmap(&mut self, frame: FrameId) {
        let block = self.table.header(frame).block();
        self.table.index.remove(self.table.entry(block), frame);
    }

    /// Drops `block` if it has a frame, unless it is dirty and is not to go `with_changes`.
    pub(super) fn forget_block(&mut self, block: BlockId, with_changes: bool) {
        if let Some(frame) = self.find(block)
            && (with_changes || !self.table.header(frame).state().has(DIRTY))
        {
            self.forget(frame);
        }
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
            self.charge_reserve(header.block());
            self.counts(header.block()).resident -= 1;
        }
        if before.has(AHEAD) {
            self.count_wasted(header.block());
        }
        if before.has(DIRTY) {
            self.shard.pieces.remove(&header.block());
            self.move_lsns_to_device(header.block());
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
            let block = header.block();
            header.clear();
            self.table.free_list.put_back(frame);
            self.refund_reserve(block);
        }
    }
}

impl Table {
    pub(crate) fn lock(&self, block: BlockId) -> LockedShard<'_> {
        self.lock_shard(self.striping.shard_of(block))
    }

    pub(crate) fn locks(&self) -> Locks<'_> {
        Locks { table: self, held: None, wake: WakeOnDrop::default() }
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
    /// Waiters are woken once, at the end, and so find all the room that has been made.
    wake: WakeOnDrop<'t>,
}

impl<'t> Locks<'t> {
    pub(crate) fn of(&mut self, block: BlockId) -> &mut LockedShard<'t> {
        let number = self.table.striping.shard_of(block);
        if let Some(mut held) = self.held.take_if(|held| held.number != number) {
            held.wake.0.drain(..).for_each(|signal| self.wake.add(signal));
        }
        self.held.get_or_insert_with(|| self.table.lock_shard(number))
    }
}
