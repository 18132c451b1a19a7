//! How much dirty data there is in all, and what that means for writers and for write-back.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crate::primitives::{AtomicBool, AtomicU64, AtomicUsize};
use crate::signal::Bell;

/// Debt is counted in these fractions of a block.
const PARTS: usize = 256;

/// A stretch of time between two flushes, or two sweeps for old changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Epoch(pub(super) u64);

impl Epoch {
    pub(crate) const LAST: Self = Self(u64::MAX);
}

/// Numbers of dirty blocks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DirtyLimits {
    /// Write-back stops at this.
    pub(crate) low: usize,
    /// Write-back starts above this.
    pub(crate) high: usize,
    /// Writers stop at this. They are slowed from halfway between `high` and here.
    pub(crate) most: usize,
    /// Writers stop when this many dirty blocks have been evicted.
    pub(crate) most_evicted: usize,
}

impl DirtyLimits {
    fn to_array(self) -> [usize; 4] {
        [self.low, self.high, self.most, self.most_evicted]
    }

    fn brake(&self) -> usize {
        self.high.midpoint(self.most)
    }
}

pub(crate) struct DirtyTotals {
    /// The fields of [`DirtyLimits`], in order. A resize changes them one by one, which is harmless.
    limits: [AtomicUsize; 4],
    dirty: AtomicUsize,
    evicted: AtomicUsize,
    /// The cleaning that writers still owe for what they dirtied past the brake.
    debt: AtomicUsize,
    epoch: AtomicU64,
    /// The background writer has no timer running, so the next dirty block must call it.
    is_unwatched: AtomicBool,
    /// Calls the background writer.
    pub(crate) bell: Arc<Bell>,
}

impl DirtyTotals {
    pub(super) fn new(limits: DirtyLimits) -> Self {
        Self {
            limits: limits.to_array().map(AtomicUsize::new),
            dirty: AtomicUsize::new(0),
            evicted: AtomicUsize::new(0),
            debt: AtomicUsize::new(0),
            epoch: AtomicU64::new(0),
            is_unwatched: AtomicBool::new(true),
            bell: Arc::default(),
        }
    }

    #[inline]
    fn limits(&self) -> DirtyLimits {
        let [low, high, most, most_evicted] =
            self.limits.each_ref().map(|limit| limit.load(SeqCst));
        DirtyLimits { low, high, most, most_evicted }
    }

    pub(crate) fn set_limits(&self, limits: DirtyLimits) {
        self.limits.iter().zip(limits.to_array()).for_each(|(limit, new)| limit.store(new, SeqCst));
        self.bell.ring();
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
        self.blocks() > self.limits().high
    }

    pub(crate) fn is_above_low(&self) -> bool {
        self.blocks() > self.limits().low
    }

    pub(crate) fn has_victims(&self) -> bool {
        self.evicted.load(SeqCst) > 0
    }

    /// Victims are left to gather for a while, so that they go out in long runs.
    pub(crate) fn has_many_victims(&self) -> bool {
        self.evicted.load(SeqCst) > self.limits().most_evicted / 4
    }

    pub(super) fn is_full_of_victims(&self) -> bool {
        self.evicted.load(SeqCst) >= self.limits().most_evicted
    }

    /// Whether a writer must wait before it dirties another block.
    pub(crate) fn holds_writers(&self) -> bool {
        let dirty = self.blocks();
        dirty >= self.limits().most
            || self.is_full_of_victims()
            || dirty > self.limits().brake()
                && self.debt.load(SeqCst) > self.limits().most_evicted * PARTS
    }

    /// Past the brake, each new dirty block must be paid for with cleaned ones: none at first, two
    /// at the limit. Writers so settle at the device's pace, whatever that is, with no timer.
    pub(super) fn add_dirty(&self) {
        let dirty = self.dirty.fetch_add(1, SeqCst) + 1;
        let is_first = self.is_unwatched.load(SeqCst) && self.is_unwatched.swap(false, SeqCst);
        if is_first || dirty > self.limits().high {
            self.bell.ring();
        }
        let brake = self.limits().brake();
        if dirty > brake {
            let price =
                2 * PARTS * (dirty - brake) / self.limits().most.saturating_sub(brake).max(1);
            self.debt.fetch_add(price.min(2 * PARTS), SeqCst);
        }
    }

    pub(super) fn remove_dirty(&self) {
        self.dirty.fetch_sub(1, SeqCst);
        let repay = |debt: usize| (debt > 0).then(|| debt.saturating_sub(PARTS));
        let _ = self.debt.fetch_update(SeqCst, Relaxed, repay);
    }

    pub(super) fn add_evicted(&self) {
        self.evicted.fetch_add(1, SeqCst);
        if self.has_many_victims() {
            self.bell.ring();
        }
    }

    pub(super) fn remove_evicted(&self) {
        self.evicted.fetch_sub(1, SeqCst);
    }
}

#[cfg(all(test, not(feature = "shuttle")))]
mod tests {
    use super::*;

    #[test]
    fn writers_settle_at_the_pace_of_cleaning_well_below_the_limit() {
        let totals =
            DirtyTotals::new(DirtyLimits { low: 250, high: 500, most: 900, most_evicted: 8 });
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
