//! `auto`: one replacement order whose rule is chosen by miniature simulations (after Waldspurger
//! and others, "Cache Modeling and Optimization using Miniature Simulations", ATC 2017).
//!
//! The [`Order`] can follow any of four [`Rule`]s, and keeps the same lists and history under each,
//! so a change of rule costs nothing and loses nothing. A [`Shadow`] for each rule runs on a
//! [`Sample`] of the blocks, and the [`Judge`] follows the one that has lately hit most, unless the
//! cache itself falls behind LRU.
//!
//! A frame costs 16 bytes, its history 32, and the shadows of a large cache at most 5 more.

mod history;
mod judge;
mod order;
mod rule;
mod sample;
mod shadow;

use self::judge::Judge;
use self::order::Order;
use self::rule::Rule;
use self::sample::Sample;
use self::shadow::Shadow;
use super::parts::GhostList;
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Auto>>(
    "auto",
    "Any load: it tries four rules on a sample of the blocks, and follows the best",
    &[],
);

/// Holding on to the first blocks wins the second pass of a loop, and otherwise may cost a miss for
/// each of them. Only a cache of up to this many blocks bets so before there is any evidence.
const LARGEST_BET: u64 = 4096;

struct Auto {
    order: Order,
    trial: Trial,
    /// Counts references. The shadows keep the same time, so their ages are true ones.
    now: u64,
    setup: Setup,
}

/// The rules side by side, for one capacity.
struct Trial {
    sample: Sample,
    shadows: [Shadow; Rule::ALL.len()],
    judge: Judge,
    /// The last sampled reference: its block and time.
    latest: Option<(BlockId, u64)>,
    /// The block in each slot that holds a sampled one, since a removal names only the slot.
    sampled: GhostList<BlockId>,
}

impl Trial {
    fn new(setup: &Setup, leader: Rule, now: u64) -> Self {
        let sample = Sample::new(setup);
        let blocks = setup.capacity / sample.group();
        Self {
            sample,
            shadows: Rule::ALL.map(|rule| Shadow::new(setup, sample.group(), rule)),
            judge: Judge::new(blocks, sample.group(), leader, now),
            latest: None,
            sampled: GhostList::new(setup.capacity.min(blocks.saturating_add(blocks / 4))),
        }
    }
}

fn key_of(slot: Slot) -> BlockId {
    BlockId(slot.0.into())
}

impl Configure for Auto {
    fn configure(setup: &Setup, _: &Settings) -> Self {
        let is_small = u64::from(setup.capacity) * u64::from(setup.parts()) <= LARGEST_BET;
        let rule = if is_small { Rule::Frequency } else { Rule::Recency };
        let (order, trial) = (Order::new(setup, 1, rule), Trial::new(setup, rule, 0));
        Self { order, trial, now: 0, setup: *setup }
    }
}

impl Auto {
    #[inline]
    fn observe(&mut self, block: BlockId, is_hit: bool) {
        self.now += 1;
        if self.trial.sample.holds(block) {
            self.try_rules(block, is_hit);
        }
    }

    #[inline(never)]
    fn try_rules(&mut self, block: BlockId, is_hit: bool) {
        let Trial { sample, shadows, judge, latest, .. } = &mut self.trial;
        // A block that is hit twice in a row is no evidence for any rule.
        if latest.replace((block, self.now)) == Some((block, self.now - 1)) && is_hit {
            return;
        }
        let place = sample.group_of(block);
        let hits = shadows.each_mut().map(|shadow| shadow.refer(block, place, self.now));
        judge.record(hits, is_hit, self.now);
        self.order.follow(judge.verdict());
    }
}

impl Ranking for Auto {
    #[inline]
    fn on_hit(&mut self, slot: Slot, access: &Access) {
        self.observe(access.block, true);
        self.order.hit(slot, self.now);
    }

    #[inline]
    fn on_miss(&mut self, access: &Access) {
        self.observe(access.block, false);
        self.order.miss(access.block, access.block.0, self.now);
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        self.order.take_victim(self.now)
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, block: BlockId) {
        self.order.remember(slot, block, self.now);
        if self.trial.sample.holds(block) {
            self.trial.sampled.remove(key_of(slot));
        }
    }

    fn restore(&mut self, slot: Slot) {
        self.order.restore(slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, access: &Access) {
        self.order.insert(slot, self.now);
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
            self.order.resize(&self.setup, 1);
            self.trial = Trial::new(&self.setup, self.trial.judge.verdict(), self.now);
        }
    }

    fn check(&self) -> Result<(), String> {
        self.order.check()?;
        self.trial.sampled.check()?;
        self.trial.shadows.iter().try_for_each(Shadow::check)
    }

    fn explain(&self) -> Option<String> {
        Some(self.trial.judge.explain())
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        self.order.prefetch(block, slot);
    }
}
