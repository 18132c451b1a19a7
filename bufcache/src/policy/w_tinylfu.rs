//! W-TinyLFU (Einziger, Friedman and Manes, "TinyLFU: A Highly Efficient Cache Admission Policy",
//! 2017), with the hill climbing of Einziger et al., "Adaptive Software Cache Management", 2018.
//!
//! Every missed block enters an LRU window. The block that it pushes out of the window competes with
//! the victim of the main cache, a segmented LRU, and the one with more recent references stays. A
//! sketch counts those. After each sample the window is resized: further the same way if the hit
//! ratio rose, and back if it fell.

use super::parts::{Fingerprint, Segments, Sketch};
use super::prelude::*;

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<WTinyLfu>>(
    "w-tinylfu",
    "Skewed popularity and loops; needs many references to tune its window",
    &[
        Parameter::new(
            "window",
            "auto",
            Range::Percent(0.0, 100.0),
            "Share of the cache for new blocks; auto starts at 1% and climbs",
        )
        .or(&["auto"]),
        Parameter::new(
            "protected",
            "80%",
            Range::Percent(0.0, 100.0),
            "Share of the main cache for blocks that were hit there",
        ),
        Parameter::new(
            "sample",
            "10",
            Range::Integer(1, 1000),
            "References between two halvings of the counts, as a multiple of the capacity",
        ),
    ],
);

const WINDOW: usize = 0;
const PROBATION: usize = 1;
const PROTECTED: usize = 2;

/// A queue that is over its limit sheds this many blocks a reference, so no reference takes long.
const MOVES_PER_REFERENCE: usize = 2;

/// Seeks the window's best share, in steps that shrink until the load changes.
struct Climber {
    step: f64,
    last_hit_ratio: f64,
}

impl Climber {
    const NEW: Self = Self { step: -Self::FULL_STEP, last_hit_ratio: 0.0 };
    const FIRST_SHARE: f64 = 0.01;
    const FULL_STEP: f64 = 0.0625;
    const DECAY: f64 = 0.98;
    /// A change of the hit ratio by this much means a new load.
    const RESTART: f64 = 0.05;

    fn next_step(&mut self, hit_ratio: f64) -> f64 {
        let change = hit_ratio - std::mem::replace(&mut self.last_hit_ratio, hit_ratio);
        let step = if change < 0.0 { -self.step } else { self.step };
        let restarts = change.abs() >= Self::RESTART;
        self.step = if restarts { Self::FULL_STEP.copysign(step) } else { step * Self::DECAY };
        step
    }
}

struct WTinyLfu {
    queues: Segments<3, Fingerprint>,
    sketch: Sketch,
    climber: Option<Climber>,
    /// The references and hits of this sample.
    references: u64,
    hits: u64,
    sample: u64,
    capacity: u32,
    window_share: f64,
    window_limit: u32,
    protected_share: Share,
    protected_limit: u32,
}

impl Configure for WTinyLfu {
    fn configure(&Setup { capacity, .. }: &Setup, settings: &Settings) -> Self {
        let climbs = settings.word("window").is_some();
        let mut policy = Self {
            queues: Segments::new(capacity),
            sketch: Sketch::new(capacity),
            climber: climbs.then_some(Climber::NEW),
            references: 0,
            hits: 0,
            sample: settings.number("sample") as u64,
            capacity,
            window_share: if climbs { Climber::FIRST_SHARE } else { settings.number("window") },
            window_limit: 0,
            protected_share: settings.share("protected"),
            protected_limit: 0,
        };
        policy.set_limits();
        policy
    }
}

impl WTinyLfu {
    fn set_limits(&mut self) {
        self.window_limit = ((self.window_share * f64::from(self.capacity)) as u32).max(1);
        self.protected_limit =
            self.protected_share.of(self.capacity.saturating_sub(self.window_limit));
    }

    #[inline]
    fn count(&mut self, block: BlockId) {
        self.sketch.increment(block.into());
        self.references += 1;
        if self.references >= self.sample * u64::from(self.capacity) {
            self.end_sample();
        }
    }

    #[cold]
    fn end_sample(&mut self) {
        self.sketch.halve();
        if let Some(climber) = &mut self.climber {
            let step = climber.next_step(self.hits as f64 / self.references as f64);
            self.window_share = (self.window_share + step).clamp(Climber::FIRST_SHARE, 1.0);
            self.set_limits();
        }
        (self.references, self.hits) = (0, 0);
    }

    #[inline]
    fn shed(&mut self, queue: usize, limit: u32) {
        for _ in 0..MOVES_PER_REFERENCE {
            match self.queues.front(queue) {
                Some(slot) if self.queues.len(queue) > limit => {
                    self.queues.move_to(PROBATION, slot)
                }
                _ => return,
            }
        }
    }

    #[inline]
    fn frequency(&self, slot: Slot) -> u64 {
        self.sketch.estimate(self.queues[slot])
    }
}

impl Ranking for WTinyLfu {
    #[inline]
    fn on_hit(&mut self, slot: Slot, access: &Access) {
        self.hits += 1;
        self.count(access.block);
        let queue = if self.queues.queue_of(slot) == WINDOW { WINDOW } else { PROTECTED };
        self.queues.move_to(queue, slot);
        self.shed(PROTECTED, self.protected_limit);
    }

    #[inline]
    fn on_miss(&mut self, access: &Access) {
        self.count(access.block);
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        let candidate = self.queues.front(WINDOW);
        let victim = self.queues.front(PROBATION).or(self.queues.front(PROTECTED));
        let loser = match (candidate, victim) {
            (Some(candidate), Some(victim)) if self.queues.len(WINDOW) >= self.window_limit => {
                if self.frequency(candidate) > self.frequency(victim) {
                    self.queues.move_to(PROBATION, candidate);
                    victim
                } else {
                    candidate
                }
            }
            _ => victim.or(candidate)?,
        };
        self.queues.remove(loser);
        Some(loser)
    }

    fn restore(&mut self, slot: Slot) {
        self.queues.restore(slot);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, access: &Access) {
        self.queues.insert(WINDOW, slot, access.block.into());
        self.sketch.fit(self.queues.total());
        self.shed(WINDOW, self.window_limit);
        self.shed(PROTECTED, self.protected_limit);
    }

    fn on_remove(&mut self, slot: Slot) {
        self.queues.remove(slot);
    }

    fn resize(&mut self, capacity: u32) {
        // What the climb found at a very different size is no guide, and slow to unlearn.
        let is_far = capacity.max(self.capacity) / 2 >= capacity.min(self.capacity);
        if is_far && self.climber.is_some() {
            (self.climber, self.window_share) = (Some(Climber::NEW), Climber::FIRST_SHARE);
            (self.references, self.hits) = (0, 0);
        }
        self.capacity = capacity;
        self.queues.reserve(capacity);
        self.set_limits();
    }

    fn check(&self) -> Result<(), String> {
        ensure(self.window_limit <= self.capacity, "the window is larger than the cache")?;
        self.queues.check()
    }

    #[inline]
    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        self.sketch.prefetch(block.into());
        if let Some(slot) = slot {
            self.queues.prefetch(slot);
        }
    }
}
