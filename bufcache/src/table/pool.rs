//! The free frames, and the reserve that lets a frame be in use without a slot in the policy.
//!
//! Such a frame is *loose*: a victim that is still dirty or pinned, a block that was read ahead or
//! written around the cache, or the old copy of a block that was rewritten while pinned. Thanks to
//! them the policy gets the victim that it asks for, as it does in the simulator.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;

use super::frame::FrameId;

/// How many frames may be loose before a request has to do without one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ceiling(usize);

impl Ceiling {
    /// No free frame would help.
    pub(super) const UNREACHABLE: Self = Self(0);
}

pub(super) struct Pool {
    free: Mutex<Free>,
    loose: AtomicUsize,
    reserve: usize,
    frames: u32,
}

struct Free {
    /// The latest on top, so that memory which was never touched stays so.
    returned: Vec<FrameId>,
    first_unused: u32,
}

impl Pool {
    pub(super) fn new(capacity: usize, reserve: usize) -> Self {
        let frames = capacity + reserve;
        Self {
            free: Mutex::new(Free { returned: Vec::with_capacity(frames), first_unused: 0 }),
            loose: AtomicUsize::new(0),
            reserve,
            frames: frames as u32,
        }
    }

    /// For a frame that may stay loose for long. It leaves some for reads, which so get through
    /// even when the device takes no writes.
    pub(super) fn lingering(&self) -> Ceiling {
        Ceiling(self.reserve - self.reserve.div_ceil(8))
    }

    /// For a read that cannot be cached.
    pub(super) fn passing(&self) -> Ceiling {
        Ceiling(self.reserve)
    }

    pub(super) fn is_below(&self, ceiling: Ceiling) -> bool {
        self.loose.load(SeqCst) < ceiling.0
    }

    pub(super) fn take_loose(&self, ceiling: Ceiling) -> Option<FrameId> {
        let mut free = self.free.lock();
        let frame = self.is_below(ceiling).then(|| self.pop(&mut free))??;
        self.add_loose();
        Some(frame)
    }

    pub(super) fn take_for_empty_slot(&self) -> Option<FrameId> {
        self.pop(&mut self.free.lock())
    }

    fn pop(&self, free: &mut Free) -> Option<FrameId> {
        if free.returned.is_empty() && free.first_unused < self.frames {
            free.first_unused += 1;
            return Some(FrameId(free.first_unused - 1));
        }
        free.returned.pop()
    }

    pub(super) fn put_back(&self, loose: FrameId) {
        self.free.lock().returned.push(loose);
        self.remove_loose();
    }

    pub(super) fn add_loose(&self) {
        self.loose.fetch_add(1, SeqCst);
    }

    pub(super) fn remove_loose(&self) {
        self.loose.fetch_sub(1, SeqCst);
    }

    /// Every frame that has ever been out of the pool.
    pub(super) fn ever_used(&self) -> impl ExactSizeIterator<Item = FrameId> + use<> {
        (0..self.free.lock().first_unused).map(FrameId)
    }

    /// The numbers of loose frames and of all frames that are out of the pool.
    #[cfg(test)]
    pub(super) fn census(&self) -> (usize, usize) {
        let free = self.free.lock();
        (self.loose.load(SeqCst), free.first_unused as usize - free.returned.len())
    }
}
