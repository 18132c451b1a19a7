//! `auto`: evicts the block that is expected to earn the fewest hits for the time that it stays.
//!
//! Each reference gives its block a [`Stamp`], with a class. The [`Model`] measures at what ages each
//! class is used again, also among the evicted blocks of the [`History`], and the [`Order`] finds the
//! resident block with the least hit density.
//!
//! Measurements can mislead, so there are three [`Rule`]s, which trust them more or less. A
//! [`Shadow`] for each runs on a [`Sample`] of the blocks, and the [`Judge`] picks the one to follow
//! (after Waldspurger and others, "Cache Modeling and Optimization using Miniature Simulations", ATC
//! 2017). All rules share the same lists, so a change of rule costs nothing and loses nothing.

mod census;
mod history;
mod judge;
mod model;
mod order;
mod rule;
mod runs;
mod sample;
mod scale;
mod shadow;
mod stamp;

use self::census::Census;
use self::history::History;
use self::judge::Judge;
use self::model::Model;
use self::order::Order;
use self::rule::Rule;
use self::runs::Runs;
use self::sample::Sample;
use self::shadow::{Reference, Shadow};
use self::stamp::Stamp;
use super::parts::GhostList;
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Auto>>(
    "auto",
    "Any load: it learns when each kind of block is used again, and falls back on LRU",
    &[],
);

/// Holding on to the first blocks wins the second pass of a loop, and otherwise may cost a miss for
/// each of them. Only a cache of up to this many blocks bets so before there is any evidence.
const LARGEST_BET: u64 = 4096;

/// Evicted blocks remembered, as a multiple of the capacity.
const HISTORY: u32 = 6;
/// Over all shards. More history finds longer loops, and in a small cache it costs next to nothing.
const LEAST_HISTORY: u32 = 8192;

struct Auto {
    order: Order,
    history: History,
    model: Model,
    census: Census,
    runs: Runs,
    trial: Trial,
    /// The stamp of the latest miss.
    incoming: Stamp,
    /// Counts references. The shadows keep the same time, so their ages are true ones.
    now: u64,
    setup: Setup,
}

/// The rules side by side, for one capacity.
struct Trial {
    sample: Sample,
    shadows: [Shadow; Rule::ALL.len()],
    judge: Judge,
    /// The block in each slot that holds a sampled one, since a removal names only the slot.
    sampled: GhostList<BlockId>,
}

impl Trial {
    fn new(setup: &Setup, leader: Rule, now: u64) -> Self {
        let sample = Sample::new(setup);
        let blocks = setup.capacity / sample.group();
        Self {
            sample,
            shadows: Rule::ALL.map(|rule| Shadow::new(blocks, rule)),
            judge: Judge::new(blocks, sample.group(), leader, now),
            sampled: GhostList::new(setup.capacity.min(blocks.saturating_add(blocks / 4))),
        }
    }
}

fn key_of(slot: Slot) -> BlockId {
    BlockId(slot.0.into())
}

fn history_for(setup: &Setup) -> History {
    History::new(setup.capacity.saturating_mul(HISTORY).max(LEAST_HISTORY / setup.parts()))
}

impl Configure for Auto {
    fn configure(setup: &Setup, _: &Settings) -> Self {
        let is_small = u64::from(setup.capacity) * u64::from(setup.parts()) <= LARGEST_BET;
        let rule = if is_small { Rule::Frequency } else { Rule::Density };
        Self {
            order: Order::new(setup.capacity, rule),
            history: history_for(setup),
            model: Model::new(setup),
            census: Census::new(setup.capacity, 0),
            runs: Runs::new(),
            trial: Trial::new(setup, rule, 0),
            incoming: Stamp::default(),
            now: 0,
            setup: *setup,
        }
    }
}

impl Auto {
    #[inline(always)]
    fn tick(&mut self) {
        self.now += 1;
        if self.census.is_due(self.now) {
            self.census.take(&self.order, &self.history, &mut self.model, self.now);
        }
    }

    #[inline(never)]
    fn try_rules(&mut self, block: BlockId, before: Stamp, after: Stamp, is_hit: bool) {
        // A block that is hit twice in a row is no evidence for any rule.
        if is_hit && before.age(self.now) == 1 {
            return;
        }
        let Trial { sample, shadows, judge, .. } = &mut self.trial;
        let reference = Reference { block, place: sample.group_of(block), before, after };
        let hits = shadows.each_mut().map(|shadow| shadow.refer(&reference, &self.model, self.now));
        judge.record(hits, is_hit, self.now);
        self.order.follow(judge.verdict());
    }
}

impl Ranking for Auto {
    #[inline]
    fn on_hit(&mut self, slot: Slot, &Access { block, .. }: &Access) {
        self.tick();
        let before = self.order.stamp(slot);
        let after = self.model.reuse(before, self.now);
        self.order.hit(slot, after);
        if self.trial.sample.holds(block) {
            self.try_rules(block, before, after, true);
        }
    }

    #[inline]
    fn on_miss(&mut self, &Access { block, .. }: &Access) {
        self.tick();
        let (before, place) = (self.history.take(block, self.now), self.trial.sample.rank(block));
        let run = self.runs.extend(place);
        self.incoming = match before.is_vacant() {
            true => Stamp::first(run, self.now),
            false => {
                self.model.count_measurement(before.class());
                self.model.reuse(before, self.now)
            }
        };
        self.model.refresh(self.now);
        self.order.miss(place, before, self.now);
        if self.trial.sample.holds(block) {
            self.try_rules(block, before, self.incoming, false);
        }
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        self.order.take_victim(&self.model, self.now)
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, block: BlockId) {
        self.history.put(block, self.order.vacate(slot), self.now);
        if self.trial.sample.holds(block) {
            self.trial.sampled.remove(key_of(slot));
        }
    }

    fn restore(&mut self, slot: Slot) {
        self.order.restore(slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, access: &Access) {
        self.order.insert(slot, self.incoming);
        if self.trial.sample.holds(access.block) {
            self.trial.sampled.push(key_of(slot), access.block);
        }
    }

    /// The shadows lose the block too, or they would score hits that no rule could have had.
    fn on_remove(&mut self, slot: Slot) {
        self.order.remove(slot);
        if let Some(block) = self.trial.sampled.remove(key_of(slot)) {
            self.trial.shadows.iter_mut().for_each(|shadow| shadow.remove(block));
        }
    }

    /// What won at one size says little about another, so the trial starts again.
    fn resize(&mut self, capacity: u32) {
        if capacity != self.setup.capacity {
            self.setup.capacity = capacity;
            self.order.resize(capacity);
            self.history = history_for(&self.setup);
            self.model.resize(&self.setup, self.now);
            self.census = Census::new(capacity, self.now);
            self.trial = Trial::new(&self.setup, self.trial.judge.leader(), self.now);
        }
    }

    fn check(&self) -> Result<(), String> {
        ensure(self.model.is_sound(), "a hit density is not a positive number")?;
        self.order.check(self.now)?;
        self.trial.sampled.check()?;
        self.trial.shadows.iter().try_for_each(|shadow| shadow.check(self.now))
    }

    fn explain(&self) -> Option<String> {
        Some(self.trial.judge.explain())
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.order.prefetch(slot),
            None => self.history.prefetch(block),
        }
    }
}
