//! Slots in order of their reference counts (Shah, Mitra and Matani, "An O(1) algorithm for
//! implementing the LFU cache eviction scheme", 2010).
//!
//! Slots with one count share a bucket, in order of arrival, and buckets are linked by count. All is
//! O(1) except that making or dropping a bucket is logarithmic in the number of distinct counts.

use std::collections::BTreeMap;

use super::{Links, List, ensure};
use crate::policy::Slot;

#[derive(Clone, Debug, Default)]
struct Bucket {
    count: u64,
    members: List,
}

/// A set of slots with a count each. The least has the lowest count and has had it the longest.
#[derive(Debug)]
pub(crate) struct FrequencyBuckets {
    /// Each slot's bucket.
    members: Links<u32>,
    buckets: Links<Bucket>,
    ascending: List,
    free: List,
    /// Finds the place of a slot that arrives with a count.
    by_count: BTreeMap<u64, Slot>,
    len: u32,
}

impl FrequencyBuckets {
    pub fn new(capacity: u32) -> Self {
        Self {
            members: Links::new(capacity),
            buckets: Links::new(0),
            ascending: List::default(),
            free: List::default(),
            by_count: BTreeMap::new(),
            len: 0,
        }
    }

    pub fn reserve(&mut self, capacity: u32) {
        self.members.reserve(capacity);
    }

    #[inline]
    pub fn len(&self) -> u32 {
        self.len
    }

    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        self.members.prefetch(slot);
    }

    /// The count of `slot`, which must be in the set.
    #[inline]
    pub fn count(&self, slot: Slot) -> u64 {
        self.buckets[Slot(self.members[slot])].count
    }

    /// The least slot and its count.
    #[inline]
    pub fn least(&self) -> Option<(Slot, u64)> {
        let bucket = self.ascending.front()?;
        // The lowest bucket is kept when it empties, since the next miss mostly needs it again.
        let bucket = match self.buckets[bucket].members.is_empty() {
            true => &self.buckets[self.buckets.next(bucket)?],
            false => &self.buckets[bucket],
        };
        Some((bucket.members.front()?, bucket.count))
    }

    /// Adds `slot` as the most recent of those with `count`.
    #[inline]
    pub fn insert(&mut self, slot: Slot, count: u64) {
        let bucket = match self.ascending.front() {
            Some(lowest) if self.buckets[lowest].count == count => lowest,
            _ => self.bucket_for(count),
        };
        self.members.insert(&mut self.buckets[bucket].members, slot, bucket.0);
        self.len += 1;
    }

    /// Adds one to the count of `slot`, and makes it the most recent of those with that count.
    #[inline]
    pub fn increment(&mut self, slot: Slot) {
        let from = Slot(self.members[slot]);
        let count = self.buckets[from].count + 1;
        let to = match self.buckets.next(from) {
            Some(next) if self.buckets[next].count == count => next,
            _ => self.open(Some(from), count),
        };
        self.leave(from, slot);
        self.members.insert(&mut self.buckets[to].members, slot, to.0);
    }

    /// Takes `slot` out of the set and returns its count.
    #[inline]
    pub fn remove(&mut self, slot: Slot) -> u64 {
        let count = self.count(slot);
        self.leave(Slot(self.members[slot]), slot);
        self.len -= 1;
        count
    }

    pub fn check(&self) -> Result<(), String> {
        self.buckets.check(&self.ascending, |_| true)?;
        let in_order = self.buckets.iter(&self.ascending).map(|at| (self.buckets[at].count, at));
        ensure(in_order.eq(self.by_count.clone()), "the buckets are out of order")?;
        let mut len = 0;
        for (rank, bucket) in self.buckets.iter(&self.ascending).enumerate() {
            let members = &self.buckets[bucket].members;
            ensure(rank == 0 || !members.is_empty(), "an empty bucket was kept")?;
            self.members.check(members, |&home| home == bucket.0)?;
            len += members.len();
        }
        ensure(len == self.len, "the buckets' length is wrong")
    }

    fn bucket_for(&mut self, count: u64) -> Slot {
        let below = self.by_count.range(..=count).next_back().map(|(_, &bucket)| bucket);
        match (below, self.ascending.front()) {
            (Some(bucket), _) if self.buckets[bucket].count == count => return bucket,
            (None, Some(lowest)) if self.buckets[lowest].members.is_empty() => self.close(lowest),
            _ => {}
        }
        self.open(below, count)
    }

    #[inline]
    fn leave(&mut self, bucket: Slot, slot: Slot) {
        self.members.unlink(&mut self.buckets[bucket].members, slot);
        if self.buckets[bucket].members.is_empty() && self.ascending.front() != Some(bucket) {
            self.close(bucket);
        }
    }

    fn open(&mut self, below: Option<Slot>, count: u64) -> Slot {
        let bucket = self.buckets.pop_back(&mut self.free).unwrap_or(Slot(self.buckets.end()));
        self.buckets.set(bucket, Bucket { count, members: List::default() });
        self.buckets.push_after(&mut self.ascending, below, bucket);
        self.by_count.insert(count, bucket);
        bucket
    }

    fn close(&mut self, bucket: Slot) {
        self.by_count.remove(&self.buckets[bucket].count);
        self.buckets.unlink(&mut self.ascending, bucket);
        self.buckets.push_back(&mut self.free, bucket);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn the_least_has_had_the_lowest_count_longest(
            steps in prop::collection::vec((0..8u32, 0..6u64), 0..100),
        ) {
            let mut buckets = FrequencyBuckets::new(8);
            let mut model: Vec<(Slot, u64)> = Vec::new();
            for (slot, number) in steps.into_iter().map(|(slot, number)| (Slot(slot), number)) {
                match model.iter().position(|it| it.0 == slot).map(|at| model.remove(at).1) {
                    Some(count) if number < 2 => prop_assert_eq!(buckets.remove(slot), count),
                    Some(count) => {
                        buckets.increment(slot);
                        model.push((slot, count + 1));
                    }
                    None => {
                        buckets.insert(slot, number);
                        model.push((slot, number));
                    }
                }
                prop_assert_eq!(buckets.least(), model.iter().copied().min_by_key(|it| it.1));
                prop_assert_eq!(buckets.check(), Ok(()));
            }
        }
    }
}
