//! The resident blocks: for each class a list in order of age, under a rule that can change at any
//! time.
//!
//! A class's least density is at its oldest block, as in LRU; at its newest, as in a loop; or at a
//! trough between, after an early burst of reuse. So each list is cut in two at its trough, and
//! every block that could be the best victim is at the end of a list.

use super::model::Model;
use super::rule::Rule;
use super::stamp::{Class, Stamp};
use crate::policy::Slot;
use crate::policy::parts::{Links, List, ensure};

/// The most blocks that cross a cut at a time, so a trough that jumps costs no single miss much.
const CROSSINGS: usize = 64;

const YOUNG: usize = 0;
const OLD: usize = 1;

/// Where in a class a victim may be.
#[derive(Clone, Copy)]
enum End {
    Oldest,
    AfterTrough,
    Newest,
}

/// Victims that come from one place, without a new comparison of all classes.
#[derive(Clone, Copy)]
struct Streak {
    class: Class,
    end: End,
    length: u32,
    /// The density of the best victim elsewhere, when the streak began.
    runner_up: f32,
}

/// The latest miss.
#[derive(Clone, Copy, Default)]
struct Miss {
    place: u64,
    /// The age that its block had reached, if the block was known.
    age: Option<u64>,
    /// It belongs to a run that is going back over its own steps.
    retraces: bool,
}

pub(super) struct Order {
    blocks: Links<Stamp>,
    lists: [[List; 2]; Class::COUNT],
    /// A bit for each class that may have blocks.
    occupied: u64,
    rule: Rule,
    streak: Option<Streak>,
    /// A streak lasts for the first length, and up to the second while it beats the runner-up.
    streak_lengths: (u32, u32),
    miss: Miss,
    /// The block that came in last, while it is in a list.
    newcomer: Option<Slot>,
}

impl Order {
    pub fn new(capacity: u32, rule: Rule) -> Self {
        let mut order = Self {
            blocks: Links::new(0),
            lists: [Default::default(); Class::COUNT],
            occupied: 0,
            rule,
            streak: None,
            streak_lengths: (0, 0),
            miss: Miss::default(),
            newcomer: None,
        };
        order.resize(capacity);
        order
    }

    pub fn resize(&mut self, capacity: u32) {
        self.blocks.reserve(capacity);
        self.streak_lengths = ((capacity / 256).min(32), (capacity / 128).min(256));
    }

    #[inline]
    pub fn follow(&mut self, rule: Rule) {
        if rule != self.rule {
            (self.rule, self.streak) = (rule, None);
        }
    }

    /// One more than the highest slot that was ever filled.
    #[inline]
    pub fn slots(&self) -> u32 {
        self.blocks.end()
    }

    /// Vacant if the slot is empty.
    #[inline]
    pub fn stamp(&self, slot: Slot) -> Stamp {
        self.blocks.get(slot).copied().unwrap_or_default()
    }

    #[inline(always)]
    pub fn hit(&mut self, slot: Slot, stamp: Stamp) {
        self.unlink(slot);
        self.push(slot, stamp);
    }

    /// A miss on a block that was stamped `before`. Neighbours have consecutive places.
    #[inline]
    pub fn miss(&mut self, place: u64, before: Stamp, now: u64) {
        let age = (!before.is_vacant()).then(|| before.age(now));
        let is_older = self.miss.age.is_some() && age > self.miss.age.map(|age| age + 1);
        let retraces = is_older && place.abs_diff(self.miss.place) == 1;
        self.miss = Miss { place, age, retraces };
    }

    #[inline]
    pub fn insert(&mut self, slot: Slot, stamp: Stamp) {
        self.push(slot, stamp);
        self.newcomer = Some(slot);
    }

    /// Takes the victim out of its list. It keeps its stamp until it is [vacated](Self::vacate).
    #[inline]
    pub fn take_victim(&mut self, model: &Model, now: u64) -> Option<Slot> {
        let mut victim = self.next_of_streak(model, now).or_else(|| self.least(model, now))?;
        // A reader that has turned back is about to reach the older blocks.
        if self.miss.retraces && Some(self.blocks[victim].age(now)) > self.miss.age {
            victim = self.newcomer.unwrap_or(victim);
        }
        self.take(victim);
        Some(victim)
    }

    /// The block's place does not matter, since it is about to move again.
    pub fn restore(&mut self, slot: Slot) {
        self.blocks[slot].set_old(false);
        self.push(slot, self.blocks[slot]);
    }

    /// Empties a slot that is in no list, and returns its stamp.
    #[inline]
    pub fn vacate(&mut self, slot: Slot) -> Stamp {
        std::mem::take(&mut self.blocks[slot])
    }

    pub fn remove(&mut self, slot: Slot) {
        self.take(slot);
        self.vacate(slot);
    }

    pub fn len(&self) -> u32 {
        self.lists.iter().flatten().map(List::len).sum()
    }

    pub fn check(&self, now: u64) -> Result<(), String> {
        self.lists.iter().enumerate().try_for_each(|(class, [young, old])| {
            let belongs = |stamp: &Stamp| stamp.class().index() == class && !stamp.is_vacant();
            self.blocks.check(young, |stamp| belongs(stamp) && !stamp.is_old())?;
            self.blocks.check(old, |stamp| belongs(stamp) && stamp.is_old())?;
            let is_empty = young.is_empty() && old.is_empty();
            ensure(is_empty || self.occupied >> class & 1 == 1, "a class is overlooked")?;
            let slots = self.blocks.iter(old).chain(self.blocks.iter(young));
            let ages = slots.map(|slot| self.blocks[slot].age(now));
            ensure(ages.is_sorted_by(|a, b| a >= b), "a class is out of order")
        })
    }

    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        self.blocks.prefetch(slot);
    }

    #[inline(always)]
    fn push(&mut self, slot: Slot, stamp: Stamp) {
        self.occupied |= 1 << stamp.class().0;
        self.blocks.insert(&mut self.lists[stamp.class().index()][YOUNG], slot, stamp);
    }

    #[inline(always)]
    fn unlink(&mut self, slot: Slot) {
        let stamp = self.blocks[slot];
        let list = &mut self.lists[stamp.class().index()][usize::from(stamp.is_old())];
        self.blocks.unlink(list, slot);
    }

    #[inline]
    fn take(&mut self, slot: Slot) {
        self.unlink(slot);
        self.newcomer.take_if(|newcomer| *newcomer == slot);
    }

    /// The block at one end of a class, and its density.
    #[inline(always)]
    fn candidate(&self, class: Class, end: End, model: &Model, now: u64) -> Option<(Slot, f32)> {
        let lists = &self.lists[class.index()];
        let slot = match end {
            End::Oldest => lists[OLD].front().or(lists[YOUNG].front()),
            End::AfterTrough => lists[OLD].back(),
            End::Newest => lists[YOUNG].back(),
        }?;
        let age = self.blocks[slot].age(now);
        Some(match self.rule {
            Rule::Recency => (slot, -model.scale.units(age)),
            rule => (slot, model.curve(class, rule).densities[model.scale.band(age)]),
        })
    }

    #[inline]
    fn next_of_streak(&mut self, model: &Model, now: u64) -> Option<Slot> {
        let streak = self.streak.as_mut().filter(|streak| streak.length < self.streak_lengths.1)?;
        streak.length += 1;
        let Streak { class, end, length, runner_up } = *streak;
        if matches!(end, End::AfterTrough) {
            self.move_cut(class, model, now);
        }
        let (slot, density) = self.candidate(class, end, model, now)?;
        (length <= self.streak_lengths.0 || density <= runner_up).then_some(slot)
    }

    /// The block with the least density among the ends of all lists. It starts a streak.
    fn least(&mut self, model: &Model, now: u64) -> Option<Slot> {
        let (mut best, mut least, mut runner_up) = (None, f32::INFINITY, f32::INFINITY);
        let mut classes = self.occupied;
        while classes != 0 {
            let class = Class(classes.trailing_zeros() as u8);
            classes &= classes - 1;
            if self.lists[class.index()].iter().all(List::is_empty) {
                self.occupied &= !(1 << class.0);
                continue;
            }
            self.move_cut(class, model, now);
            for end in [End::Oldest, End::AfterTrough, End::Newest] {
                let Some((slot, density)) = self.candidate(class, end, model, now) else {
                    continue;
                };
                if density < least {
                    (best, least, runner_up) = (Some((slot, class, end)), density, least);
                } else if density < runner_up && best.is_some_and(|best| best.0 != slot) {
                    runner_up = density;
                }
            }
        }
        let (slot, class, end) = best?;
        self.streak = Some(Streak { class, end, length: 0, runner_up });
        Some(slot)
    }

    /// Moves the cut of a class towards its trough, if it has one.
    #[inline]
    fn move_cut(&mut self, class: Class, model: &Model, now: u64) {
        if self.rule == Rule::Recency || model.curve(class, self.rule).trough == 0 {
            return;
        }
        let trough = model.curve(class, self.rule).trough;
        let (blocks, [young, old]) = (&mut self.blocks, &mut self.lists[class.index()]);
        for _ in 0..CROSSINGS {
            let is_past = |slot: &Slot| blocks[*slot].age(now) >= trough;
            if let Some(slot) = young.front().filter(is_past) {
                blocks.unlink(young, slot);
                blocks.push_back(old, slot);
                blocks[slot].set_old(true);
            } else if let Some(slot) = old.back().filter(|slot| !is_past(slot)) {
                blocks.unlink(old, slot);
                blocks.push_front(young, slot);
                blocks[slot].set_old(false);
            } else {
                break;
            }
        }
    }
}
