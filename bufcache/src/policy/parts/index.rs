//! A hash index from blocks to slots that stores no keys: its owner has them already.
//!
//! A bucket is half a cache line: six one-byte tags, a count of the entries that had to pass it,
//! and six slots. A search compares the six tags at once and ends at the first bucket that nothing
//! passed, so it mostly reads one line, and removal leaves no tombstones.

use crate::policy::{BlockId, Slot};

const WAYS: usize = 6;
const LOW_BITS: u64 = 0x0101_0101_0101;
const HIGH_BITS: u64 = LOW_BITS << 7;
const PASSED_SHIFT: u32 = 48;

/// An index starts with room for this many entries, so a huge one that stays empty is cheap.
const FIRST_ROOM: u32 = 1 << 12;
/// It then jumps to this size or its limit, so a shard of a live cache rehashes only while tiny.
const SECOND_ROOM: u32 = 1 << 20;

/// Spreads block numbers, also those with a regular stride, over all 64 bits.
#[inline]
pub(crate) fn hash(block: BlockId) -> u64 {
    let product = u128::from(block.0) * 0x9e37_79b9_7f4a_7c15;
    (product as u64 ^ (product >> 64) as u64).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

/// Seven bits that do not choose the bucket, and a set top bit that marks the way as taken.
#[inline]
fn tag(hash: u64) -> u64 {
    hash >> 24 & 0x7f | 0x80
}

#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
struct Bucket {
    /// A tag for each way, 0 if it is free, and above them the count of passers.
    header: u64,
    slots: [u32; WAYS],
}

impl Bucket {
    /// The first way that has the tag of `hash` and a slot that is `wanted`.
    #[inline(always)]
    fn search(&self, hash: u64, wanted: impl Fn(Slot) -> bool) -> Option<usize> {
        let differences = self.header ^ (LOW_BITS * tag(hash));
        // A borrow can add a false match, but only at a taken way, and `wanted` rejects it.
        let mut ways = differences.wrapping_sub(LOW_BITS) & !differences & HIGH_BITS;
        while let Some(way) = first_way(ways) {
            if wanted(Slot(self.slots[way])) {
                return Some(way);
            }
            ways &= ways - 1;
        }
        None
    }

    #[inline]
    fn passers(&self) -> u16 {
        (self.header >> PASSED_SHIFT) as u16
    }

    /// A count that has reached its maximum stays there.
    #[inline]
    fn count_passer(&mut self, change: i64) {
        if self.passers() != u16::MAX {
            self.header = self.header.wrapping_add_signed(change << PASSED_SHIFT);
        }
    }
}

#[inline]
fn first_way(ways: u64) -> Option<usize> {
    Some(ways.trailing_zeros() as usize / 8).filter(|&way| way < WAYS)
}

/// Finds slots by the [`hash`] of their block. It is sized for `LOAD` entries a bucket.
#[derive(Debug)]
pub(crate) struct HashIndex<const LOAD: u32> {
    buckets: Vec<Bucket>,
    room: u32,
    len: u32,
}

impl<const LOAD: u32> HashIndex<LOAD> {
    /// An index that is expected to reach `limit` entries.
    pub fn new(limit: u32) -> Self {
        Self::with_room(limit.clamp(1, FIRST_ROOM))
    }

    /// An index that takes all its memory now, and need not grow before `room` entries.
    pub fn with_room(room: u32) -> Self {
        Self { buckets: vec![Bucket::default(); room.div_ceil(LOAD) as usize], room, len: 0 }
    }

    #[inline]
    pub fn len(&self) -> u32 {
        self.len
    }

    /// Whether the index must [`grow`](Self::grow) before the next insertion.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.len == self.room
    }

    /// Makes room for more entries, and for no more than `limit` if that is enough.
    #[cold]
    pub fn grow(&mut self, limit: u32, block_of: impl Fn(Slot) -> BlockId) {
        let room = self.room.saturating_mul(4).max(SECOND_ROOM).min(limit);
        let mut grown = Self::with_room(room.max(self.room.saturating_add(self.room / 8 + 1)));
        for slot in self.slots() {
            grown.insert(hash(block_of(slot)), slot);
        }
        *self = grown;
    }

    /// Every slot in the index, in no useful order.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        let ways = |bucket: &Bucket| bucket.header.to_le_bytes().into_iter().zip(bucket.slots);
        self.buckets.iter().flat_map(ways).filter(|&(tag, _)| tag != 0).map(|(_, slot)| Slot(slot))
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        crate::cpu::prefetch(&self.buckets[self.home(hash)]);
    }

    /// The slot that is most likely stored under `hash`. It reads one bucket and no key.
    #[inline]
    pub fn guess(&self, hash: u64) -> Option<Slot> {
        let bucket = &self.buckets[self.home(hash)];
        bucket.search(hash, |_| true).map(|way| Slot(bucket.slots[way]))
    }

    /// The slot stored under `hash` that is `wanted`.
    #[inline(always)]
    pub fn find(&self, hash: u64, wanted: impl Fn(Slot) -> bool) -> Option<Slot> {
        let home = self.home(hash);
        let mut at = home;
        loop {
            let bucket = &self.buckets[at];
            if let Some(way) = bucket.search(hash, &wanted) {
                return Some(Slot(bucket.slots[way]));
            }
            if bucket.passers() == 0 {
                return None;
            }
            at = self.after(at);
            if at == home {
                return None;
            }
        }
    }

    /// Adds `slot` to an index that is not full.
    #[inline(always)]
    pub fn insert(&mut self, hash: u64, slot: Slot) {
        debug_assert!(!self.is_full());
        self.len += 1;
        let mut at = self.home(hash);
        loop {
            let bucket = &mut self.buckets[at];
            if let Some(way) = first_way(!bucket.header & HIGH_BITS) {
                bucket.header |= tag(hash) << (way * 8);
                bucket.slots[way] = slot.0;
                return;
            }
            bucket.count_passer(1);
            at = self.after(at);
        }
    }

    /// Removes `slot`, which must have been inserted under `hash`.
    #[inline(always)]
    pub fn remove(&mut self, hash: u64, slot: Slot) {
        self.len -= 1;
        let mut at = self.home(hash);
        loop {
            let bucket = &mut self.buckets[at];
            if let Some(way) = bucket.search(hash, |found| found == slot) {
                bucket.header &= !(0xff << (way * 8));
                return;
            }
            assert!(bucket.passers() != 0, "the slot is not in the index");
            bucket.count_passer(-1);
            at = self.after(at);
        }
    }

    #[inline]
    fn home(&self, hash: u64) -> usize {
        ((u128::from(hash) * self.buckets.len() as u128) >> 64) as usize
    }

    #[inline]
    fn after(&self, at: usize) -> usize {
        if at + 1 == self.buckets.len() { 0 } else { at + 1 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_that_all_collide_are_found_and_leave_no_trace() {
        let mut index = HashIndex::<4>::new(40);
        let last_bucket = u64::MAX;
        (0..40).for_each(|slot| index.insert(last_bucket, Slot(slot)));
        for slot in (0..40).map(|step| Slot(step * 7 % 40)) {
            assert_eq!(index.find(last_bucket, |found| found == slot), Some(slot));
            index.remove(last_bucket, slot);
            assert_eq!(index.find(last_bucket, |found| found == slot), None);
        }
        assert!(index.buckets.iter().all(|bucket| bucket.header == 0));
    }

    #[test]
    fn blocks_with_any_stride_spread_over_the_buckets() {
        for shift in 0..52 {
            let mut index = HashIndex::<4>::new(4096);
            (0..4096).for_each(|at| index.insert(hash(BlockId(u64::from(at) << shift)), Slot(at)));
            let passed: u16 = index.buckets.iter().map(Bucket::passers).sum();
            assert!(passed < 1024, "stride 2^{shift}: {passed} extra probes");
        }
    }
}
