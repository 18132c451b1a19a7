//! `das:recent=auto`: adapts the split to ghost hits, and paces the ageing of counts.
//!
//! The ghosts are the blocks that plain LRU would hold in the whole cache. A miss on one of them was
//! lost to the frequent part, so the recent part grows. A hit on any other block was won by it, so
//! the recent part shrinks. A loop that is too long for LRU makes no ghost hits, and keeps DAS's gain.
//!
//! A ghost hit also counts as a hit in the recent part. Counts are halved in turn, and a frequent
//! block whose count reaches zero is the next victim.

use crate::policy::parts::{GhostList, SlotTable};
use crate::policy::{BlockId, Share, Slot};

const FIRST_RECENT: Share = Share::percent(10);
const LEAST_RECENT: Share = Share::percent(1);

/// Plain LRU could never learn that a frequent part pays, so some of that always stays.
const MOST_RECENT: Share = Share::percent(95);

/// The blocks that a lost hit adds to the recent part, where a won hit takes one. The split so
/// comes to rest only where the frequent part wins this many times what it loses.
const GROWTH: u32 = 2;

/// One count is halved in this many references, so each about once in this many times the capacity.
const AGEING_PACE: u32 = 16;

pub(super) struct Tuner {
    capacity: u32,
    recent_size: u32,
    /// With the references that each has had since it became one.
    ghosts: GhostList<u32>,
    /// The block in each slot, whose ghost must go if it is removed.
    blocks: SlotTable<BlockId>,
    hand: u32,
    until_ageing: u32,
}

impl Tuner {
    pub fn new(capacity: u32) -> Self {
        Self {
            capacity,
            recent_size: FIRST_RECENT.of(capacity).max(1),
            ghosts: GhostList::new(capacity),
            blocks: SlotTable::new(capacity),
            hand: 0,
            until_ageing: AGEING_PACE,
        }
    }

    #[inline]
    pub fn recent_size(&self) -> u32 {
        self.recent_size
    }

    /// Takes a reference to `block`, which is now in `slot`. Returns its count if it was a ghost.
    #[inline]
    pub fn observe(&mut self, slot: Slot, block: BlockId, hit: bool) -> Option<u64> {
        let count = self.ghosts.remove(block);
        self.ghosts.push(block, count.unwrap_or(0).saturating_add(1));
        if !hit {
            self.blocks.set(slot, block);
        }
        match (hit, count) {
            (false, Some(_)) => self.set_recent_size(self.recent_size.saturating_add(GROWTH)),
            (true, None) => self.set_recent_size(self.recent_size - 1),
            _ => {}
        }
        count.map(u64::from)
    }

    /// The slot, of the first `slots`, whose count this reference halves, if any.
    #[inline]
    pub fn due_for_ageing(&mut self, slots: u32) -> Option<Slot> {
        self.until_ageing -= 1;
        if self.until_ageing > 0 {
            return None;
        }
        self.until_ageing = AGEING_PACE;
        self.hand = (self.hand + 1) % slots;
        Some(Slot(self.hand))
    }

    pub fn forget(&mut self, slot: Slot) {
        self.ghosts.remove(self.blocks[slot]);
    }

    pub fn resize(&mut self, capacity: u32) {
        let scaled = u64::from(self.recent_size) * u64::from(capacity) / u64::from(self.capacity);
        self.capacity = capacity;
        self.set_recent_size(scaled as u32);
        self.ghosts.set_limit(capacity);
        self.blocks.reserve(capacity);
    }

    pub fn prefetch(&self, block: BlockId) {
        self.ghosts.prefetch(block);
    }

    pub fn check(&self) -> Result<(), String> {
        self.ghosts.check()
    }

    fn set_recent_size(&mut self, size: u32) {
        let (least, most) = (LEAST_RECENT.of(self.capacity), MOST_RECENT.of(self.capacity));
        self.recent_size = size.clamp(least, most).max(1);
    }
}
