//! One shard: its policy, the frames in the policy's slots, and how blocks come and go.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;

use super::Table;
use super::dirty::DirtySet;
use super::frame::{AHEAD, DIRTY, FrameId, MAPPED, RESIDENT, STANDING, State, WRITING};
use super::guard::Exclusive;
use super::hits::HitReaders;
use super::pieces::Pieces;
use super::pool::Ceiling;
use crate::policy::{Access, BlockId, Policy, Slot};
use crate::primitives::MutexGuard;
use crate::signal::Signal;

pub(super) struct Shard {
    pub(super) policy: Box<dyn Policy>,
    pub(super) slots: Slots,
    pub(super) hits: HitReaders,
    pub(super) dirty: DirtySet,
    /// What has been written to each frame that is dirty but not valid.
    pub(super) pieces: HashMap<BlockId, Pieces>,
    pub(super) counts: Counts,
}

#[derive(Default)]
pub(super) struct Counts {
    pub(super) hits: u64,
    pub(super) misses: u64,
    pub(super) evictions: u64,
}

impl Shard {
    pub(super) fn new(policy: Box<dyn Policy>, capacity: usize) -> Self {
        Self {
            policy,
            slots: Slots::new(capacity),
            hits: HitReaders::default(),
            dirty: DirtySet::default(),
            pieces: HashMap::new(),
            counts: Counts::default(),
        }
    }
}

/// The frame in each of the policy's slots.
pub(super) struct Slots {
    frames: Vec<FrameId>,
    empty: Vec<Slot>,
    pub(super) capacity: usize,
}

impl Slots {
    const NO_FRAME: FrameId = FrameId(u32::MAX);

    pub(super) fn new(capacity: usize) -> Self {
        Self { frames: Vec::with_capacity(capacity), empty: Vec::new(), capacity }
    }

    pub(super) fn is_full(&self) -> bool {
        self.occupied() >= self.capacity
    }

    pub(super) fn excess(&self) -> usize {
        self.occupied().saturating_sub(self.capacity)
    }

    /// Some occupied slot.
    pub(super) fn any(&self) -> Option<Slot> {
        (0..self.frames.len() as u32).map(Slot).find(|&slot| self.get(slot).is_some())
    }

    pub(super) fn occupied(&self) -> usize {
        self.frames.len() - self.empty.len()
    }

    pub(super) fn get(&self, slot: Slot) -> Option<FrameId> {
        self.frames.get(slot.index()).copied().filter(|&frame| frame != Self::NO_FRAME)
    }

    pub(super) fn set(&mut self, slot: Slot, frame: FrameId) {
        self.frames[slot.index()] = frame;
    }

    pub(super) fn take_empty(&mut self) -> Slot {
        self.empty.pop().unwrap_or_else(|| {
            self.frames.push(Self::NO_FRAME);
            Slot(self.frames.len() as u32 - 1)
        })
    }

    pub(super) fn vacate(&mut self, slot: Slot) {
        self.set(slot, Self::NO_FRAME);
        self.empty.push(slot);
    }
}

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

    /// Counts a reference to a frame that the caller has pinned or locked. A loose frame is a miss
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
    /// not join the policy, the frame is a loose one from below `ceiling`.
    pub(super) fn bring_in(
        &mut self,
        access: &Access,
        admit: bool,
        ceiling: Ceiling,
    ) -> Option<Exclusive<'t>> {
        self.apply_logs();
        let mapped = State::default().with(MAPPED);
        let (frame, state) = match admit.then(|| self.admit(access, None)).flatten() {
            Some((slot, frame)) => (frame, mapped.in_slot(slot)),
            None => (self.table.pool.take_loose(ceiling)?, mapped),
        };
        self.shard.counts.misses += 1;
        Some(self.table.assign(frame, access.block, state))
    }

    /// Gives a missed block a slot, and a frame unless it has a `loose` one.
    pub(super) fn admit(
        &mut self,
        access: &Access,
        loose: Option<FrameId>,
    ) -> Option<(Slot, FrameId)> {
        self.shard.policy.on_miss(access);
        let (slot, frame) = if self.shard.slots.is_full() {
            self.evict(access, loose)?
        } else if let Some(frame) = loose {
            self.table.pool.remove_loose();
            self.made_room();
            (self.shard.slots.take_empty(), frame)
        } else {
            let frame = self.table.pool.take_for_empty_slot()?;
            (self.shard.slots.take_empty(), frame)
        };
        self.shard.slots.set(slot, frame);
        self.shard.policy.on_insert(slot, access);
        Some((slot, frame))
    }

    /// Empties a slot. An idle victim hands over its frame. A busy one keeps it and turns loose,
    /// and is declined only if the reserve cannot take it.
    fn evict(&mut self, access: &Access, mut loose: Option<FrameId>) -> Option<(Slot, FrameId)> {
        let (table, pool) = (self.table, &self.table.pool);
        let Shard { policy, slots, .. } = &mut *self.shard;
        let mut taken = None;
        policy.evict(Some(access), &mut |slot| {
            let victim = slots.get(slot).filter(|_| taken.is_none())?;
            let header = table.header(victim);
            let leave = |state: State| state.without(RESIDENT);
            table.recall(victim);
            if header.change_if(State::is_idle, leave).is_none() {
                match loose {
                    Some(_) if pool.is_below(pool.lingering()) => {}
                    Some(_) => return None,
                    None => loose = Some(pool.take_loose(pool.lingering())?),
                }
                header.change(leave);
            }
            taken = Some((slot, victim));
            Some(header.block())
        });

        let (slot, victim) = taken?;
        self.shard.counts.evictions += 1;
        let Some(frame) = loose else {
            self.unmap(victim);
            return Some((slot, victim));
        };
        self.let_go(victim);
        Some((slot, frame))
    }

    /// Frees a victim that has turned loose, or else leaves that to write-back or its last guard.
    pub(super) fn let_go(&mut self, victim: FrameId) {
        let header = self.table.header(victim);
        self.table.recall(victim);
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
        self.table.recall(frame);
        if before.has(MAPPED) {
            self.unmap(frame);
        }
        if let Some(slot) = before.slot() {
            self.shard.policy.on_remove(slot);
            self.shard.slots.vacate(slot);
            self.table.pool.add_loose();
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

    /// Only a holder of this lock can take up a loose frame, so an abandoned one stays so.
    pub(super) fn release_if_abandoned(&mut self, frame: FrameId) {
        let header = self.table.header(frame);
        let state = header.state();
        if state.is_abandoned() {
            if state.has(MAPPED) {
                self.unmap(frame);
            }
            header.clear();
            self.table.pool.put_back(frame);
            self.made_room();
        }
    }
}
