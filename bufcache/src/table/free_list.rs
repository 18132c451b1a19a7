//! The free frames, and the reserve that lets a frame be in use without a slot in the policy.
//!
//! A *reserve frame* holds a victim that is still dirty or pinned, a block that was read ahead or
//! written around the cache, or the old copy of a block that was rewritten while pinned. Thanks to
//! the reserve, the policy gets the victim that it asks for, as it does in the simulator.

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;

use super::frame::FrameId;
use crate::primitives::{AtomicUsize, Mutex};

/// How many reserve frames may be in use before a request has to do without one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ceiling(usize);

impl Ceiling {
    /// No free frame would help.
    pub(super) const UNREACHABLE: Self = Self(0);

    pub(super) fn less(self, frames: usize) -> Self {
        Self(self.0.saturating_sub(frames))
    }
}

pub(super) struct FreeList {
    free: Mutex<Free>,
    reserve_in_use: AtomicUsize,
    reserve: usize,
}

#[derive(Default)]
struct Free {
    /// The latest on top, so that memory which was never touched stays so.
    returned: Vec<FrameId>,
    first_unused: u32,
    /// Frames from here on are not handed out.
    limit: u32,
    /// Free frames past the limit, which a shrink left.
    retired: Vec<FrameId>,
}

impl Free {
    fn pop(&mut self) -> Option<FrameId> {
        if self.returned.is_empty() && self.first_unused < self.limit {
            self.first_unused += 1;
            return Some(FrameId(self.first_unused - 1));
        }
        self.returned.pop()
    }

    fn push(&mut self, frame: FrameId) {
        if frame.0 < self.limit { &mut self.returned } else { &mut self.retired }.push(frame);
    }

    fn set_limit(&mut self, limit: u32) {
        self.limit = limit;
        let mut frames = std::mem::take(&mut self.retired);
        frames.append(&mut self.returned);
        frames.sort_unstable_by_key(|frame| std::cmp::Reverse(frame.0));
        self.returned = Vec::with_capacity(limit as usize);
        frames.into_iter().for_each(|frame| self.push(frame));
    }
}

impl FreeList {
    pub(super) fn new(reserve: usize) -> Self {
        Self { free: Mutex::default(), reserve_in_use: AtomicUsize::new(0), reserve }
    }

    pub(super) fn reserve(&self) -> usize {
        self.reserve
    }

    pub(super) fn raise_limit(&self, frames: usize) {
        let mut free = self.free.lock();
        if frames as u32 > free.limit {
            free.set_limit(frames as u32);
        }
    }

    pub(super) fn lower_limit(&self, frames: usize) {
        let mut free = self.free.lock();
        if (frames as u32) < free.limit {
            free.set_limit(frames as u32);
        }
    }

    /// Visits the free frames past the limit, with the list locked. The last run has no end.
    pub(super) fn for_each_retired_run(&self, mut visit: impl FnMut(Range<usize>)) {
        let free = &mut *self.free.lock();
        free.retired.sort_unstable_by_key(|frame| frame.0);
        for run in free.retired.chunk_by(|frame, next| frame.0 + 1 == next.0) {
            visit(run[0].index()..run[0].index() + run.len());
        }
        visit(free.first_unused.max(free.limit) as usize..usize::MAX);
    }

    /// For a frame that may stay in use for long. It leaves some for reads, which so get through
    /// even when the device takes no writes.
    pub(super) fn long_term(&self) -> Ceiling {
        Ceiling(self.reserve - self.reserve.div_ceil(8))
    }

    /// For a read that cannot be cached.
    pub(super) fn short_term(&self) -> Ceiling {
        Ceiling(self.reserve)
    }

    pub(super) fn is_below(&self, ceiling: Ceiling) -> bool {
        self.reserve_in_use.load(SeqCst) < ceiling.0
    }

    pub(super) fn take_reserve(&self, ceiling: Ceiling) -> Option<FrameId> {
        let mut free = self.free.lock();
        let frame = self.is_below(ceiling).then(|| free.pop())??;
        self.add_to_reserve();
        Some(frame)
    }

    pub(super) fn take_for_empty_slot(&self) -> Option<FrameId> {
        self.free.lock().pop()
    }

    pub(super) fn put_back(&self, frame: FrameId) {
        self.free.lock().push(frame);
        self.remove_from_reserve();
    }

    pub(super) fn add_to_reserve(&self) {
        self.reserve_in_use.fetch_add(1, SeqCst);
    }

    pub(super) fn remove_from_reserve(&self) {
        self.reserve_in_use.fetch_sub(1, SeqCst);
    }

    /// Every frame that has ever been off the list.
    pub(super) fn ever_used(&self) -> impl ExactSizeIterator<Item = FrameId> + use<> {
        (0..self.free.lock().first_unused).map(FrameId)
    }

    /// The numbers of reserve frames and of all frames that are off the list.
    #[cfg(test)]
    pub(super) fn census(&self) -> (usize, usize) {
        let free = self.free.lock();
        (
            self.reserve_in_use.load(SeqCst),
            free.first_unused as usize - free.returned.len() - free.retired.len(),
        )
    }
}
