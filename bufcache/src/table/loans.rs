//! Hits that write nothing shared.
//!
//! A pin writes to the frame's header, so cores that hit the same blocks would pass that memory to
//! and fro. Instead a frame that is hit gets one standing pin and the flag `LENT`, and a thread then
//! *borrows* it by naming it at a desk of its own. Whoever needs the frame *recalls* it: that turns
//! each loan into an ordinary pin and drops the standing one. Nobody waits on either side.
//!
//! The borrower names the frame and then looks at the flag; the recall clears the flag and then
//! looks at the desks. All four steps are `SeqCst`, so one of the two sees the other.

use std::num::NonZeroU32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crossbeam_utils::CachePadded;

use super::frame::{FrameId, Header, LENT};
use crate::primitives::{AtomicU64, AtomicUsize};

/// A recall reads every desk that is in use. Further threads share desks, which is only slower.
const DESKS: usize = if cfg!(shuttle) { 2 } else { 64 };

const VACANT: u64 = 0;
const BORROWED: u64 = 1 << 32;
const RECALLED: u64 = 2 << 32;

/// A place for one loan at a time. It fills out a guard, which is then copied in whole words.
#[derive(Clone, Copy)]
pub(super) struct Desk(NonZeroU32);

pub(super) struct Loans {
    desks: Box<[CachePadded<AtomicU64>; DESKS]>,
    opened: AtomicUsize,
}

impl Default for Loans {
    fn default() -> Self {
        let desks = Box::new(std::array::from_fn(|_| AtomicU64::new(VACANT).into()));
        Self { desks, opened: AtomicUsize::new(0) }
    }
}

impl Loans {
    pub(super) fn open_desk(&self) -> Desk {
        Desk(NonZeroU32::MIN.saturating_add((self.opened.fetch_add(1, SeqCst) % DESKS) as u32))
    }

    #[inline]
    fn word(&self, desk: Desk) -> &AtomicU64 {
        &self.desks[(desk.0.get() as usize - 1) % DESKS]
    }

    /// Names `frame` at `desk`, unless that is taken. The loan holds if the frame is `LENT` after.
    #[inline]
    pub(super) fn begin(&self, desk: Desk, frame: FrameId) -> bool {
        let (word, loan) = (self.word(desk), BORROWED | u64::from(frame.0));
        word.load(Relaxed) == VACANT && word.compare_exchange(VACANT, loan, SeqCst, Relaxed).is_ok()
    }

    /// Vacates `desk`, and tells whether the loan has become a pin, which the caller must drop.
    #[inline]
    pub(super) fn end(&self, desk: Desk) -> bool {
        self.word(desk).swap(VACANT, SeqCst) & RECALLED != 0
    }

    /// Ends the lending of `frame`, if it is lent. If it is no longer resident, the caller must then
    /// see whether it is abandoned.
    #[inline]
    pub(super) fn recall(&self, frame: FrameId, header: &Header) {
        if header.change_if(|state| state.has(LENT), |state| state.without(LENT)).is_none() {
            return;
        }
        let loan = BORROWED | u64::from(frame.0);
        let desks = self.desks.iter().take(self.opened.load(SeqCst));
        for word in desks.filter(|word| word.load(SeqCst) == loan) {
            header.change(|state| state.pinned());
            if word.compare_exchange(loan, RECALLED, SeqCst, SeqCst).is_err() {
                header.unpin();
            }
        }
        header.unpin();
    }
}
