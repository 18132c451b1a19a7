//! Takes memory from the system a little before a filling cache needs it.
//!
//! The first touch of a huge page has the kernel clear it, and in a virtual machine may have the host find
//! it first, which takes milliseconds. The background thread does that here, so that no request waits.

use std::sync::atomic::Ordering::Relaxed;

use super::Table;
use super::arena::HUGE_PAGE;
use super::frame::FrameId;

/// It keeps as many huge pages ahead as are in use, up to this many.
const MOST_AHEAD: usize = 8;

impl Table {
    /// Wakes the background thread if `frame` is on a new page.
    #[inline]
    pub(super) fn note_use(&self, frame: FrameId) {
        if frame.index() * self.block_size / HUGE_PAGE > self.arena.prefault.seen.load(Relaxed) {
            self.budget.bell.ring();
        }
    }

    /// Takes one page if that is due, and tells whether it did.
    pub(crate) fn prefault(&self) -> bool {
        let [current, end] =
            self.free_list.extent().map(|frames| frames * self.block_size / HUGE_PAGE);
        self.arena.prefault.seen.store(current, Relaxed);
        // Requests that have caught up take the very next page themselves.
        let next = Some(self.arena.prefault.next.load(Relaxed)).filter(|&next| next > current);
        let page = next.unwrap_or(current + 2);
        let is_due = page < end && page <= current + current.min(MOST_AHEAD);
        if is_due {
            self.arena.populate_page(page);
            self.arena.prefault.next.store(page + 1, Relaxed);
        }
        is_due
    }
}
