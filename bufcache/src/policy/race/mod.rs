//! A RACE-style policy, after Zhu and Jiang, "RACE: A Robust Adaptive Caching Strategy for Buffer
//! Cache" (IEEE Transactions on Computers, 2008). It is a reconstruction from a summary of the paper.
//!
//! The [`Detector`](super::Detector)'s hint puts each block in the sequential, looping or other
//! partition, and within it in a [`class`]: loops by period, other blocks by how they were reused.
//! A miss takes the frame with the least marginal [`gain`], so frames move to where they earn most.
//!
//! Each gain starts as its pattern suggests: zero for a scan, 1 / period for a loop, and falling
//! with age for the rest. Hits and ghost hits then correct it. So a loop that has stopped loses its
//! claim, and data that is written in one sweep and soon read back wins one. A [`guard`] bounds
//! what misleading measurements can lose against LRU.

mod age;
mod class;
mod gain;
mod guard;
mod history;
mod queue;

use super::prelude::*;
use super::{Partition, Pattern};
use age::Scale;
use class::{Class, Classifier, Stamp};
use gain::GainCurve;
use guard::{Guard, Outcome};
use history::History;
use queue::{End, Entries, Queue};

pub(super) const INFO: PolicyInfo = PolicyInfo::new::<Offers<Race>>(
    "race",
    "Mixed scans, loops and random reuse: it detects each and measures what it is worth",
    &[Parameter::new(
        "history",
        "4",
        Range::Number(1.0, 100.0),
        "The evicted blocks remembered, as a multiple of the capacity",
    )],
)
.with_hints();

/// Steps of the golden ratio cover a table evenly, in no rhythm that a loop falls in step with.
const GOLDEN_STEP: u64 = 0x9e37_79b9_7f4a_7c15;

/// Divided by any age, this is above every real gain: protected blocks go last, the oldest first.
const PROTECTED_GAIN: f32 = 1e30;

/// How often the costlier steps run. A larger cache changes more slowly.
#[derive(Clone, Copy)]
struct Pace {
    /// References between two samples of a waiting block.
    sample: u32,
    /// Measurements of a class between two updates of its gains.
    update: u32,
    /// Further victims that come from the same place before all classes are compared again.
    streak: u32,
}

impl Pace {
    fn new(capacity: u32) -> Self {
        Self {
            sample: (capacity / 1024).clamp(1, 16),
            update: (capacity / 64).clamp(16, 4096),
            streak: (capacity / 256).min(32),
        }
    }
}

struct Race {
    entries: Entries,
    queues: [Queue; Class::COUNT],
    curves: Vec<GainCurve>,
    history: History,
    history_share: Share,
    guard: Guard,
    scale: Scale,
    pace: Pace,
    classifier: Classifier,
    now: u64,
    until_sample: u32,
    /// Where the last sample was taken, as a fraction of 2^64.
    sampled: u64,
    /// The stamp of the latest miss.
    incoming: Stamp,
    /// Where the latest victim came from, and how many more may.
    source: (Class, End),
    streak: u32,
    /// For each [`Pattern`].
    references: [u64; 3],
}

impl Race {
    /// Learns from a reference to a block that was stamped `before`, and returns its new stamp.
    #[inline]
    fn refer(&mut self, before: Stamp, access: &Access) -> Stamp {
        self.until_sample -= 1;
        if self.until_sample == 0 {
            self.sample_waiting();
        }
        if !before.is_vacant() {
            let band = self.band(before);
            self.curves[before.class.index()].count_reuse(band);
            self.update_if_due(before.class);
        }
        self.now += self.scale.time(1);

        let stamp = self.classifier.restamp(before, &access.hint, self.now);
        self.references[stamp.class.partition() as usize] += 1;
        stamp
    }

    #[inline]
    fn band(&self, stamp: Stamp) -> usize {
        self.scale.band(stamp.age(self.now))
    }

    /// Lets one block or ghost stand for all that have waited since the last sample.
    fn sample_waiting(&mut self) {
        self.until_sample = self.pace.sample;
        let frames = u64::from(self.entries.end());
        let all = frames + u64::from(self.history.positions());
        if all == 0 {
            return;
        }

        self.sampled = self.sampled.wrapping_add(GOLDEN_STEP);
        let position = ((u128::from(self.sampled) * u128::from(all)) >> 64) as u64;
        let stamp = match position.checked_sub(frames) {
            None => self.entries[Slot(position as u32)].stamp,
            Some(ghost) => self.history.at(ghost as u32),
        };
        if !stamp.is_vacant() {
            let (band, waited) =
                (self.band(stamp), all as f64 * self.scale.time(self.pace.sample) as f64);
            self.curves[stamp.class.index()].count_waiting(band, waited);
            self.update_if_due(stamp.class);
        }
    }

    #[inline]
    fn update_if_due(&mut self, class: Class) {
        if self.curves[class.index()].news() >= self.pace.update {
            self.curves[class.index()].update(self.scale, self.now);
            self.find_trough(class);
        }
    }

    fn find_trough(&mut self, class: Class) {
        let oldest = self.queues[class.index()].at(End::Oldest);
        let oldest = oldest.map_or(age::BANDS, |slot| self.band(self.entries[slot].stamp));
        if let Some(band) = self.curves[class.index()].trough(oldest) {
            self.queues[class.index()].trough = self.scale.start(band);
        }
    }

    /// Starts every class from what is expected of it.
    fn forget_gains(&mut self) {
        let classes = (0..Class::COUNT).map(Class::from_index);
        let expected = |class| GainCurve::new(class, self.scale, self.now);
        self.curves = classes.clone().map(expected).collect();
        classes.for_each(|class| self.find_trough(class));
    }

    #[inline]
    fn push(&mut self, slot: Slot, stamp: Stamp) {
        let queue = &mut self.queues[stamp.class.index()];
        queue.push(&mut self.entries, slot, stamp);
        queue.settle(&mut self.entries, self.now);
    }

    #[inline]
    fn unlink(&mut self, slot: Slot) {
        self.queues[self.entries[slot].stamp.class.index()].unlink(&mut self.entries, slot);
    }

    /// The next victim from where the last one came, while the streak lasts.
    #[inline]
    fn next_of_streak(&mut self) -> Option<Slot> {
        self.streak = self.streak.checked_sub(1)?;
        let (class, end) = self.source;
        let queue = &mut self.queues[class.index()];
        queue.settle(&mut self.entries, self.now);
        queue.at(end)
    }

    /// The block with the least gain among the ends of all queues. It starts a streak.
    fn least_gainful(&mut self) -> Option<Slot> {
        let protected_age = self.guard.protected_age(self.now);
        let (mut victim, mut least) = (None, f32::INFINITY);
        for (index, (queue, curve)) in self.queues.iter_mut().zip(&self.curves).enumerate() {
            if queue.len() == 0 {
                continue;
            }
            queue.settle(&mut self.entries, self.now);
            for end in End::ALL {
                let Some(slot) = queue.at(end) else { continue };
                let age = self.entries[slot].stamp.age(self.now);
                let gain = match age < protected_age {
                    true => PROTECTED_GAIN / (age + 1) as f32,
                    false => curve.gain(self.scale.band(age)),
                };
                if gain < least {
                    (victim, least) = (Some(slot), gain);
                    self.source = (Class::from_index(index), end);
                }
            }
        }
        self.streak = self.pace.streak;
        victim
    }
}

impl Configure for Race {
    fn configure(setup: &Setup, settings: &Settings) -> Self {
        let (capacity, scale) = (setup.capacity, Scale::new(setup.capacity, setup.shards));
        let history_share = settings.share("history");
        let mut race = Self {
            entries: Entries::new(capacity),
            queues: std::array::from_fn(|_| Queue::default()),
            curves: Vec::new(),
            history: History::new(history_share.of(capacity)),
            history_share,
            guard: Guard::new(capacity),
            scale,
            pace: Pace::new(capacity),
            classifier: Classifier::new(scale),
            now: 0,
            until_sample: 1,
            sampled: 0,
            incoming: Stamp::default(),
            source: (Class::default(), End::Oldest),
            streak: 0,
            references: [0; 3],
        };
        race.forget_gains();
        race
    }
}

impl Ranking for Race {
    #[inline]
    fn on_hit(&mut self, slot: Slot, access: &Access) {
        let stamp = self.refer(self.entries[slot].stamp, access);
        self.guard.observe(access.block, Outcome::Hit, self.now);
        self.unlink(slot);
        self.push(slot, stamp);
    }

    #[inline]
    fn on_miss(&mut self, access: &Access) {
        let before = self.history.take(access.block);
        self.incoming = self.refer(before, access);
        let outcome = if before.is_vacant() { Outcome::Unknown } else { Outcome::GhostHit };
        self.guard.observe(access.block, outcome, self.now);
    }

    #[inline]
    fn take_victim(&mut self, _: Option<&Access>) -> Option<Slot> {
        let victim = self.next_of_streak().or_else(|| self.least_gainful())?;
        self.unlink(victim);
        Some(victim)
    }

    #[inline]
    fn on_evict(&mut self, slot: Slot, block: BlockId) {
        self.history.push(block, std::mem::take(&mut self.entries[slot].stamp));
    }

    /// The block's place does not matter, since it is about to move again.
    fn restore(&mut self, slot: Slot) {
        let stamp = self.entries[slot].stamp;
        self.queues[stamp.class.index()].push(&mut self.entries, slot, stamp);
    }

    #[inline]
    fn on_insert(&mut self, slot: Slot, _: &Access) {
        self.push(slot, self.incoming);
    }

    fn on_remove(&mut self, slot: Slot) {
        self.unlink(slot);
        self.entries[slot].stamp = Stamp::default();
    }

    fn resize(&mut self, capacity: u32) {
        let before = self.scale;
        self.scale = Scale::new(capacity, before.shards);
        self.entries.reserve(capacity);
        self.history.set_limit(self.history_share.of(capacity));
        self.guard = Guard::new(capacity);
        self.pace = Pace::new(capacity);
        self.classifier = Classifier::new(self.scale);
        if !self.scale.has_the_bands_of(before) {
            self.forget_gains();
        }
    }

    fn check(&self) -> Result<(), String> {
        for (index, queue) in self.queues.iter().enumerate() {
            queue.check(&self.entries, Class::from_index(index))?;
        }
        ensure(self.curves.iter().all(GainCurve::is_sound), "a gain is not a positive number")?;
        self.guard.check()?;
        self.history.check()
    }

    fn partitions(&self) -> Vec<Partition> {
        let mut blocks = [0; 3];
        for (index, queue) in self.queues.iter().enumerate() {
            blocks[Class::from_index(index).partition() as usize] += u64::from(queue.len());
        }
        let describe = |&pattern: &Pattern| {
            let index = pattern as usize;
            Partition::new(pattern.name(), self.references[index], blocks[index])
        };
        Pattern::ALL.iter().map(describe).collect()
    }

    fn prefetch(&self, block: BlockId, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.entries.prefetch(slot),
            None => self.history.prefetch(block),
        }
    }
}
