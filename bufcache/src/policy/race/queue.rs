//! The resident blocks of one class, in order of age.
//!
//! The least gain is either at the oldest block, as in LRU, or at a trough: at age zero for a loop,
//! or just after an early burst of reuse. So the order is cut in two lists at the trough, and every
//! block that could be the best victim is at the end of one.

use super::class::{Class, Stamp};
use crate::policy::Slot;
use crate::policy::parts::{Links, List};

/// The most blocks that cross the cut at a time, so a trough that jumps costs no single miss much.
const CROSSINGS: usize = 8;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Entry {
    pub stamp: Stamp,
    is_old: bool,
}

pub(super) type Entries = Links<Entry>;

/// Where in a queue a victim may be.
#[derive(Clone, Copy, Debug)]
pub(super) enum End {
    Oldest,
    AfterTrough,
    BeforeTrough,
}

impl End {
    pub const ALL: [Self; 3] = [Self::Oldest, Self::AfterTrough, Self::BeforeTrough];
}

#[derive(Clone, Debug)]
pub(super) struct Queue {
    young: List,
    old: List,
    /// The age at which a block crosses from young to old.
    pub trough: u64,
}

impl Default for Queue {
    fn default() -> Self {
        Self { young: List::default(), old: List::default(), trough: u64::MAX }
    }
}

impl Queue {
    #[inline]
    pub fn len(&self) -> u32 {
        self.young.len() + self.old.len()
    }

    #[inline]
    pub fn at(&self, end: End) -> Option<Slot> {
        match end {
            End::Oldest => self.old.front().or(self.young.front()),
            End::AfterTrough => self.old.back(),
            End::BeforeTrough => self.young.front(),
        }
    }

    /// Adds `slot` as the newest block.
    #[inline]
    pub fn push(&mut self, entries: &mut Entries, slot: Slot, stamp: Stamp) {
        entries.insert(&mut self.young, slot, Entry { stamp, is_old: false });
    }

    #[inline]
    pub fn unlink(&mut self, entries: &mut Entries, slot: Slot) {
        let list = if entries[slot].is_old { &mut self.old } else { &mut self.young };
        entries.unlink(list, slot);
    }

    /// Moves the cut towards the trough.
    #[inline]
    pub fn settle(&mut self, entries: &mut Entries, now: u64) {
        for _ in 0..CROSSINGS {
            let is_past = |slot: &Slot| entries[*slot].stamp.age(now) >= self.trough;
            if let Some(slot) = self.young.front().filter(is_past) {
                entries.unlink(&mut self.young, slot);
                entries.push_back(&mut self.old, slot);
                entries[slot].is_old = true;
            } else if let Some(slot) = self.old.back().filter(|slot| !is_past(slot)) {
                entries.unlink(&mut self.old, slot);
                entries.push_front(&mut self.young, slot);
                entries[slot].is_old = false;
            } else {
                break;
            }
        }
    }

    pub fn check(&self, entries: &Entries, class: Class) -> Result<(), String> {
        let belongs = |entry: &Entry| entry.stamp.class == class && !entry.stamp.is_vacant();
        entries.check(&self.young, |entry| belongs(entry) && !entry.is_old)?;
        entries.check(&self.old, |entry| belongs(entry) && entry.is_old)
    }
}
