//! A history without links, for when memory counts most: an entry costs 16 bytes and its value.

use std::collections::VecDeque;

use super::ghosts::Entry;
use super::table::reservable;
use super::{HashIndex, ensure, hash};
use crate::policy::{BlockId, Slot};

/// How many evictions ahead the bucket of an old entry is loaded.
const LOOKAHEAD: usize = 4;

/// The blocks of the last `limit` pushes, with a value each. Unlike in a
/// [`GhostList`](super::GhostList), a removed block's room is free only once it is the oldest.
#[derive(Debug)]
pub(crate) struct GhostLog<T> {
    entries: VecDeque<Entry<T>>,
    /// The serial numbers of the entries that were not removed.
    index: HashIndex<4>,
    /// The serial number of the oldest entry. They wrap around.
    first: u32,
    limit: u32,
}

impl<T: Copy> GhostLog<T> {
    pub fn new(limit: u32) -> Self {
        Self { entries: VecDeque::new(), index: HashIndex::new(limit), first: 0, limit }
    }

    /// Changes the limit, drops the oldest entries beyond it, and makes room for `expected`.
    pub fn set_limit(&mut self, limit: u32, expected: u32) {
        self.limit = limit;
        while self.entries.len() > limit as usize {
            self.pop();
        }
        let room = reservable::<Entry<T>>(expected.min(limit));
        // A ring touches all its room in time, so it must not keep more than it needs.
        self.entries.shrink_to(room);
        let _ = self.entries.try_reserve_exact(room.saturating_sub(self.entries.len()));
    }

    /// Starts to load what a search for `block` will read.
    #[inline]
    pub fn prefetch(&self, block: BlockId) {
        self.index.prefetch(hash(block));
    }

    /// The value of the oldest entry, which may have been removed.
    #[inline]
    pub fn oldest(&self) -> Option<T> {
        self.entries.front().map(|entry| entry.value)
    }

    /// Remembers `block`, which must be absent.
    #[inline]
    pub fn push(&mut self, block: BlockId, value: T) {
        if self.entries.len() == self.limit as usize && !self.pop() {
            return;
        }
        if self.index.is_full() {
            let block_of = |serial: Slot| self.entries[offset(self.first, serial)].block();
            self.index.grow(self.limit, block_of);
        }
        self.index.insert(hash(block), Slot(self.first.wrapping_add(self.entries.len() as u32)));
        self.entries.push_back(Entry::new(block, value));
    }

    /// Forgets `block`, and returns its value if it was there.
    #[inline]
    pub fn remove(&mut self, block: BlockId) -> Option<T> {
        let entry = |serial| &self.entries[offset(self.first, serial)];
        let serial = self.index.find(hash(block), |serial| entry(serial).block() == block)?;
        self.index.remove(hash(block), serial);
        Some(entry(serial).value)
    }

    /// Drops the oldest entry, and returns whether there was one.
    #[inline]
    pub fn pop(&mut self) -> bool {
        let Some(oldest) = self.entries.pop_front() else { return false };
        let (hash, serial) = (hash(oldest.block()), Slot(self.first));
        if self.index.find(hash, |found| found == serial).is_some() {
            self.index.remove(hash, serial);
        }
        self.first = self.first.wrapping_add(1);
        if let Some(soon) = self.entries.get(LOOKAHEAD) {
            self.prefetch(soon.block());
        }
        true
    }

    pub fn check(&self) -> Result<(), String> {
        ensure(self.entries.len() <= self.limit as usize, "the history is over its limit")?;
        let is_logged = |serial| offset(self.first, serial) < self.entries.len();
        ensure(self.index.slots().all(is_logged), "a dropped ghost is still in the index")
    }
}

#[inline]
fn offset(first: u32, serial: Slot) -> usize {
    serial.0.wrapping_sub(first) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_pushes_are_found_when_serial_numbers_wrap_and_the_index_grows() {
        let mut log = GhostLog::new(10_000);
        log.first = u32::MAX - 3000;
        for block in 0..25_000 {
            log.push(BlockId(block), block);
            if block % 3 == 0 {
                assert_eq!(log.remove(BlockId(block)), Some(block));
            }
        }
        log.check().unwrap();
        for block in 0..25_000 {
            let is_kept = block >= 15_000 && block % 3 != 0;
            assert_eq!(log.remove(BlockId(block)), is_kept.then_some(block));
        }
    }
}
