//! The usage of evicted blocks, at eight bytes each.
//!
//! A block hashes to a set of eight entries, one cache line, and displaces the one that was used
//! longest ago. Only 20 bits of the hash are kept, so about one block in 130,000 is taken for another.

use super::rule::Usage;
use crate::policy::BlockId;
use crate::policy::parts::hash;

const WAYS: usize = 8;
/// An entry that outlives 2^40 references seems younger than it is, which costs at most a miss.
const TIME_BITS: u32 = 40;
const TIME_MASK: u64 = (1 << TIME_BITS) - 1;
const TAG_SHIFT: u32 = TIME_BITS + Usage::COUNT_BITS;
const EMPTY: u64 = 0;

pub(super) struct History {
    /// Empty until the first eviction, so a huge cache that never fills pays nothing.
    entries: Vec<u64>,
    /// The first entry that starts a cache line.
    first: usize,
    sets: usize,
}

impl History {
    pub fn new(limit: u32) -> Self {
        Self { entries: Vec::new(), first: 0, sets: (limit as usize).div_ceil(WAYS).max(1) }
    }

    /// Remembers `block`, which must be absent.
    #[inline]
    pub fn put(&mut self, block: BlockId, usage: Usage, now: u64) {
        if self.entries.is_empty() {
            self.allocate();
        }
        let (start, tag) = self.locate(block);
        let staleness = |entry: u64| if entry == EMPTY { u64::MAX } else { age(entry, now) };
        let set = &mut self.entries[start..start + WAYS];
        if let Some(entry) = set.iter_mut().max_by_key(|entry| staleness(**entry)) {
            *entry =
                tag << TAG_SHIFT | u64::from(usage.count) << TIME_BITS | usage.time & TIME_MASK;
        }
    }

    /// Forgets `block`, and returns what was known of it.
    #[inline]
    pub fn take(&mut self, block: BlockId, now: u64) -> Usage {
        let (start, tag) = self.locate(block);
        let set = self.entries.get_mut(start..start + WAYS).unwrap_or_default();
        let found = set.iter_mut().find(|entry| **entry >> TAG_SHIFT == tag && **entry != EMPTY);
        found.map(std::mem::take).map_or_else(Usage::default, |entry| Usage {
            count: (entry >> TIME_BITS) as u8 & Usage::MOST_COUNT,
            time: now - age(entry, now),
        })
    }

    #[inline]
    pub fn prefetch(&self, block: BlockId) {
        if let Some(entry) = self.entries.get(self.locate(block).0) {
            crate::cpu::prefetch(entry);
        }
    }

    /// Plain zeroed words come from the system untouched, which an aligned type's would not.
    #[cold]
    fn allocate(&mut self) {
        self.entries = vec![EMPTY; (self.sets + 1) * WAYS];
        self.first = self.entries.as_ptr().align_offset(WAYS * size_of::<u64>()).min(WAYS);
    }

    /// The start of the block's set, and its tag.
    #[inline]
    fn locate(&self, block: BlockId) -> (usize, u64) {
        let product = u128::from(hash(block)) * self.sets as u128;
        (self.first + (product >> 64) as usize * WAYS, product as u64 >> TAG_SHIFT)
    }
}

#[inline]
fn age(entry: u64, now: u64) -> u64 {
    now.wrapping_sub(entry) & TIME_MASK
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recent_blocks_are_found_once_and_old_ones_forgotten_as_the_time_wraps() {
        let start = TIME_MASK - 19_000;
        let usage = |block: u64| Usage { count: 1 + (block % 15) as u8, time: start + block };
        let mut history = History::new(8000);
        (0..20_000).for_each(|block| history.put(BlockId(block), usage(block), start + block));

        let mut found = |blocks: std::ops::Range<u64>| {
            blocks.filter(|&it| history.take(BlockId(it), start + 20_000) == usage(it)).count()
        };
        assert!(found(0..2000) < 20);
        assert!(found(18_000..20_000) > 1990);
        assert_eq!(found(18_000..20_000), 0);
    }
}
