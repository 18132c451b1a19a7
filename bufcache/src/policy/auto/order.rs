//! The replacement order: five LRU lists and a history, under a rule that can change at any time.
//!
//! A new block enters the window. At the window's end it is evicted if the rule filters, and
//! otherwise joins the blocks that were used once. A block that is used again, and that the rule
//! prefers to the next victim, joins the tier for its count. The victim is the oldest block of one
//! of the tiers, by age times that tier's rate of ageing.

use super::history::History;
use super::rule::{Rule, Usage};
use crate::policy::parts::{Links, List, ensure};
use crate::policy::{BlockId, Setup, Slot};

const WINDOW: usize = 0;
const ONCE: usize = 1;
const TIERS: usize = 5;

/// The tier of a block that has proved itself, by its count.
const TIER_OF_COUNT: [u8; Usage::MOST_COUNT as usize + 1] =
    [2, 2, 2, 3, 3, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4];

/// Counts halve after at least this many times the capacity in references.
const HALF_LIFE: u64 = 16;
/// Evicted blocks remembered, as a multiple of the capacity.
const HISTORY: u32 = 4;
/// Over all shards. More history finds longer loops, and in a small cache it costs next to nothing.
const LEAST_HISTORY: u32 = 8192;

/// A block's [`Usage`] and tier, in one word.
#[derive(Clone, Copy, Default)]
struct State(u64);

impl State {
    #[inline]
    fn new(usage: Usage, tier: usize) -> Self {
        Self(usage.time << 8 | u64::from(usage.count) << 4 | tier as u64)
    }

    #[inline]
    fn usage(self) -> Usage {
        Usage { count: (self.0 >> 4) as u8 & Usage::MOST_COUNT, time: self.0 >> 8 }
    }

    #[inline]
    fn tier(self) -> usize {
        self.0 as usize & 7
    }
}

/// The latest miss.
#[derive(Clone, Copy, Default)]
struct Miss {
    place: u64,
    before: Usage,
    /// It belongs to a run that is going back over its own steps, towards older blocks that are still
    /// resident. To make room for it would evict just those.
    retraces: bool,
}

pub(super) struct Order {
    blocks: Links<State>,
    tiers: [List; TIERS],
    history: History,
    miss: Miss,
    rule: Rule,
    /// The size of the window under each rule.
    windows: [u32; Rule::ALL.len()],
    /// Hits at most this far apart count as one use, as when a block is read in parts.
    burst: u64,
    half_life_log: u32,
}

impl Order {
    /// An order for one in `group` of the blocks that `setup` describes.
    pub fn new(setup: &Setup, group: u32, rule: Rule) -> Self {
        let mut order = Self {
            blocks: Links::new(0),
            tiers: Default::default(),
            history: History::new(0),
            miss: Miss::default(),
            rule,
            windows: Default::default(),
            burst: 0,
            half_life_log: 0,
        };
        order.resize(setup, group);
        order
    }

    /// Residents keep their standing, but evicted blocks are forgotten.
    pub fn resize(&mut self, setup: &Setup, group: u32) {
        let capacity = setup.capacity;
        let window = |rule: Rule| capacity / rule.window_divisor() + setup.queue_slack(capacity);
        let least_window = (capacity / group / 2).clamp(1, 2);
        let history = capacity.saturating_mul(HISTORY).max(LEAST_HISTORY / setup.parts());
        self.blocks.reserve(capacity / group);
        self.history = History::new(history / group);
        self.windows = Rule::ALL.map(|rule| (window(rule) / group).max(least_window));
        self.burst = u64::from(capacity / 4).max(1);
        self.half_life_log = (u64::from(capacity) * HALF_LIFE).next_power_of_two().ilog2();
    }

    #[inline]
    pub fn follow(&mut self, rule: Rule) {
        self.rule = rule;
    }

    #[inline(always)]
    pub fn hit(&mut self, slot: Slot, now: u64) {
        let state = self.blocks[slot];
        self.blocks.unlink(&mut self.tiers[state.tier()], slot);
        let before = self.faded(state.usage(), now);
        let is_new_use = now - before.time > self.burst;
        let count = (before.count + u8::from(is_new_use)).max(1);
        if state.tier() > ONCE || state.tier() == ONCE && is_new_use {
            self.put(slot, count, true, now);
        } else {
            self.put_on_trial(slot, count, is_new_use.then_some(before), now);
        }
    }

    /// Neighbouring blocks have consecutive numbers as their `place`.
    #[inline]
    pub fn miss(&mut self, block: BlockId, place: u64, now: u64) {
        let before = self.history.take(block, now);
        let retraces = place.abs_diff(self.miss.place) == 1
            && before.time < self.miss.before.time
            && self.next_victim(now).is_some_and(|victim| victim.time < before.time);
        self.miss = Miss { place, before, retraces };
    }

    /// Puts the block of the latest miss in `slot`.
    #[inline]
    pub fn insert(&mut self, slot: Slot, now: u64) {
        let before = self.faded(self.miss.before, now);
        let is_candidate = self.miss.before.count > 0 && !self.miss.retraces;
        self.put_on_trial(slot, before.count + 1, is_candidate.then_some(before), now);
    }

    #[inline]
    pub fn take_victim(&mut self, now: u64) -> Option<Slot> {
        let in_window = self.tiers[WINDOW].len();
        let tier = match self.rule.filters() {
            _ if self.miss.retraces && in_window > 0 => WINDOW,
            true if in_window >= self.window() => WINDOW,
            true => self.oldest_tier(ONCE, now).unwrap_or(WINDOW),
            false => self.oldest_tier(WINDOW, now)?,
        };
        self.blocks.pop_front(&mut self.tiers[tier])
    }

    /// The victim in `slot`, which was `block`, has left.
    #[inline]
    pub fn remember(&mut self, slot: Slot, block: BlockId, now: u64) {
        self.history.put(block, self.blocks[slot].usage(), now);
    }

    pub fn restore(&mut self, slot: Slot) {
        self.blocks.push_front(&mut self.tiers[self.blocks[slot].tier()], slot);
    }

    pub fn remove(&mut self, slot: Slot) {
        self.blocks.unlink(&mut self.tiers[self.blocks[slot].tier()], slot);
    }

    pub fn len(&self) -> u32 {
        self.tiers.iter().map(List::len).sum()
    }

    pub fn check(&self) -> Result<(), String> {
        self.tiers.iter().enumerate().try_for_each(|(tier, list)| {
            self.blocks.check(list, |state| state.tier() == tier && state.usage().count > 0)?;
            let times = self.blocks.iter(list).map(|slot| self.blocks[slot].usage().time);
            ensure(times.is_sorted(), "a tier is out of order")
        })
    }

    #[inline]
    pub fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.blocks.prefetch(slot),
            None => self.history.prefetch(block),
        }
    }

    #[inline]
    fn window(&self) -> u32 {
        self.windows[self.rule as usize]
    }

    /// `usage` with its count halved once for each half-life that has begun since.
    #[inline]
    fn faded(&self, usage: Usage, now: u64) -> Usage {
        let halvings = (now >> self.half_life_log) - (usage.time >> self.half_life_log);
        Usage { count: usage.count >> halvings.min(Usage::COUNT_BITS.into()), ..usage }
    }

    /// Of the tiers from `first` on, the one whose front has aged most.
    #[inline]
    fn oldest_tier(&self, first: usize, now: u64) -> Option<usize> {
        let (mut oldest, mut most) = (None, 0);
        for (tier, rate) in self.rule.ageing().iter().enumerate().skip(first) {
            let Some(front) = self.tiers[tier].front() else { continue };
            let age = (now - self.blocks[front].usage().time + 1) * rate;
            if age > most {
                (oldest, most) = (Some(tier), age);
            }
        }
        oldest
    }

    /// The block that would leave if the window kept all its own.
    #[inline]
    fn next_victim(&self, now: u64) -> Option<Usage> {
        let front = self.tiers[self.oldest_tier(ONCE, now)?].front()?;
        Some(self.faded(self.blocks[front].usage(), now))
    }

    #[inline]
    fn is_preferred(&self, block: Usage, now: u64) -> bool {
        !self.rule.filters()
            || self.next_victim(now).is_none_or(|victim| self.rule.prefers(block, victim))
    }

    /// Puts a block into the window, unless the rule is convinced by its `earlier` usage. It is out
    /// of line to keep the usual hit short.
    #[inline(never)]
    fn put_on_trial(&mut self, slot: Slot, count: u8, earlier: Option<Usage>, now: u64) {
        let is_proven = earlier.is_some_and(|usage| self.is_preferred(usage, now));
        self.put(slot, count, is_proven, now);
    }

    /// Puts a block that is in no list at the back of its tier.
    #[inline(always)]
    fn put(&mut self, slot: Slot, count: u8, is_proven: bool, now: u64) {
        let usage = Usage { count: count.min(Usage::MOST_COUNT), time: now };
        let tier = if is_proven { TIER_OF_COUNT[usize::from(usage.count)].into() } else { WINDOW };
        self.blocks.insert(&mut self.tiers[tier], slot, State::new(usage, tier));
        if !is_proven {
            self.trim_window();
        }
    }

    /// Two blocks at a time, so that a window that has shrunk drains without a pause.
    #[inline]
    fn trim_window(&mut self) {
        for _ in 0..self.tiers[WINDOW].len().saturating_sub(self.window()).min(2) {
            if let Some(front) = self.blocks.pop_front(&mut self.tiers[WINDOW]) {
                let state = State::new(self.blocks[front].usage(), ONCE);
                self.blocks.insert(&mut self.tiers[ONCE], front, state);
            }
        }
    }
}
