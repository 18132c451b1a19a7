//! LHD (Beckmann, Chen and Cidon, "LHD: Improving Cache Hit Rate by Maximizing Hit Density", NSDI
//! 2018).
//!
//! Blocks are classed by the ages of their last two hits. The ages at which a class is hit and
//! evicted give its hit density: the hits that a block of some age can expect, for the time that it
//! can expect to stay. The victim has the least density among a few blocks drawn by chance and some
//! that were just admitted. A few explorers are spared, so that high ages are measured too.
//!
//! The constants and the start are those of the authors' program, as libCacheSim runs it. Until the
//! first interval ends, density falls with age and is higher for blocks that were hit soon.

use super::parts::{Dice, SlotTable, Urn};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Lhd>>(
    "lhd",
    "Long, steady loads; it learns what blocks of each age are worth, but slowly",
    &[Parameter::new(
        "interval",
        "1048576",
        Range::Integer(1000, u32::MAX),
        "References between two updates of the hit densities",
    )],
);

const CLASSES: usize = 16;
/// Ages are counted in this many steps. A block at the last one leaves first.
const AGES: usize = 20_000;
/// A step is 2 to this power in references to the whole cache, for the first few intervals.
const FIRST_STEP_LOG: u32 = 10;
const INTERVALS_WITH_FIRST_STEP: u32 = 5;
/// After that, the steps cover at least this many times the capacity.
const SPAN: u32 = 100;
/// In the first interval, the density of a new block.
const FIRST_DENSITY: f32 = 17.0;
/// What is left of the counts after an interval.
const DECAY: f32 = 0.9;

/// For this many intervals, fewer blocks are drawn and there are explorers.
const EARLY_INTERVALS: u32 = 50;
const EARLY_DRAWS: u32 = 8;
const DRAWS: u32 = 32;
/// One reference in this many makes an explorer, up to a hundredth of the cache.
const EXPLORE_ONE_IN: u32 = 32;
const ADMISSIONS: usize = 8;

#[derive(Clone, Copy, Default)]
struct Tag {
    time: u64,
    last_hit_age: u16,
    class: u8,
    is_explorer: bool,
}

/// Hits, evictions and hit density. Unlike a struct's, an array's zeros take no memory until used.
type Cell = [f32; 3];
const HITS: usize = 0;
const EVICTIONS: usize = 1;
const DENSITY: usize = 2;

struct Lhd {
    tags: SlotTable<Tag>,
    residents: Urn,
    /// By age, and then by class.
    cells: Vec<[Cell; CLASSES]>,
    /// No later age has been counted.
    oldest: usize,
    step_log: u32,
    /// New blocks that look worse than the usual victim.
    admitted: [Option<Slot>; ADMISSIONS],
    usual_victim: f32,
    explorers: u32,
    capacity: u32,
    dice: Dice,
    now: u64,
    interval: u64,
    intervals: u32,
}

impl Configure for Lhd {
    fn configure(setup: &Setup, settings: &Settings) -> Self {
        Self {
            tags: SlotTable::new(setup.capacity),
            residents: Urn::new(setup.capacity),
            cells: vec![Default::default(); AGES],
            oldest: 0,
            step_log: FIRST_STEP_LOG.saturating_sub(setup.parts().ilog2()),
            admitted: Default::default(),
            usual_victim: 0.0,
            explorers: 0,
            capacity: setup.capacity,
            dice: Dice::default(),
            now: 0,
            interval: (settings.number("interval") as u64).div_ceil(setup.parts().into()),
            intervals: 0,
        }
    }
}

/// The class of a block whose last two hits came at ages that add up to `ages`.
#[inline]
fn class_of(ages: usize) -> u8 {
    (0..CLASSES - 1).find(|doublings| ages << doublings >= AGES).unwrap_or(CLASSES - 1) as u8
}

impl Lhd {
    #[inline]
    fn age(&self, tag: Tag) -> usize {
        ((self.now - tag.time) >> self.step_log).min(AGES as u64 - 1) as usize
    }

    #[inline]
    fn density(&self, slot: Slot) -> f32 {
        let tag = self.tags[slot];
        let density = match self.age(tag) {
            age if age == AGES - 1 => return -1.0,
            age if self.intervals == 0 => (FIRST_DENSITY + f32::from(tag.class)) / (age + 1) as f32,
            age => self.cells[age][usize::from(tag.class)][DENSITY],
        };
        density + f32::from(tag.is_explorer)
    }

    /// Counts the `event` that ends a block's wait, and returns its age.
    #[inline]
    fn count(&mut self, slot: Slot, event: usize) -> usize {
        let tag = self.tags[slot];
        let age = self.age(tag);
        self.cells[age][usize::from(tag.class)][event] += 1.0;
        self.oldest = self.oldest.max(age);
        self.explorers -= u32::from(tag.is_explorer);
        age
    }

    #[inline]
    fn refer(&mut self, slot: Slot, last_hit_age: usize, class: u8) {
        let is_explorer = self.dice.below(EXPLORE_ONE_IN) == 0
            && self.explorers < self.capacity / 100
            && self.intervals < EARLY_INTERVALS;
        self.explorers += u32::from(is_explorer);
        let last_hit_age = last_hit_age as u16;
        self.tags.set(slot, Tag { time: self.now, last_hit_age, class, is_explorer });
        self.now += 1;
        if self.now.is_multiple_of(self.interval) {
            self.reconfigure();
        }
    }

    #[cold]
    fn reconfigure(&mut self) {
        if self.intervals >= INTERVALS_WITH_FIRST_STEP {
            let step = self.capacity.div_ceil(AGES as u32 / SPAN);
            self.rescale(step.next_power_of_two().ilog2());
        }
        self.intervals = self.intervals.saturating_add(1);

        // The hits, the events and the time still to wait, of all that reach an age.
        let mut totals = [(0.0, 0.0, 0.0); CLASSES];
        for cells in self.cells[..=self.oldest].iter_mut().rev() {
            for (cell, (hits, events, lifetime)) in cells.iter_mut().zip(&mut totals) {
                // Rounding to zero keeps a count that is never renewed from going subnormal.
                *cell = cell.map(|count| if count > 1e-6 { count * DECAY } else { 0.0 });
                *hits += cell[HITS];
                *events += cell[HITS] + cell[EVICTIONS];
                *lifetime += *events;
                cell[DENSITY] = if *events > 0.0 { *hits / *lifetime } else { 0.0 };
            }
        }
    }

    /// Moves the counts to steps of another length.
    fn rescale(&mut self, step_log: u32) {
        let old_log = std::mem::replace(&mut self.step_log, step_log);
        if step_log == old_log {
            return;
        }
        let moved = |age: usize| {
            (((((age as u64 + 1) << old_log) - 1) >> step_log).min(AGES as u64 - 1)) as usize
        };
        let old = std::mem::replace(&mut self.cells, vec![Default::default(); AGES]);
        for (age, cells) in old[..=self.oldest].iter().enumerate() {
            let sums = self.cells[moved(age)].as_flattened_mut();
            sums.iter_mut().zip(cells.as_flattened()).for_each(|(sum, count)| *sum += count);
        }
        self.oldest = moved(self.oldest);
    }
}

impl Ranking for Lhd {
    #[inline]
    fn on_hit(&mut self, slot: Slot, _: &Access) {
        let age = self.count(slot, HITS);
        self.refer(slot, age, class_of(age + usize::from(self.tags[slot].last_hit_age)));
    }

    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        let draws = if self.intervals > EARLY_INTERVALS { DRAWS } else { EARLY_DRAWS };
        let mut dice = std::mem::take(&mut self.dice);
        let drawn = (0..draws).filter_map(|_| self.residents.draw(&mut dice));
        let admitted = self.admitted.into_iter().flatten();
        let least = drawn
            .chain(admitted.filter(|&slot| self.residents.contains(slot)))
            .map(|slot| (slot, self.density(slot)))
            .min_by(|a, b| a.1.total_cmp(&b.1));
        self.dice = dice;

        let (slot, density) = least?;
        self.usual_victim = DECAY * self.usual_victim + (1.0 - DECAY) * density;
        self.residents.remove(slot);
        Some(slot)
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, _: BlockId) {
        self.count(slot, EVICTIONS);
        self.admitted = self.admitted.map(|admitted| admitted.filter(|&it| it != slot));
    }

    fn restore(&mut self, slot: Slot) {
        self.residents.insert(slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.residents.insert(slot);
        self.refer(slot, 0, 0);
        if self.density(slot) < self.usual_victim {
            self.admitted.rotate_left(1);
            self.admitted[ADMISSIONS - 1] = Some(slot);
        }
    }

    fn on_remove(&mut self, slot: Slot) {
        self.residents.remove(slot);
        self.explorers -= u32::from(self.tags[slot].is_explorer);
    }

    fn resize(&mut self, capacity: u32) {
        self.capacity = capacity;
        self.tags.reserve(capacity);
        self.residents.reserve(capacity);
    }

    fn check(&self) -> Result<(), String> {
        ensure(self.usual_victim.is_finite(), "a hit density is not a number")?;
        self.residents.check()
    }

    #[inline]
    fn prefetch(&self, _: BlockId, slot: Option<Slot>) {
        if let Some(slot) = slot {
            self.tags.prefetch(slot);
        }
    }
}
