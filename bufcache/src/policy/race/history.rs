//! The ghosts: the stamps of the blocks that were evicted last.
//!
//! They lie in a ring, not in a linked list, so that they can be sampled by position.

use super::class::Stamp;
use crate::policy::parts::{HashIndex, SlotTable, ensure, hash};
use crate::policy::{BlockId, Slot};

pub(super) struct History {
    /// A block that came back leaves a vacant stamp.
    ring: SlotTable<(BlockId, Stamp)>,
    index: HashIndex<4>,
    limit: u32,
    next: u32,
}

impl History {
    /// A history of the last `limit` evictions, at least one.
    pub fn new(limit: u32) -> Self {
        Self { ring: SlotTable::new(limit), index: HashIndex::new(limit), limit, next: 0 }
    }

    /// Changes the limit, and drops the oldest ghosts beyond it.
    pub fn set_limit(&mut self, limit: u32) {
        if limit == self.limit {
            return;
        }
        let old = std::mem::replace(self, Self::new(limit));
        for position in (old.next..old.positions()).chain(0..old.next) {
            let (block, stamp) = old.ring[Slot(position)];
            if !stamp.is_vacant() {
                self.push(block, stamp);
            }
        }
    }

    #[inline]
    pub fn positions(&self) -> u32 {
        self.ring.end()
    }

    /// The stamp at `position`, which may be vacant.
    #[inline]
    pub fn at(&self, position: u32) -> Stamp {
        self.ring[Slot(position)].1
    }

    #[inline]
    pub fn prefetch(&self, block: BlockId) {
        self.index.prefetch(hash(block));
    }

    /// Remembers `block`, which must be absent, in place of the oldest ghost.
    #[inline]
    pub fn push(&mut self, block: BlockId, stamp: Stamp) {
        let position = Slot(self.next);
        if let Some(&(oldest, stamp)) = self.ring.get(position)
            && !stamp.is_vacant()
        {
            self.index.remove(hash(oldest), position);
        }
        if self.index.is_full() {
            self.index.grow(self.limit, |position| self.ring[position].0);
        }
        self.ring.set(position, (block, stamp));
        self.index.insert(hash(block), position);

        self.next = if self.next + 1 == self.limit { 0 } else { self.next + 1 };
        if let Some(&(oldest, _)) = self.ring.get(Slot(self.next)) {
            self.prefetch(oldest);
        }
    }

    /// Forgets `block`, and returns its stamp, which is vacant if it was no ghost.
    #[inline]
    pub fn take(&mut self, block: BlockId) -> Stamp {
        let Some(position) = self.find(block) else { return Stamp::default() };
        self.index.remove(hash(block), position);
        std::mem::take(&mut self.ring[position].1)
    }

    pub fn check(&self) -> Result<(), String> {
        ensure(self.positions() <= self.limit, "the history is over its limit")?;
        let mut ghosts = 0;
        for position in (0..self.positions()).filter(|&position| !self.at(position).is_vacant()) {
            let found = self.find(self.ring[Slot(position)].0);
            ensure(found == Some(Slot(position)), "a ghost is lost or is there twice")?;
            ghosts += 1;
        }
        ensure(ghosts == self.index.len(), "the index holds a vacant ghost")
    }

    #[inline]
    fn find(&self, block: BlockId) -> Option<Slot> {
        self.index.find(hash(block), |position| self.ring[position].0 == block)
    }
}
