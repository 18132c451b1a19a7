//! A frame's header: which block it holds, and its whole state in one atomic word.

use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};

use crate::policy::{BlockId, Slot};
use crate::primitives::AtomicU64;

/// A place for one block's bytes. Frames outnumber the policy's slots by the reserve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct FrameId(pub(super) u32);

impl FrameId {
    #[inline]
    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

/// The number of pins, in the lowest bits.
const PINS: u64 = (1 << 23) - 1;
/// Requests may take only half of the pins, so the cache's own can never overflow.
const PIN_LIMIT: u64 = PINS / 2;

/// It is biased towards readers: one of its pins stands for all hazard pointers to it; see [`hazard`](super::hazard).
pub(super) const BIASED: u64 = 1 << 23;
/// It is off the free list.
pub(super) const USED: u64 = 1 << 24;
/// The index leads to it. A frame that was replaced or discarded lives on for its pins without this.
pub(super) const MAPPED: u64 = 1 << 25;
/// The policy keeps it, in the slot that the upper half of the word names.
pub(super) const RESIDENT: u64 = 1 << 26;
/// It holds all of the block. This is never cleared while the frame is in use.
pub(super) const VALID: u64 = 1 << 27;
/// One writer, or one read from the device, is changing its bytes.
pub(super) const LOCKED: u64 = 1 << 28;
/// It has changed since its last write to the device began. Without `VALID` it holds only pieces.
pub(super) const DIRTY: u64 = 1 << 29;
/// A write of this block to the device is in flight.
pub(super) const WRITING: u64 = 1 << 30;
/// It was read ahead, and has not been used yet.
pub(super) const AHEAD: u64 = 1 << 31;

/// What stays true of a block when it moves to another frame.
pub(super) const STANDING: u64 = MAPPED | RESIDENT | DIRTY | WRITING | AHEAD;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct State(u64);

impl State {
    #[inline]
    pub(super) fn has(self, flags: u64) -> bool {
        self.0 & flags == flags
    }

    #[inline]
    pub(super) fn has_any(self, flags: u64) -> bool {
        self.0 & flags != 0
    }

    #[inline]
    pub(super) fn with(self, flags: u64) -> Self {
        Self(self.0 | flags)
    }

    #[inline]
    pub(super) fn without(self, flags: u64) -> Self {
        Self(self.0 & !flags)
    }

    #[inline]
    pub(super) fn pinned(self) -> Self {
        Self(self.0 + 1)
    }

    #[inline]
    pub(super) fn biased(self) -> Self {
        if self.has(BIASED) { self } else { self.pinned().with(BIASED) }
    }

    #[inline]
    pub(super) fn without_pins(self) -> Self {
        self.without(PINS | BIASED)
    }

    #[inline]
    pub(super) fn can_pin(self) -> bool {
        self.0 & PINS < PIN_LIMIT
    }

    #[inline]
    pub(super) fn slot(self) -> Option<Slot> {
        self.has(RESIDENT).then_some(Slot((self.0 >> 32) as u32))
    }

    pub(super) fn in_slot(self, slot: Slot) -> Self {
        Self(u64::from(self.0 as u32) | RESIDENT | u64::from(slot.0) << 32)
    }

    /// Whoever holds a pin may read the bytes, and they cannot change until the pin goes.
    #[inline]
    pub(super) fn is_readable(self) -> bool {
        self.0 & (VALID | LOCKED) == VALID
    }

    /// Nobody is reading or changing the bytes. Pins on a frame that is not valid only wait.
    #[inline]
    pub(super) fn can_lock(self) -> bool {
        !(self.has(LOCKED) || self.has(VALID) && self.has_any(PINS))
    }

    /// Only the policy or read-ahead can still want it.
    #[inline]
    pub(super) fn is_idle(self) -> bool {
        !self.has_any(PINS | LOCKED | DIRTY | WRITING)
    }

    /// It should go back to the free list.
    #[inline]
    pub(super) fn is_abandoned(self) -> bool {
        self.is_idle() && self.0 & (USED | RESIDENT | AHEAD) == USED
    }
}

pub(super) struct Header {
    state: AtomicU64,
    block: AtomicU64,
}

impl Header {
    #[inline]
    pub(super) fn state(&self) -> State {
        State(self.state.load(SeqCst))
    }

    /// Stable while the frame is pinned or locked, or its shard is locked.
    #[inline]
    pub(super) fn block(&self) -> BlockId {
        BlockId(self.block.load(Acquire))
    }

    /// Starts a new use of a frame that nobody can pin.
    pub(super) fn assign(&self, block: BlockId, state: State) {
        self.state.store(0, Release);
        self.block.store(block.0, Release);
        self.state.store(state.with(USED).0, Release);
    }

    /// Ends the use of an abandoned frame.
    pub(super) fn clear(&self) {
        self.state.store(0, Release);
    }

    /// Applies `change` if `allowed`, and returns the state before it.
    #[inline]
    pub(super) fn change_if(
        &self,
        allowed: impl Fn(State) -> bool,
        change: impl Fn(State) -> State,
    ) -> Option<State> {
        let step = |word| allowed(State(word)).then(|| change(State(word)).0);
        self.state.fetch_update(SeqCst, SeqCst, step).ok().map(State)
    }

    /// Applies `change`, and returns the state before it.
    #[inline]
    pub(super) fn change(&self, change: impl Fn(State) -> State) -> State {
        let step = |word| Some(change(State(word)).0);
        let (Ok(before) | Err(before)) = self.state.fetch_update(SeqCst, SeqCst, step);
        State(before)
    }

    /// Returns the state after the pin has gone.
    #[inline]
    pub(super) fn unpin(&self) -> State {
        State(self.state.fetch_sub(1, SeqCst) - 1)
    }
}
