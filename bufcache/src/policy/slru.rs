//! Segmented LRU (Karedla, Love and Wherry, "Caching Strategies to Improve Disk System
//! Performance", IEEE Computer, 1994).
//!
//! The cache is a ladder of LRU lists of equal size. A hit moves a block up one, a list that
//! overflows passes its oldest block down, and victims come from the bottom. The paper has two
//! lists. As in libCacheSim, the default is four, and a new block enters the lowest that has room.

use super::parts::Segments;
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Slru>>(
    "slru",
    "Popular blocks among scans; slow to follow a working set that moves",
    &[Parameter::new(
        "segments",
        "4",
        Range::Integer(1, MOST_SEGMENTS as u32),
        "LRU lists of equal size",
    )],
);

const MOST_SEGMENTS: usize = 16;

struct Slru {
    lists: Segments<MOST_SEGMENTS>,
    segments: usize,
    /// The size of each segment. The lowest also takes what the division leaves over.
    limit: u32,
}

impl Configure for Slru {
    fn configure(setup: &Setup, settings: &Settings) -> Self {
        let segments = settings.number("segments") as usize;
        let mut policy = Self { lists: Segments::new(setup.capacity), segments, limit: 0 };
        policy.resize(setup.capacity);
        policy
    }
}

impl Slru {
    /// Passes down what is too much in `top` and in the segments below it.
    #[inline]
    fn overflow(&mut self, top: usize) {
        for segment in (1..=top).rev() {
            while self.lists.len(segment) > self.limit
                && let Some(oldest) = self.lists.front(segment)
            {
                self.lists.move_to(segment - 1, oldest);
            }
        }
    }
}

impl Ranking for Slru {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        let segment = (self.lists.queue_of(slot) + 1).min(self.segments - 1);
        self.lists.move_to(segment, slot);
        self.overflow(segment);
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        (0..self.segments).find_map(|segment| self.lists.pop(segment))
    }

    fn restore(&mut self, slot: Slot) {
        self.lists.restore(slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        let with_room = (0..self.segments).find(|&segment| self.lists.len(segment) < self.limit);
        self.lists.insert(with_room.unwrap_or(0), slot, ());
    }

    fn on_remove(&mut self, slot: Slot) {
        self.lists.remove(slot);
    }

    fn resize(&mut self, capacity: u32) {
        self.lists.reserve(capacity);
        self.limit = capacity / self.segments as u32;
        self.overflow(self.segments - 1);
    }

    fn check(&self) -> Result<(), String> {
        self.lists.check()
    }

    #[inline]
    fn prefetch(&self, _: BlockId, slot: Option<Slot>) {
        if let Some(slot) = slot {
            self.lists.prefetch(slot);
        }
    }
}
