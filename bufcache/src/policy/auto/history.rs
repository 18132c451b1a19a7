//! The stamps of evicted blocks, at eight bytes each.
//!
//! A block hashes to a set of eight entries, one cache line, and displaces the stalest. Only 17 bits
//! of the hash are kept, so about one block in 16,000 is taken for another.

use super::stamp::Stamp;
use crate::policy::BlockId;
use crate::policy::parts::hash;

const WAYS: usize = 8;
/// An entry that outlives 2^32 references seems younger than it is, which costs at most a miss.
const TIME_BITS: u32 = u32::BITS;
const TAG_SHIFT: u32 = TIME_BITS + Stamp::TRAIT_BITS;
const EMPTY: u64 = 0;
/// A block that was used more than once is remembered this many times as long.
const REUSED_STAY: u32 = 4;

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
    pub fn put(&mut self, block: BlockId, stamp: Stamp, now: u64) {
        if self.entries.is_empty() {
            self.allocate();
        }
        let (start, tag) = self.locate(block);
        let staleness = |entry: u64| match stamp_of(entry, now).count() {
            0 => u32::MAX,
            1 => age(entry, now),
            _ => age(entry, now) / REUSED_STAY,
        };
        let set = &mut self.entries[start..start + WAYS];
        if let Some(entry) = set.iter_mut().max_by_key(|entry| staleness(**entry)) {
            let time = now.wrapping_sub(stamp.age(now)) as u32;
            *entry = tag << TAG_SHIFT | stamp.traits() << TIME_BITS | u64::from(time);
        }
    }

    /// Forgets `block`, and returns its stamp, which is vacant if it was not remembered.
    #[inline]
    pub fn take(&mut self, block: BlockId, now: u64) -> Stamp {
        let (start, tag) = self.locate(block);
        let set = self.entries.get_mut(start..start + WAYS).unwrap_or_default();
        let found = set.iter_mut().find(|entry| **entry >> TAG_SHIFT == tag && **entry != EMPTY);
        stamp_of(found.map_or(EMPTY, std::mem::take), now)
    }

    #[inline]
    pub fn positions(&self) -> usize {
        if self.entries.is_empty() { 0 } else { self.sets * WAYS }
    }

    /// The stamp at `position`, which may be vacant.
    #[inline]
    pub fn at(&self, position: usize, now: u64) -> Stamp {
        stamp_of(self.entries.get(self.first + position).copied().unwrap_or(EMPTY), now)
    }

    #[inline]
    pub fn prefetch_at(&self, position: usize) {
        if let Some(entry) = self.entries.get(self.first + position) {
            crate::cpu::prefetch(entry);
        }
    }

    #[inline]
    pub fn prefetch(&self, block: BlockId) {
        self.prefetch_at(self.locate(block).0 - self.first);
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
fn age(entry: u64, now: u64) -> u32 {
    now.wrapping_sub(entry) as u32
}

#[inline]
fn stamp_of(entry: u64, now: u64) -> Stamp {
    Stamp::from_traits(entry >> TIME_BITS, now.wrapping_sub(age(entry, now).into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recent_blocks_are_found_once_and_old_ones_forgotten_as_the_time_wraps() {
        let start = (1 << TIME_BITS) - 19_000;
        let stamp = |block: u64| Stamp::first(block as u32 % 100, start + block);
        let mut history = History::new(8000);
        (0..20_000).for_each(|block| history.put(BlockId(block), stamp(block), start + block));

        let mut found = |blocks: std::ops::Range<u64>| {
            blocks.filter(|&it| history.take(BlockId(it), start + 20_000) == stamp(it)).count()
        };
        assert!(found(0..2000) < 20);
        assert!(found(18_000..20_000) > 1990);
        assert_eq!(found(18_000..20_000), 0);
    }
}
