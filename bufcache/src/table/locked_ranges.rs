//! The ranges of blocks that are under a [range lock](super::range_lock).

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;

use crate::policy::BlockId;
use crate::primitives::{AtomicUsize, RwLock};

#[derive(Default)]
pub(super) struct LockedRanges {
    count: AtomicUsize,
    ranges: RwLock<Vec<Range<u64>>>,
}

impl LockedRanges {
    #[inline]
    pub(super) fn covers(&self, block: BlockId) -> bool {
        self.count.load(SeqCst) > 0 && self.any_covers(block)
    }

    #[cold]
    fn any_covers(&self, block: BlockId) -> bool {
        self.ranges.read().iter().any(|range| range.contains(&block.0))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.count.load(SeqCst) == 0
    }

    pub(super) fn insert(&self, range: Range<u64>) {
        self.ranges.write().push(range);
        self.count.fetch_add(1, SeqCst);
    }

    pub(super) fn remove(&self, range: &Range<u64>) {
        let mut ranges = self.ranges.write();
        if let Some(place) = ranges.iter().position(|locked| locked == range) {
            ranges.swap_remove(place);
        }
        drop(ranges);
        self.count.fetch_sub(1, SeqCst);
    }
}
