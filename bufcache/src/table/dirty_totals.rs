//! How much dirty data a disk has, and what that means for writers and for write-back.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::budget::Budget;
use crate::primitives::{AtomicBool, AtomicU64, AtomicUsize};

/// Debt is counted in these fractions of a block.
const PARTS: usize = 256;

/// A stretch of time between two flushes, or two sweeps for old changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Epoch(pub(super) u64);

impl Epoch {
    pub(crate) const LAST: Self = Self(u64::MAX);
}

/// Numbers of dirty blocks.
struct Watermarks {
    /// Write-back stops at this.
    low: usize,
    /// Write-back starts above this.
    high: usize,
    /// Writers are slowed above this.
    brake: usize,
    /// Writers stop at this.
    most: usize,
}

pub(crate) struct DirtyTotals {
    pub(crate) budget: Arc<Budget>,
    /// The frames that the disk can count on, and the most that it may have.
    reserved: AtomicUsize,
    ceiling: AtomicUsize,
    dirty: AtomicUsize,
    evicted: AtomicUsize,
    /// The blocks under write guards. They count as dirty, but to wait for them could be for ever.
    guarded: AtomicUsize,
    /// The cleaning that writers still owe for what they dirtied past the brake.
    debt: AtomicUsize,
    epoch: AtomicU64,
    /// The background writer has no timer running, so the next dirty block must call it.
    is_unwatched: AtomicBool,
}

impl DirtyTotals {
    pub(super) fn new(budget: &Arc<Budget>) -> Self {
        let [reserved, ceiling, dirty, evicted, guarded, debt] = Default::default();
        let (budget, epoch, is_unwatched) =
            (Arc::clone(budget), AtomicU64::new(0), AtomicBool::new(true));
        Self { budget, reserved, ceiling, dirty, evicted, guarded, debt, epoch, is_unwatched }
    }

    /// Starts afresh, with from so many frames reserved to at most so many. Nothing may be dirty.
    pub(super) fn set_share(&self, frames: RangeInclusive<usize>) {
        let (reserved, ceiling) = frames.into_inner();
        self.budget.reserved.fetch_add(reserved, SeqCst);
        self.budget.reserved.fetch_sub(self.reserved.swap(reserved, SeqCst), SeqCst);
        self.ceiling.store(ceiling, SeqCst);
        self.debt.store(0, SeqCst);
        self.is_unwatched.store(true, SeqCst);
    }

    #[inline]
    pub(super) fn reserved(&self) -> usize {
        self.reserved.load(SeqCst)
    }

    #[inline]
    fn watermarks(&self, dirty: usize) -> Watermarks {
        let room =
            self.budget.room_for_dirty(dirty, self.reserved()).min(self.ceiling.load(SeqCst));
        let [low, high, most] =
            self.budget.rule.percent.map(|share| room * usize::from(share) / 100);
        let most = most.max(high + 1);
        Watermarks { low, high, brake: high.midpoint(most), most }
    }

    pub(crate) fn epoch(&self) -> Epoch {
        Epoch(self.epoch.load(SeqCst))
    }

    /// Returns an epoch that includes every write that has finished, and none that is yet to begin.
    pub(crate) fn end_epoch(&self) -> Epoch {
        Epoch(self.epoch.fetch_add(1, SeqCst))
    }

    pub(crate) fn blocks(&self) -> usize {
        self.dirty.load(SeqCst)
    }

    pub(crate) fn is_watched(&self) -> bool {
        !self.is_unwatched.load(SeqCst)
    }

    /// Lets the background writer do without a timer, unless something is dirty.
    pub(crate) fn unwatch_if_clean(&self) {
        self.is_unwatched.store(true, SeqCst);
        if self.blocks() > 0 {
            self.is_unwatched.store(false, SeqCst);
        }
    }

    pub(crate) fn is_above_high(&self) -> bool {
        let dirty = self.blocks();
        dirty > self.watermarks(dirty).high
    }

    pub(crate) fn is_above_low(&self) -> bool {
        let dirty = self.blocks();
        dirty > self.watermarks(dirty).low
    }

    pub(crate) fn has_victims(&self) -> bool {
        self.evicted.load(SeqCst) > 0
    }

    /// Whether its write-back, if that succeeds, is going to let go of a frame.
    pub(crate) fn will_free_frames(&self) -> bool {
        self.unguarded(&self.evicted) > 0
    }

    /// Victims are left to gather for a while, so that they go out in long runs.
    pub(crate) fn has_many_victims(&self) -> bool {
        self.has_victims() && self.budget.evicted.load(SeqCst) > self.budget.rule.gathered_victims()
    }

    pub(super) fn is_full_of_victims(&self) -> bool {
        self.unguarded(&self.evicted) >= self.budget.rule.most_evicted
    }

    fn unguarded(&self, blocks: &AtomicUsize) -> usize {
        blocks.load(SeqCst).saturating_sub(self.guarded.load(SeqCst))
    }

    /// Whether a writer must wait before it dirties another block.
    pub(crate) fn holds_writers(&self) -> bool {
        let Watermarks { brake, most, .. } = self.watermarks(self.blocks());
        let dirty = self.unguarded(&self.dirty);
        dirty >= most
            || self.is_full_of_victims()
            || dirty > brake && self.debt.load(SeqCst) > self.budget.rule.most_evicted * PARTS
    }

    /// Past the brake, each new dirty block must be paid for with cleaned ones: none at first, two
    /// at the limit. Writers so settle at the device's pace, whatever that is, with no timer.
    pub(super) fn add_dirty(&self) {
        let dirty = self.dirty.fetch_add(1, SeqCst) + 1;
        if dirty > self.reserved() {
            self.budget.dirty.fetch_add(1, SeqCst);
        }
        let Watermarks { high, brake, most, .. } = self.watermarks(dirty);
        let is_first = self.is_unwatched.load(SeqCst) && self.is_unwatched.swap(false, SeqCst);
        if is_first || dirty > high {
            self.budget.bell.ring();
        }
        if dirty > brake {
            let price = 2 * PARTS * (dirty - brake) / (most - brake);
            self.debt.fetch_add(price.min(2 * PARTS), SeqCst);
        }
    }

    pub(super) fn remove_dirty(&self) {
        if self.dirty.fetch_sub(1, SeqCst) > self.reserved() {
            self.budget.dirty.fetch_sub(1, SeqCst);
        }
        let repay = |debt: usize| (debt > 0).then(|| debt.saturating_sub(PARTS));
        let _ = self.debt.fetch_update(SeqCst, Relaxed, repay);
    }

    pub(super) fn add_evicted(&self) {
        self.evicted.fetch_add(1, SeqCst);
        self.budget.evicted.fetch_add(1, SeqCst);
        if self.has_many_victims() {
            self.budget.bell.ring();
        }
    }

    pub(super) fn remove_evicted(&self) {
        self.evicted.fetch_sub(1, SeqCst);
        self.budget.evicted.fetch_sub(1, SeqCst);
    }

    pub(crate) fn add_guarded(&self) {
        self.guarded.fetch_add(1, SeqCst);
        self.budget.guarded.fetch_add(1, SeqCst);
    }

    pub(crate) fn remove_guarded(&self) {
        self.guarded.fetch_sub(1, SeqCst);
        self.budget.guarded.fetch_sub(1, SeqCst);
    }
}

#[cfg(all(test, not(feature = "shuttle")))]
mod tests {
    use super::*;
    use crate::table::DirtyRule;

    #[test]
    fn writers_settle_at_the_pace_of_cleaning_well_below_the_limit() {
        let rule = DirtyRule { percent: [25, 50, 90], most_evicted: 8 };
        let totals = DirtyTotals::new(&Arc::new(Budget::new(1000, rule, false)));
        totals.set_share(0..=usize::MAX);
        let burst =
            || (0..).take_while(|_| !totals.holds_writers()).map(|_| totals.add_dirty()).count();
        assert!(burst() > 700);

        for _ in 0..2000 {
            totals.remove_dirty();
            burst();
        }
        assert!((780..820).contains(&totals.blocks()), "{}", totals.blocks());
    }
}
