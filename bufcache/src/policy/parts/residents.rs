//! A set of blocks, each with a dense slot: the frame table of a simulated cache.

use super::{HashIndex, SlotTable, hash};
use crate::policy::{BlockId, Slot};

#[derive(Debug)]
pub(crate) struct Residents {
    blocks: SlotTable<BlockId>,
    /// Sparser than a policy's history, since here speed counts for more than memory.
    index: HashIndex<2>,
    free: Vec<Slot>,
    capacity: u32,
}

impl Residents {
    pub fn new(capacity: u32) -> Self {
        let (blocks, index) = (SlotTable::new(capacity), HashIndex::new(capacity));
        Self { blocks, index, free: Vec::new(), capacity }
    }

    #[inline]
    pub fn len(&self) -> u32 {
        self.index.len()
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.len() == self.capacity
    }

    #[inline]
    pub fn block(&self, slot: Slot) -> BlockId {
        self.blocks[slot]
    }

    #[inline(always)]
    pub fn find(&self, block: BlockId) -> Option<Slot> {
        self.index.find(hash(block), |slot| self.blocks[slot] == block)
    }

    /// The first step of a look-up ahead of time: starts to load the block's bucket.
    #[inline]
    pub fn prefetch(&self, block: BlockId) {
        self.index.prefetch(hash(block));
    }

    /// The second step: the block's likely slot, whose key starts to load.
    #[inline]
    pub fn guess(&self, block: BlockId) -> Option<Slot> {
        self.index.guess(hash(block)).inspect(|&slot| self.blocks.prefetch(slot))
    }

    /// Adds an absent block to a set that is not full.
    pub fn insert(&mut self, block: BlockId) -> Slot {
        if self.index.is_full() {
            self.index.grow(self.capacity, |slot| self.blocks[slot]);
        }
        let slot = self.free.pop().unwrap_or(Slot(self.blocks.end()));
        self.blocks.set(slot, block);
        self.index.insert(hash(block), slot);
        slot
    }

    /// Puts an absent block in the place of the one in `slot`, and returns that one.
    #[inline(always)]
    pub fn replace(&mut self, slot: Slot, block: BlockId) -> BlockId {
        let old = std::mem::replace(&mut self.blocks[slot], block);
        self.index.remove(hash(old), slot);
        self.index.insert(hash(block), slot);
        old
    }

    pub fn remove(&mut self, slot: Slot) {
        self.index.remove(hash(self.blocks[slot]), slot);
        self.free.push(slot);
    }

    /// The slots of those of `count` blocks from `first` that are in the set, in order of block.
    /// It costs by the range or by the set, whichever is smaller.
    pub fn within(&self, first: BlockId, count: u64) -> Vec<Slot> {
        if count <= u64::from(self.blocks.end()) {
            let blocks = (0..count).map_while(|offset| first.0.checked_add(offset));
            return blocks.filter_map(|block| self.find(BlockId(block))).collect();
        }
        let is_within = |block: BlockId| block >= first && block.0 - first.0 < count;
        let mut slots: Vec<_> = (0..self.blocks.end())
            .map(Slot)
            .filter(|&slot| is_within(self.blocks[slot]))
            .filter(|&slot| self.find(self.blocks[slot]) == Some(slot))
            .collect();
        slots.sort_unstable_by_key(|&slot| self.blocks[slot]);
        slots
    }
}
