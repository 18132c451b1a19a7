//! How a read, a write or read-ahead gets hold of a block's frame.
//!
//! Each call succeeds, or says what to wait for. None waits, copies or does I/O.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::frame::{AHEAD, DIRTY, FrameId, LOCKED, MAPPED, State, VALID, WRITING};
use super::free_list::Ceiling;
use super::guard::{ExclusiveGuard, Pin, SharedGuard};
use super::locked::{Keep, LockedShard};
use super::pieces::Pieces;
use crate::policy::{Access, BlockId};

/// Why a request cannot have a block yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Blocked {
    /// Somebody else is changing the frame.
    Locked,
    /// The block is being discarded or zeroed.
    RangeLocked,
    /// No frame can be had below this ceiling.
    Full(Ceiling),
    /// There is too much dirty data.
    Throttled,
    /// The disk's reads in flight have all the frames that they may.
    Crowded,
    /// The block must be read first.
    Incomplete,
    /// The disk is closed, or has been cut short of the block.
    Gone,
}

/// What the device must supply to a frame.
pub(crate) enum Need<'t> {
    /// All of the block.
    Whole(ExclusiveGuard<'t>),
    /// What lies between the pieces that were written to it.
    Gaps(ExclusiveGuard<'t>),
}

pub(crate) struct ReadClaim<'t> {
    pub(crate) pin: Pin<'t>,
    /// Set if this caller must read the block; others that want it wait for that read.
    pub(crate) need: Option<Need<'t>>,
    pub(crate) was_resident: bool,
}

/// What a writer wants to do to a block.
pub(crate) struct Change {
    /// The bytes that it replaces, or `None` if it edits the block and needs all of it there.
    pub(crate) part: Option<Range<usize>>,
    pub(crate) keep: Keep,
    /// Whether this is a reference, and not the sequel to a read that counted as one.
    pub(crate) is_reference: bool,
}

/// A locked frame that is marked dirty already.
pub(crate) struct WriteClaim<'t> {
    frame: ExclusiveGuard<'t>,
    /// The block's previous frame, if readers or the device still use that.
    original: Option<SharedGuard<'t>>,
    /// The device had all of the block until now.
    pub(crate) was_clean: bool,
}

impl<'t> WriteClaim<'t> {
    fn new(frame: ExclusiveGuard<'t>, original: Option<SharedGuard<'t>>) -> Self {
        Self { frame, original, was_clean: false }
    }

    /// The frame, with the block's bytes in it unless the writer `replaces_all` of them.
    pub(crate) fn open(mut self, replaces_all: bool) -> ExclusiveGuard<'t> {
        if let Some(original) = self.original.filter(|_| !replaces_all) {
            self.frame.copy_from_slice(&original);
        }
        self.frame
    }
}

impl<'t> LockedShard<'t> {
    pub(crate) fn claim_for_read(
        &mut self,
        access: &Access,
        keep: Keep,
    ) -> Result<ReadClaim<'t>, Blocked> {
        let (table, block) = (self.table, access.block);
        let Some(frame) = self.find(block) else {
            self.check_range_lock(block)?;
            if table.disk(block).is_crowded() {
                return Err(Blocked::Crowded);
            }
            let ceiling = table.ceiling_for(block, table.free_list.short_term());
            let lock = self.bring_in(access, keep, ceiling).ok_or(Blocked::Full(ceiling))?;
            let pin = table.pin(lock.frame()).expect("a new frame has no pins");
            return Ok(ReadClaim { pin, need: Some(Need::Whole(lock)), was_resident: false });
        };

        if !table.header(frame).state().has(VALID) {
            self.check_range_lock(block)?;
        }
        let pin = table.pin(frame).ok_or(Blocked::Full(Ceiling::UNREACHABLE))?;
        let need = self.lock_incomplete(frame).map(Need::Gaps);
        Ok(ReadClaim { pin, need, was_resident: self.refer(frame, access, keep) })
    }

    /// Locks a frame that holds only pieces, unless somebody else has.
    pub(super) fn lock_incomplete(&self, frame: FrameId) -> Option<ExclusiveGuard<'t>> {
        self.table.lock_if(frame, |state| !state.has(VALID))
    }

    /// Hands over the record of what was written to a frame whose gaps are about to be filled.
    pub(crate) fn take_pieces(&mut self, block: BlockId) -> Pieces {
        self.shard.pieces.remove(&block).unwrap_or_default()
    }

    /// Gives a block that has no frame a reserve frame, of which the policy hears nothing, unless
    /// `budget` such blocks are waiting already.
    pub(crate) fn claim_ahead(
        &mut self,
        block: BlockId,
        budget: u64,
    ) -> Option<ExclusiveGuard<'t>> {
        let table = self.table;
        if table.ahead.waiting() >= budget
            || self.find(block).is_some()
            || self.check_range_lock(block).is_err()
        {
            return None;
        }
        let frame = self.take_reserve(block, table.long_term(block))?;
        table.ahead.started.fetch_add(1, Relaxed);
        table.disk(block).ahead.fetch_add(1, Relaxed);
        self.counts(block).ahead += 1;
        Some(table.assign(frame, block, State::default().with(MAPPED | AHEAD)))
    }

    /// Gives a block that has no frame a slot that nobody needs. This is no hit or miss.
    pub(crate) fn claim_empty_slot(&mut self, access: &Access) -> Option<ExclusiveGuard<'t>> {
        let block = access.block;
        if self.needs_victim(block)
            || self.find(block).is_some()
            || self.check_range_lock(block).is_err()
        {
            return None;
        }
        self.apply_logs();
        let (slot, frame) = self.admit(access, None, Keep::Yes)?;
        Some(self.table.assign(frame, block, State::default().with(MAPPED).in_slot(slot)))
    }

    /// Drops `block` if it was read ahead and is still unused, and tells whether it did.
    pub(crate) fn give_up_ahead(&mut self, block: BlockId) -> bool {
        let Some(frame) = self.find(block) else { return false };
        let unused = |state: State| state.has(AHEAD);
        let before = self.table.header(frame).change_if(unused, |state| state.without(AHEAD));
        if before.is_some() {
            self.count_wasted(block);
            self.release_if_abandoned(frame);
        }
        before.is_some()
    }

    pub(crate) fn claim_for_write(
        &mut self,
        access: &Access,
        change: &Change,
    ) -> Result<WriteClaim<'t>, Blocked> {
        let (table, block) = (self.table, access.block);
        let found = self.find(block);
        let state = found.map(|frame| table.header(frame).state()).unwrap_or_default();
        self.check_write(block, state, change)?;

        let mut claim = match found {
            Some(frame) => self.lock_or_copy(frame)?,
            None => {
                let ceiling = table.long_term(block);
                let frame = self.bring_in(access, change.keep, ceiling);
                WriteClaim::new(frame.ok_or(Blocked::Full(ceiling))?, None)
            }
        };
        let frame = claim.frame.frame();
        if found.is_some() && change.is_reference {
            self.refer(frame, access, change.keep);
        }
        let is_valid = claim.original.is_some() || table.header(frame).state().has(VALID);
        if is_valid || change.part.as_ref().is_some_and(|part| self.add_piece(block, part)) {
            claim.frame.set_filled();
        }
        claim.was_clean = !state.has_any(DIRTY | WRITING);
        self.set_dirty(frame);
        Ok(claim)
    }

    fn check_write(&self, block: BlockId, state: State, change: &Change) -> Result<(), Blocked> {
        let is_too_scattered =
            || self.shard.pieces.get(&block).is_some_and(Pieces::is_too_scattered);
        let disk = self.table.disk(block);
        if disk.is_closed() {
            Err(Blocked::Gone)
        } else if state.has(LOCKED) {
            Err(Blocked::Locked)
        } else if !state.has(DIRTY) && disk.dirty.holds_writers() {
            Err(Blocked::Throttled)
        } else if !state.has(VALID) && (change.part.is_none() || is_too_scattered()) {
            Err(Blocked::Incomplete)
        } else {
            self.check_range_lock(block)
        }
    }

    /// Locks `frame`. If it is pinned, the block moves to another frame instead, so that a writer
    /// waits neither for readers nor for the device.
    fn lock_or_copy(&mut self, frame: FrameId) -> Result<WriteClaim<'t>, Blocked> {
        self.table.revoke_bias(frame);
        match self.table.lock_if(frame, |_| true) {
            Some(frame) => Ok(WriteClaim::new(frame, None)),
            None => self.relocate(frame),
        }
    }

    /// Moves a block to another frame, which gets its bytes when the claim is opened.
    pub(super) fn relocate(&mut self, frame: FrameId) -> Result<WriteClaim<'t>, Blocked> {
        let (table, block) = (self.table, self.table.header(frame).block());
        // A range lock that is looking through the frames would miss a block that moved behind its back.
        self.check_range_lock(block)?;
        let ceiling = table.long_term(block);
        let copy = table.free_list.take_reserve(ceiling).ok_or(Blocked::Full(ceiling))?;
        let Some((original, state)) = table.supersede(frame) else {
            table.free_list.put_back(copy);
            self.made_room(block);
            return Err(Blocked::Locked);
        };
        self.charge_reserve(block);
        self.unmap(frame);
        if let Some(slot) = state.slot() {
            self.shard.slots.set(slot, copy);
        }
        let mut frame = table.assign(copy, block, state);
        frame.set_filled();
        Ok(WriteClaim::new(frame, Some(original)))
    }

    /// Notes a write to a frame that is not valid, and tells whether that completes it.
    fn add_piece(&mut self, block: BlockId, part: &Range<usize>) -> bool {
        let length = self.table.disk(block).geometry().length_of(block);
        let is_complete = (part.start == 0 && part.end >= length) || {
            let pieces = self.shard.pieces.entry(block).or_default();
            pieces.add(part);
            pieces.gaps(length).next().is_none()
        };
        if is_complete && !self.shard.pieces.is_empty() {
            self.shard.pieces.remove(&block);
        }
        is_complete
    }

    /// In this order, since a disk changes size under a range lock.
    pub(super) fn check_range_lock(&self, block: BlockId) -> Result<(), Blocked> {
        let disk = self.table.disk(block);
        if disk.locked_ranges.covers(block) {
            return Err(Blocked::RangeLocked);
        }
        if disk.has(block) { Ok(()) } else { Err(Blocked::Gone) }
    }
}
