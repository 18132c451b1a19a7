//! A hash index from blocks to slots that stores no keys: its owner has them already.
//!
//! A bucket is half a cache line: six one-byte tags, a count of the entries that had to pass it,
//! and six slots. A search compares the six tags at once and ends at the first bucket that nothing
//! passed, so it mostly reads one line, and removal leaves no tombstones.

use crate::policy::{BlockId, Slot};

const WAYS: usize = 6;
const BUCKET_BYTES: usize = 32;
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
    let mixed = block.0.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ (mixed >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

/// Seven bits that do not choose the bucket, and a set top bit that marks the way as taken.
#[inline]
fn tag(hash: u64) -> u8 {
    (hash >> 25) as u8 | 0x80
}

type Bucket = [u8; BUCKET_BYTES];

#[inline]
fn header(bucket: &Bucket) -> u64 {
    u64::from_le_bytes(bucket.as_chunks().0[0])
}

#[inline]
fn set_header(bucket: &mut Bucket, header: u64) {
    bucket.as_chunks_mut().0[0] = header.to_le_bytes();
}

#[inline]
fn slot_at(bucket: &Bucket, way: usize) -> Slot {
    Slot(u32::from_le_bytes(bucket.as_chunks().0[(way + 2) % 8]))
}

#[inline]
fn first_way(ways: u64) -> usize {
    ways.trailing_zeros() as usize / 8
}

/// The first way of `bucket` that has the tag of `hash` and a slot that is `wanted`.
#[inline]
fn search(bucket: &Bucket, hash: u64, wanted: impl Fn(Slot) -> bool) -> Option<usize> {
    let differences = header(bucket) ^ (LOW_BITS * u64::from(tag(hash)));
    // A borrow can add a false match, but only at a taken way, and `wanted` rejects it.
    let mut ways = differences.wrapping_sub(LOW_BITS) & !differences & HIGH_BITS;
    while ways != 0 {
        if wanted(slot_at(bucket, first_way(ways))) {
            return Some(first_way(ways));
        }
        ways &= ways - 1;
    }
    None
}

/// Moves a bucket's count of passers by one. A count that reached its maximum stays there.
fn count_passer(bucket: &mut Bucket, change: i64) {
    if header(bucket) >> PASSED_SHIFT != u64::from(u16::MAX) {
        set_header(bucket, header(bucket).wrapping_add_signed(change << PASSED_SHIFT));
    }
}

/// Finds slots by the [`hash`] of their block. It is sized for `LOAD` entries a bucket.
#[derive(Debug)]
pub(crate) struct HashIndex<const LOAD: u32> {
    /// Plain bytes, since the allocator hands those out zeroed without touching them.
    bytes: Vec<u8>,
    /// Where the first bucket starts, so that none straddles two cache lines.
    start: usize,
    buckets: usize,
    room: u32,
    len: u32,
}

impl<const LOAD: u32> HashIndex<LOAD> {
    /// An index that is expected to reach `limit` entries.
    pub fn new(limit: u32) -> Self {
        Self::with_room(limit.clamp(1, FIRST_ROOM))
    }

    fn with_room(room: u32) -> Self {
        let buckets = room.div_ceil(LOAD) as usize;
        let bytes = vec![0; (buckets + 1) * BUCKET_BYTES];
        let start = bytes.as_ptr().addr().wrapping_neg() % BUCKET_BYTES;
        Self { bytes, start, buckets, room, len: 0 }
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
        (0..self.buckets).map(|at| self.bucket(at)).flat_map(|bucket| {
            (0..WAYS).filter(|&way| bucket[way] != 0).map(|way| slot_at(bucket, way))
        })
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        crate::cpu::prefetch(self.bucket(self.home(hash)));
    }

    /// The slot stored under `hash` that is `wanted`.
    #[inline]
    pub fn find(&self, hash: u64, wanted: impl Fn(Slot) -> bool) -> Option<Slot> {
        let home = self.home(hash);
        let mut at = home;
        loop {
            let bucket = self.bucket(at);
            if let Some(way) = search(bucket, hash, &wanted) {
                return Some(slot_at(bucket, way));
            }
            if header(bucket) >> PASSED_SHIFT == 0 {
                return None;
            }
            at = self.after(at);
            if at == home {
                return None;
            }
        }
    }

    /// Adds `slot` to an index that is not full.
    #[inline]
    pub fn insert(&mut self, hash: u64, slot: Slot) {
        debug_assert!(!self.is_full());
        self.len += 1;
        let mut at = self.home(hash);
        loop {
            let bucket = self.bucket_mut(at);
            let free = !header(bucket) & HIGH_BITS;
            if free != 0 {
                let way = first_way(free);
                set_header(bucket, header(bucket) | u64::from(tag(hash)) << (way * 8));
                bucket.as_chunks_mut().0[(way + 2) % 8] = slot.0.to_le_bytes();
                return;
            }
            count_passer(bucket, 1);
            at = self.after(at);
        }
    }

    /// Removes `slot`, which must have been inserted under `hash`.
    #[inline]
    pub fn remove(&mut self, hash: u64, slot: Slot) {
        self.len -= 1;
        let mut at = self.home(hash);
        loop {
            let bucket = self.bucket_mut(at);
            if let Some(way) = search(bucket, hash, |found| found == slot) {
                return set_header(bucket, header(bucket) & !(0xff << (way * 8)));
            }
            assert!(header(bucket) >> PASSED_SHIFT != 0, "the slot is not in the index");
            count_passer(bucket, -1);
            at = self.after(at);
        }
    }

    #[inline]
    fn home(&self, hash: u64) -> usize {
        (((hash >> 32) * self.buckets as u64) >> 32) as usize
    }

    #[inline]
    fn after(&self, at: usize) -> usize {
        if at + 1 == self.buckets { 0 } else { at + 1 }
    }

    #[inline]
    fn bucket(&self, at: usize) -> &Bucket {
        &self.bytes[self.start..].as_chunks().0[at]
    }

    #[inline]
    fn bucket_mut(&mut self, at: usize) -> &mut Bucket {
        &mut self.bytes[self.start..].as_chunks_mut().0[at]
    }
}
