//! DAS (Danappa, "DAS Page Replacement Algorithm", University of Texas at Arlington, 2020): a small
//! recent part in LRU order guards a frequent part.
//!
//! A block enters the recent part. While the frequent part has room, a block moves there when it is
//! hit or reaches the bottom. After that, only a hit that lifts its count strictly above the least
//! count there gets it in, and the two swap. Victims leave from the bottom of the recent part.
//!
//! The thesis leaves a self-tuning split as future work. `recent=auto` is ours: see [`tuner`].

mod tuner;

use super::parts::{FrequencyBuckets, Links, List};
use super::prelude::*;
use tuner::Tuner;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Das>>(
    "das",
    "Loops and steady popularity; with recent=auto also working sets that drift",
    &[Parameter::new("recent", "10%", Range::Percent(0.0, 100.0), "The share kept in LRU order")
        .or(&["auto"])],
);

#[derive(Clone, Copy, Debug, Default)]
struct Entry {
    /// Out of date while the block is in the frequent part, whose buckets keep the count.
    count: u64,
    is_frequent: bool,
}

enum Split {
    Fixed(Share),
    Tuned(Box<Tuner>),
}

struct Das {
    entries: Links<Entry>,
    /// The bottom is at the front.
    recent: List,
    frequent: FrequencyBuckets,
    capacity: u32,
    split: Split,
}

impl Das {
    #[inline]
    fn recent_size(&self) -> u32 {
        match &self.split {
            Split::Fixed(share) => share.of(self.capacity).max(1),
            Split::Tuned(tuner) => tuner.recent_size(),
        }
    }

    #[inline]
    fn frequent_size(&self) -> u32 {
        self.capacity - self.recent_size()
    }

    #[inline]
    fn frequent_has_room(&self) -> bool {
        self.frequent.len() < self.frequent_size()
    }

    #[inline]
    fn promote(&mut self, slot: Slot) {
        self.entries.unlink(&mut self.recent, slot);
        self.entries[slot].is_frequent = true;
        self.frequent.insert(slot, self.entries[slot].count);
    }

    /// Takes `slot` out of the frequent part, and leaves it in neither.
    #[inline]
    fn demote(&mut self, slot: Slot) {
        self.entries[slot] = Entry { count: self.frequent.remove(slot), is_frequent: false };
    }

    #[inline]
    fn hit_recent(&mut self, slot: Slot) {
        self.entries[slot].count += 1;
        if self.frequent_has_room() {
            self.promote(slot);
        } else if let Some((least, count)) = self.frequent.least()
            && self.entries[slot].count > count
        {
            self.demote(least);
            self.promote(slot);
            self.entries.push_back(&mut self.recent, least);
        } else {
            self.entries.move_to_back(&mut self.recent, slot);
        }
    }

    /// Tells the tuner of a reference, and halves the count whose turn it is.
    #[inline]
    fn tune(&mut self, slot: Slot, block: BlockId, hit: bool) -> Option<u64> {
        let Split::Tuned(tuner) = &mut self.split else { return None };
        if let Some(due) = tuner.due_for_ageing(self.entries.end()) {
            if self.entries[due].is_frequent {
                let count = self.frequent.remove(due);
                self.frequent.insert(due, count / 2);
            } else {
                self.entries[due].count = self.entries[due].count.div_ceil(2);
            }
        }
        tuner.observe(slot, block, hit)
    }
}

impl Configure for Das {
    fn configure(setup: &Setup, settings: &Settings) -> Self {
        Self {
            entries: Links::new(setup.capacity),
            recent: List::default(),
            frequent: FrequencyBuckets::new(setup.capacity),
            capacity: setup.capacity,
            split: match settings.word("recent") {
                Some(_) => Split::Tuned(Box::new(Tuner::new(setup.capacity))),
                None => Split::Fixed(settings.share("recent")),
            },
        }
    }
}

impl Ranking for Das {
    #[inline]
    fn on_hit(&mut self, slot: Slot, access: &Access) {
        self.tune(slot, access.block, true);
        if self.entries[slot].is_frequent {
            self.frequent.increment(slot);
        } else {
            self.hit_recent(slot);
        }
    }

    /// With a fixed split and capacity, and no busy frames, this is always the bottom recent block.
    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        let must_give = self.recent.is_empty() || self.frequent.len() > self.frequent_size();
        match self.frequent.least() {
            Some((least, count)) if must_give || count == 0 => {
                self.demote(least);
                Some(least)
            }
            _ => self.entries.pop_front(&mut self.recent),
        }
    }

    fn restore(&mut self, slot: Slot) {
        self.entries.push_front(&mut self.recent, slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, access: &Access) {
        // A second move works off the excess when the recent part has been made smaller.
        for _ in 0..2 {
            if self.recent.len() >= self.recent_size()
                && self.frequent_has_room()
                && let Some(bottom) = self.recent.front()
            {
                self.promote(bottom);
            }
        }
        self.entries.insert(&mut self.recent, slot, Entry { count: 1, is_frequent: false });

        if let Some(count) = self.tune(slot, access.block, false) {
            self.entries[slot].count = count;
            self.hit_recent(slot);
        }
    }

    fn on_remove(&mut self, slot: Slot) {
        if self.entries[slot].is_frequent {
            self.demote(slot);
        } else {
            self.entries.unlink(&mut self.recent, slot);
        }
        if let Split::Tuned(tuner) = &mut self.split {
            tuner.forget(slot);
        }
    }

    fn resize(&mut self, capacity: u32) {
        self.capacity = capacity;
        self.entries.reserve(capacity);
        self.frequent.reserve(capacity);
        if let Split::Tuned(tuner) = &mut self.split {
            tuner.resize(capacity);
        }
    }

    fn check(&self) -> Result<(), String> {
        self.entries.check(&self.recent, |entry| !entry.is_frequent)?;
        self.frequent.check()?;
        let marked = (0..self.entries.end()).filter(|&slot| self.entries[Slot(slot)].is_frequent);
        ensure(marked.count() == self.frequent.len() as usize, "a frequent block is lost")?;
        ensure((1..=self.capacity).contains(&self.recent_size()), "the split is out of range")?;
        match &self.split {
            Split::Fixed(_) => Ok(()),
            Split::Tuned(tuner) => tuner.check(),
        }
    }

    fn prefetch(&self, block: BlockId, _: Option<Slot>) {
        if let Split::Tuned(tuner) = &self.split {
            tuner.prefetch(block);
        }
    }
}
