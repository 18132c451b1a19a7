//! [Guards](super::guard) that borrow nothing, so that a device or a user can own them.

#![allow(unsafe_code)]

use std::io::{IoSlice, IoSliceMut};
use std::mem::ManuallyDrop;
use std::sync::Arc;

use smallvec::SmallVec;

use super::Table;
use super::frame::FrameId;
use super::guard::{ExclusiveGuard, Pin, SharedGuard};

struct Run {
    table: Arc<Table>,
    frames: SmallVec<[FrameId; 4]>,
}

impl Run {
    fn new(table: &Arc<Table>) -> Self {
        Self { table: Arc::clone(table), frames: SmallVec::new() }
    }

    fn push(&mut self, table: &Table, frame: FrameId) {
        assert!(std::ptr::eq(table, &*self.table), "the guard is from another table");
        self.frames.push(frame);
    }

    /// Each frame's part of `length` bytes.
    fn lengths(&self, length: usize) -> impl Iterator<Item = usize> {
        let size = self.table.block_size;
        (0..self.frames.len()).map(move |place| (length - place * size).min(size))
    }
}

/// [`SharedGuard`]s on the frames of one write to the device, or on a block that a user holds.
pub(crate) struct SharedRun(Run);

impl SharedRun {
    pub(crate) fn new(table: &Arc<Table>) -> Self {
        Self(Run::new(table))
    }

    pub(crate) fn table(&self) -> &Table {
        &self.0.table
    }

    pub(crate) fn push(&mut self, guard: SharedGuard<'_>) {
        assert!(guard.0.hazard.is_none(), "a run holds pins only");
        let guard = ManuallyDrop::new(guard);
        self.0.push(guard.0.table, guard.0.frame);
    }

    /// A second pin on the frame of `guard`, unless that has too many.
    pub(crate) fn beside(table: &Arc<Table>, guard: &SharedGuard<'_>) -> Option<Self> {
        let mut run = Self::new(table);
        run.push(SharedGuard(guard.0.table.pin(guard.0.frame)?));
        Some(run)
    }

    #[inline]
    pub(crate) fn frame(&self, place: usize) -> &[u8] {
        // SAFETY: the run took over a `SharedGuard` for each frame.
        unsafe { &*self.0.table.arena.bytes(self.0.frames[place]) }
    }

    /// The first `length` bytes, which reach into the last frame.
    pub(crate) fn slices(&self, length: usize) -> Vec<IoSlice<'_>> {
        let bytes = |(place, length)| IoSlice::new(&self.frame(place)[..length]);
        self.0.lengths(length).enumerate().map(bytes).collect()
    }

    /// Moves the guards of the last `count` frames to a run of their own.
    pub(crate) fn split_off(&mut self, count: usize) -> Self {
        let Run { table, frames } = &mut self.0;
        let frames = frames.drain(frames.len() - count..).collect();
        Self(Run { table: Arc::clone(table), frames })
    }

    pub(crate) fn clear(&mut self) {
        let Run { table, frames } = &mut self.0;
        frames.drain(..).for_each(|frame| drop(Pin { table, frame, hazard: None }));
    }
}

impl Drop for SharedRun {
    fn drop(&mut self) {
        self.clear();
    }
}

/// [`ExclusiveGuard`]s on the frames of one read from the device, or on a block that a user changes.
pub(crate) struct ExclusiveRun(Run);

impl ExclusiveRun {
    pub(crate) fn new(table: &Arc<Table>) -> Self {
        Self(Run::new(table))
    }

    pub(crate) fn push(&mut self, guard: ExclusiveGuard<'_>) {
        let guard = ManuallyDrop::new(guard);
        self.0.push(guard.table, guard.frame);
    }

    #[inline]
    pub(crate) fn frame(&self, place: usize) -> &[u8] {
        // SAFETY: the run took over an `ExclusiveGuard` for each frame.
        unsafe { &*self.0.table.arena.bytes(self.0.frames[place]) }
    }

    #[inline]
    pub(crate) fn frame_mut(&mut self, place: usize) -> &mut [u8] {
        // SAFETY: as above, and the run is borrowed exclusively.
        unsafe { &mut *self.0.table.arena.bytes(self.0.frames[place]) }
    }

    /// The first `length` bytes, which reach into the last frame.
    pub(crate) fn slices(&mut self, length: usize) -> Vec<IoSliceMut<'_>> {
        let bytes = |(&frame, length): (&FrameId, usize)| {
            // SAFETY: as above; and each frame has only one guard, so they are distinct.
            let bytes = unsafe { &mut *self.0.table.arena.bytes(frame) };
            IoSliceMut::new(&mut bytes[..length])
        };
        self.0.frames.iter().zip(self.0.lengths(length)).map(bytes).collect()
    }

    /// Gives the guards back, the last first: a reader that waits for the first finds all ready.
    pub(crate) fn drain(&mut self) -> impl Iterator<Item = ExclusiveGuard<'_>> {
        let Run { table, frames } = &mut self.0;
        let table = &**table;
        std::iter::from_fn(move || {
            Some(ExclusiveGuard { table, frame: frames.pop()?, is_filled: false })
        })
    }
}

impl Drop for ExclusiveRun {
    fn drop(&mut self) {
        self.drain().for_each(drop);
    }
}
