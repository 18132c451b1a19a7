//! The free frames, and the reserve that lets a frame be in use without a slot in the policy.
//!
//! A *reserve frame* holds a victim that is still dirty or pinned, a block that was read ahead or
//! written around the cache, or the old copy of a block that was rewritten while pinned. Thanks to
//! the reserve, the policy gets the victim that it asks for, as it does in the simulator.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;

use super::frame::FrameId;
use crate::primitives::{AtomicUsize, Mutex};

/// Bounds the time that sorting takes under the lock.
const LARGEST_BATCH: usize = 2048;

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

/// Frames go out in batches, each in the order of their addresses. So neighbours that came back at about
/// the same time, in whatever order, go to neighbouring blocks again.
#[derive(Default)]
struct Free {
    /// The next on top.
    batch: Vec<FrameId>,
    returned: Vec<FrameId>,
    first_unused: u32,
    /// Frames from here on are not handed out.
    limit: u32,
    /// Free frames past the limit, which a shrink left.
    retired: Vec<FrameId>,
}

impl Free {
    fn pop(&mut self, least_batch: usize) -> Option<FrameId> {
        if self.batch.is_empty() {
            if self.returned.len() < least_batch && self.first_unused < self.limit {
                self.first_unused += 1;
                return Some(FrameId(self.first_unused - 1));
            }
            let rest = self.returned.len().saturating_sub(LARGEST_BATCH);
            self.batch.extend(self.returned.drain(rest..));
            self.batch.sort_unstable_by_key(|frame| Reverse(frame.0));
        }
        self.batch.pop()
    }

    fn push(&mut self, frame: FrameId) {
        if frame.0 < self.limit { &mut self.returned } else { &mut self.retired }.push(frame);
    }

    fn set_limit(&mut self, limit: u32) {
        self.limit = limit;
        let mut frames = std::mem::take(&mut self.retired);
        frames.extend(self.returned.drain(..).chain(self.batch.drain(..)));
        frames.sort_unstable_by_key(|frame| Reverse(frame.0));
        self.returned = Vec::with_capacity(limit as usize);
        self.batch.reserve(LARGEST_BATCH.min(limit as usize));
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

    /// Until so many frames have come back, memory that was never touched is taken instead.
    fn least_batch(&self) -> usize {
        self.reserve.div_ceil(2)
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
        let frame = self.is_below(ceiling).then(|| free.pop(self.least_batch()))??;
        self.add_to_reserve();
        Some(frame)
    }

    pub(super) fn take_for_empty_slot(&self) -> Option<FrameId> {
        self.free.lock().pop(self.least_batch())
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

    /// How many frames have ever been off the list, and how many may be.
    pub(super) fn extent(&self) -> [usize; 2] {
        let free = self.free.lock();
        [free.first_unused as usize, free.limit as usize]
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
            free.first_unused as usize
                - free.batch.len()
                - free.returned.len()
                - free.retired.len(),
        )
    }
}
