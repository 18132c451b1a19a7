//! History: what a policy remembers of blocks that are no longer resident.
//!
//! An entry costs 24 bytes and its value.

use super::{HashIndex, Links, List, ensure, hash};
use crate::policy::{BlockId, Slot};

#[derive(Clone, Debug, Default)]
pub(super) struct Entry<T> {
    /// In halves, so that a small value is not padded to eight bytes.
    block: [u32; 2],
    pub value: T,
}

impl<T> Entry<T> {
    #[inline]
    pub fn new(block: BlockId, value: T) -> Self {
        Self { block: [block.0 as u32, (block.0 >> 32) as u32], value }
    }

    #[inline]
    pub fn block(&self) -> BlockId {
        BlockId(u64::from(self.block[0]) | u64::from(self.block[1]) << 32)
    }
}

/// Entries that are found by block, each in one of the caller's lists. Their slots are the slab's
/// own and have nothing to do with frames.
#[derive(Debug)]
pub(crate) struct BlockSlab<T> {
    entries: Links<Entry<T>>,
    index: HashIndex<4>,
    free: Vec<Slot>,
    limit: u32,
}

impl<T: Copy + Default> BlockSlab<T> {
    /// A slab that is expected to reach `limit` entries.
    pub fn new(limit: u32) -> Self {
        let (entries, index) = (Links::new(limit), HashIndex::new(limit));
        Self { entries, index, free: Vec::new(), limit }
    }

    pub fn set_limit(&mut self, limit: u32) {
        self.limit = limit;
        self.entries.reserve(limit);
    }

    #[inline]
    pub fn prefetch(&self, block: BlockId) {
        self.index.prefetch(hash(block));
    }

    #[inline(always)]
    pub fn find(&self, block: BlockId) -> Option<Slot> {
        self.index.find(hash(block), |entry| self.entries[entry].block() == block)
    }

    #[inline]
    pub fn value(&self, entry: Slot) -> T {
        self.entries[entry].value
    }

    /// Adds `block`, which must be absent, at the back of `list`.
    #[inline(always)]
    pub fn push(&mut self, list: &mut List, block: BlockId, value: T) {
        if self.index.is_full() {
            self.index.grow(self.limit, |entry| self.entries[entry].block());
        }
        let entry = self.free.pop().unwrap_or(Slot(self.entries.end()));
        self.entries.insert(list, entry, Entry::new(block, value));
        self.index.insert(hash(block), entry);
    }

    /// Drops `entry`, which must be in `list`.
    #[inline(always)]
    pub fn remove(&mut self, list: &mut List, entry: Slot) -> (BlockId, T) {
        let (block, value) = (self.entries[entry].block(), self.value(entry));
        self.index.remove(hash(block), entry);
        self.entries.unlink(list, entry);
        self.free.push(entry);
        (block, value)
    }

    /// Drops the oldest entry of `list`.
    #[inline(always)]
    pub fn pop(&mut self, list: &mut List) -> Option<(BlockId, T)> {
        let oldest = self.remove(list, list.front()?);
        if let Some(next) = list.front() {
            self.prefetch(self.entries[next].block());
            self.entries.next(next).into_iter().for_each(|later| self.entries.prefetch(later));
        }
        Some(oldest)
    }

    /// Checks that `lists` hold all the entries, and that the index finds each.
    pub fn check(&self, lists: &[&List]) -> Result<(), String> {
        for list in lists {
            self.entries.check(list, |_| true)?;
            let found = |entry| self.find(self.entries[entry].block()) == Some(entry);
            ensure(self.entries.iter(list).all(found), "a ghost is lost or is there twice")?;
        }
        let listed: u32 = lists.iter().map(|list| list.len()).sum();
        ensure(listed == self.index.len(), "a ghost is in no list")
    }
}

/// At most `limit` blocks with a value each, in order of arrival. The oldest is dropped first.
#[derive(Debug)]
pub(crate) struct GhostList<T = ()> {
    slab: BlockSlab<T>,
    order: List,
}

impl<T: Copy + Default> GhostList<T> {
    pub fn new(limit: u32) -> Self {
        Self { slab: BlockSlab::new(limit), order: List::default() }
    }

    /// Changes the limit, and drops the oldest entries beyond it.
    pub fn set_limit(&mut self, limit: u32) {
        self.slab.set_limit(limit);
        while self.len() > limit {
            self.pop();
        }
    }

    #[inline]
    pub fn len(&self) -> u32 {
        self.order.len()
    }

    /// Starts to load what a search for `block` will read.
    #[inline]
    pub fn prefetch(&self, block: BlockId) {
        self.slab.prefetch(block);
    }

    /// The value of the oldest entry.
    #[inline]
    pub fn oldest(&self) -> Option<T> {
        self.order.front().map(|entry| self.slab.value(entry))
    }

    /// Remembers `block`, which must be absent. Returns the entry that the limit pushed out.
    #[inline]
    pub fn push(&mut self, block: BlockId, value: T) -> Option<(BlockId, T)> {
        if self.slab.limit == 0 {
            return Some((block, value));
        }
        let dropped = if self.len() == self.slab.limit { self.pop() } else { None };
        self.slab.push(&mut self.order, block, value);
        dropped
    }

    /// Forgets `block`, and returns its value if it was there.
    #[inline]
    pub fn remove(&mut self, block: BlockId) -> Option<T> {
        let entry = self.slab.find(block)?;
        Some(self.slab.remove(&mut self.order, entry).1)
    }

    /// Forgets the oldest entry.
    #[inline]
    pub fn pop(&mut self) -> Option<(BlockId, T)> {
        self.slab.pop(&mut self.order)
    }

    pub fn check(&self) -> Result<(), String> {
        ensure(self.len() <= self.slab.limit, "the history is over its limit")?;
        self.slab.check(&[&self.order])
    }
}
