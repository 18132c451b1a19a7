//! The guards through which a frame's bytes are reached. They rest on two rules of the state word:
//!
//! - A pinned or locked frame is never given to another block.
//! - A frame is locked by one holder at a time, and a valid frame only while it has no pins. So
//!   once a pin has seen its frame valid and unlocked, the bytes stay as they are.
//!
//! A [hazard pointer](super::hazard) is as good as a pin: it rests on the pin that a biased frame
//! keeps, or has become a pin before that goes.
//!
//! A guard gives the whole frame. Past the end of a disk's last block, that holds zeros.
//!
//! Dropping a guard may lock its shard, so no guard is dropped under a shard lock.

#![allow(unsafe_code)]

use std::ops::{Deref, DerefMut};

use super::Table;
use super::frame::{BIASED, DIRTY, FrameId, LOCKED, RESIDENT, STANDING, State, VALID, WRITING};
use super::hazard::{Hazard, HazardSlot};
use crate::policy::{BlockId, Slot};

/// Keeps a frame with its block. The bytes may not have arrived yet.
pub(crate) struct Pin<'t> {
    pub(super) table: &'t Table,
    pub(super) frame: FrameId,
    pub(super) hazard: Option<Hazard<'t>>,
}

/// A pin on bytes that can be read.
pub(crate) struct SharedGuard<'t>(pub(super) Pin<'t>);

/// The sole right to change a frame's bytes. If the frame is neither valid nor dirty when this
/// goes, as after a failed read, the block is dropped.
pub(crate) struct ExclusiveGuard<'t> {
    pub(super) table: &'t Table,
    pub(super) frame: FrameId,
    pub(super) is_filled: bool,
}

impl Table {
    #[inline]
    fn pin_if(
        &self,
        frame: FrameId,
        allowed: impl Fn(State) -> bool,
        change: impl Fn(State) -> State,
    ) -> Option<(Pin<'_>, State)> {
        let before = self.header(frame).change_if(allowed, |state| change(state).pinned())?;
        Some((Pin { table: self, frame, hazard: None }, before))
    }

    /// Pins `frame` if it is resident and ready, and biases it towards readers if `bias` says so.
    #[inline]
    pub(super) fn try_pin(&self, frame: FrameId, bias: bool) -> Option<SharedGuard<'_>> {
        let is_hit = |state: State| state.is_readable() && state.has(RESIDENT) && state.can_pin();
        let (pin, _) =
            self.pin_if(frame, is_hit, |state| if bias { state.biased() } else { state })?;
        Some(SharedGuard(pin))
    }

    /// Publishes a hazard pointer to `frame` if that is biased and has `block` in a slot of the policy,
    /// which it returns too, and if `slot` is free.
    #[inline(always)]
    pub(super) fn try_protect(
        &self,
        frame: FrameId,
        block: BlockId,
        slot: HazardSlot,
    ) -> Option<(SharedGuard<'_>, Slot)> {
        let header = self.headers.get(frame.index())?;
        if !header.state().has(BIASED) {
            return None;
        }
        let pin = Pin { table: self, frame, hazard: Some(self.hazards.publish(slot, frame)?) };
        // In this order, since the block is fixed only once the pointer is known to hold.
        let state = header.state();
        let slot = state.slot().filter(|_| state.has(BIASED) && header.block() == block)?;
        Some((SharedGuard(pin), slot))
    }

    #[inline(never)]
    fn unpin(&self, frame: FrameId) {
        let header = self.header(frame);
        let block = header.block();
        if header.unpin().is_abandoned() {
            self.release(frame, block);
        }
    }

    /// Locks a resident block that is dirty already, so that nothing else needs to change.
    #[inline]
    pub(crate) fn try_rewrite(&self, block: BlockId) -> Option<ExclusiveGuard<'_>> {
        let frame = self.find_quickly(block)?;
        let lock = self.lock_if(frame, |state| state.has(RESIDENT | VALID | DIRTY))?;
        // Only now: a range lock that comes later finds the frame locked, and waits.
        (lock.block() == block && !self.disk(block).locked_ranges.covers(block)).then_some(lock)
    }

    /// Pins a frame that the caller holds, or whose shard it has locked.
    pub(super) fn pin(&self, frame: FrameId) -> Option<Pin<'_>> {
        Some(self.pin_if(frame, State::can_pin, |state| state)?.0)
    }

    /// Marks the start of a dirty frame's write to the device, and pins it for that write.
    pub(super) fn pin_for_writing(&self, frame: FrameId) -> Option<SharedGuard<'_>> {
        let is_due = |state: State| state.is_readable() && state.has(DIRTY) && !state.has(WRITING);
        Some(SharedGuard(self.pin_if(frame, is_due, |state| state.without(DIRTY).with(WRITING))?.0))
    }

    /// Takes away a readable frame's standing, for a copy to inherit, and returns the state before.
    pub(super) fn supersede(&self, frame: FrameId) -> Option<(SharedGuard<'_>, State)> {
        let (pin, state) = self.pin_if(frame, State::is_readable, |s| s.without(STANDING))?;
        self.revoke_bias(frame);
        Some((SharedGuard(pin), state))
    }

    #[inline]
    pub(super) fn lock_if(
        &self,
        frame: FrameId,
        allowed: impl Fn(State) -> bool,
    ) -> Option<ExclusiveGuard<'_>> {
        self.header(frame)
            .change_if(|state| state.can_lock() && allowed(state), |state| state.with(LOCKED))?;
        Some(ExclusiveGuard { table: self, frame, is_filled: false })
    }

    /// Gives `block` a frame that came from the free list or from an idle victim.
    pub(super) fn assign(
        &self,
        frame: FrameId,
        block: BlockId,
        state: State,
    ) -> ExclusiveGuard<'_> {
        let header = self.header(frame);
        assert!(header.state().is_idle() && !header.state().has(RESIDENT), "the frame is in use");
        header.assign(block, state.without_pins().without(VALID).with(LOCKED));
        self.index.insert(self.entry(block), frame);
        self.note_use(frame);
        ExclusiveGuard { table: self, frame, is_filled: false }
    }

    /// Gives the memory of the frames that a shrink has retired back to the system.
    pub(crate) fn release_memory(&self) {
        // SAFETY: retired frames have no guards, and the free list hands out none during this call.
        self.free_list.for_each_retired_run(|frames| unsafe { self.arena.release(frames) });
    }
}

impl<'t> Pin<'t> {
    #[inline]
    pub(crate) fn block(&self) -> BlockId {
        self.table.header(self.frame).block()
    }

    /// Whether the device has yet to supply the block.
    pub(crate) fn is_incomplete(&self) -> bool {
        !self.table.header(self.frame).state().has(VALID)
    }

    /// The bytes, if they are there and nobody is changing them.
    pub(crate) fn share(self) -> Result<SharedGuard<'t>, Self> {
        if self.table.header(self.frame).state().is_readable() {
            Ok(SharedGuard(self))
        } else {
            Err(self)
        }
    }

    /// Waits for the frame's current holder. There are no bytes if it left the frame incomplete.
    pub(crate) async fn ready(self) -> Option<SharedGuard<'t>> {
        let header = self.table.header(self.frame);
        let block = self.block();
        self.table.disk(block).signal(block).until(|| !header.state().has(LOCKED)).await;
        self.share().ok()
    }
}

impl Drop for Pin<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.hazard.is_none_or(Hazard::withdraw) {
            self.table.unpin(self.frame);
        }
    }
}

impl SharedGuard<'_> {
    /// This frame's bytes, with those of as many of the `next` as follow it in memory; and how many
    /// of those there are.
    pub(crate) fn joined_with<'g>(
        &'g self,
        next: impl Iterator<Item = &'g Self>,
    ) -> (&'g [u8], usize) {
        let Pin { table, frame, .. } = self.0;
        let follows = |&(Self(pin), place): &(&Self, u32)| {
            std::ptr::eq(pin.table, table) && pin.frame.0 == frame.0 + place
        };
        let more = next.zip(1..).take_while(follows).count();
        // SAFETY: each of these frames has a guard that is borrowed for as long as the bytes are.
        (unsafe { &*table.arena.run(frame, 1 + more) }, more)
    }

    /// The number of the block on its disk.
    pub(crate) fn number(&self) -> u64 {
        self.block().0 - self.0.table.disk(self.block()).span.start
    }

    #[inline]
    pub(crate) fn block(&self) -> BlockId {
        self.0.block()
    }

    #[inline]
    pub(super) fn frame(&self) -> FrameId {
        self.0.frame
    }
}

impl Deref for SharedGuard<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the pin saw the frame readable, so by the rules above nobody changes the bytes.
        unsafe { &*self.0.table.arena.bytes(self.0.frame) }
    }
}

impl ExclusiveGuard<'_> {
    #[inline]
    pub(crate) fn block(&self) -> BlockId {
        self.table.header(self.frame).block()
    }

    #[inline]
    pub(super) fn frame(&self) -> FrameId {
        self.frame
    }

    /// Clears what lies past the end of a block of `length` bytes.
    #[inline]
    pub(crate) fn clear_past(&mut self, length: usize) {
        if length < self.len() {
            self[length..].fill(0);
        }
    }

    /// Says that the frame will hold all of the block by the time this guard goes.
    pub(crate) fn set_filled(&mut self) {
        self.is_filled = true;
    }
}

impl Deref for ExclusiveGuard<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: this guard holds the frame's lock.
        unsafe { &*self.table.arena.bytes(self.frame) }
    }
}

impl DerefMut for ExclusiveGuard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: this guard holds the frame's lock, so no pin reads and nobody else writes.
        unsafe { &mut *self.table.arena.bytes(self.frame) }
    }
}

impl Drop for ExclusiveGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        let (header, block) = (self.table.header(self.frame), self.block());
        if !self.is_filled && !header.state().has_any(VALID | DIRTY) {
            self.table.lock(block).forget(self.frame);
        }
        let filled = if self.is_filled { VALID } else { 0 };
        let before = header.change(|state| state.with(filled).without(LOCKED));
        if before.without(LOCKED).is_abandoned() {
            self.table.release(self.frame, block);
        }
        self.table.disk(block).signal(block).notify();
    }
}
