//! The hit density of each class at each age: the hits that a frame earns in a unit of time (after
//! Beckmann, Chen and Cidon, "LHD: Improving Cache Hit Rate by Maximizing Hit Density", NSDI 2018).
//!
//! For each band of ages we count the reuses, of resident and evicted blocks alike, and the time
//! that blocks spent waiting. So what is measured does not depend on what was kept. A block's
//! density is the best ratio of expected hits to expected waiting that any further stay would give
//! it (its Gittins index). For a loop that rises as the block falls due, and for a scan it is zero.

use std::sync::LazyLock;

use super::rule::Rule;
use super::scale::{BANDS, Scale, UNITS, width};
use super::stamp::{Class, Stamp};
use crate::policy::Setup;

/// Keeps every density above zero, so that classes with no reuse at all are still in order.
const LEAST_RATE: f32 = 1e-9;

/// The latest band in which a trough is looked for. Few blocks stay longer.
const LAST_TROUGH: usize = Scale::CAPACITY_BAND + 4;

/// Measurements fade over this many times the capacity, and so many references more.
const MEMORY: f32 = 24.0;
const LEAST_MEMORY: u64 = 2000;

type Bands = [f32; BANDS];

/// [`Rule::expected_rate`], by class and learning rule.
static EXPECTED: LazyLock<[[Bands; Rule::LEARNING.len()]; Class::COUNT]> = LazyLock::new(|| {
    std::array::from_fn(|class| {
        let kind = Class(class as u8).kind();
        Rule::LEARNING.map(|rule| std::array::from_fn(|band| rule.expected_rate(&kind, band)))
    })
});

/// What one block can expect of a stay through some bands.
#[derive(Clone, Copy, Default)]
struct Stay {
    hits: f32,
    time: f32,
    /// The chance that it is still waiting at the end.
    survival: f32,
}

impl Stay {
    /// One band, with `rate` reuses for each block that waits it out.
    fn in_band(band: usize, rate: f32) -> Self {
        // A rational stand-in for exp(-rate).
        let survival = 1.0 / (1.0 + rate + rate * rate / 2.0);
        let waited = survival * (1.0 + rate / 2.0);
        Self { hits: rate * waited, time: width(band) * waited, survival }
    }

    fn earns_more_than(self, other: Self) -> bool {
        self.hits * other.time > other.hits * self.time
    }

    fn followed_by(self, later: Self) -> Self {
        Self {
            hits: self.hits + self.survival * later.hits,
            time: self.time + self.survival * later.time,
            survival: self.survival * later.survival,
        }
    }
}

/// How a rule values the blocks of one class.
#[derive(Clone, Default)]
pub(super) struct Curve {
    pub densities: Bands,
    /// The age with the least density that rises again afterwards, or else zero.
    pub trough: u64,
}

impl Curve {
    fn new(rate: impl Fn(usize) -> f32, worth: f32, scale: Scale) -> Self {
        // From the oldest band down, a stay takes in the stays after it while they earn more.
        let (mut densities, mut later, mut depth) = ([0.0; BANDS], [Stay::default(); BANDS], 0);
        let stays: [Stay; BANDS] = std::array::from_fn(|band| Stay::in_band(band, rate(band)));
        for (density, mut stay) in densities.iter_mut().zip(stays).rev() {
            while depth > 0 && later[depth - 1].earns_more_than(stay) {
                depth -= 1;
                stay = stay.followed_by(later[depth]);
            }
            later[depth] = stay;
            depth += 1;
            *density = worth * stay.hits / stay.time;
        }
        let trough = (0..=LAST_TROUGH)
            .filter(|&band| densities[band] < densities[band + 1])
            .min_by(|&a, &b| densities[a].total_cmp(&densities[b]));
        Self { densities, trough: scale.first_age(trough.unwrap_or(0)) }
    }
}

/// What was seen of one class.
#[derive(Clone, Default)]
struct Record {
    /// The measurements since the curves were worked out.
    news: u64,
    reuses: Bands,
    /// In blocks that waited out the band.
    waited: Bands,
    /// Waiting that does not count yet, in block-units. The blocks of a run enter a band together,
    /// and would otherwise lose their worth just before they are all used again.
    pending: Bands,
    updated_at: u64,
    curves: [Curve; Rule::LEARNING.len()],
}

pub(super) struct Model {
    pub scale: Scale,
    records: Box<[Record; Class::COUNT]>,
    /// The measurements that make a class's curves stale.
    enough_news: u64,
    /// A bit for each stale class.
    stale: u64,
    setup: Setup,
}

impl Model {
    pub fn new(setup: &Setup) -> Self {
        let records = Box::new(std::array::from_fn(|_| Record::default()));
        let scale = Scale::new(setup.capacity);
        let mut model = Self { scale, records, enough_news: 0, stale: 0, setup: *setup };
        model.resize(setup, 0);
        model
    }

    /// What was measured stays, as a first guess, unless it is for ages of another order.
    pub fn resize(&mut self, setup: &Setup, now: u64) {
        if setup.capacity.abs_diff(self.setup.capacity) > self.setup.capacity / 4 {
            self.records.fill(Record::default());
        }
        (self.scale, self.setup) = (Scale::new(setup.capacity), *setup);
        self.enough_news = (setup.capacity / 512).clamp(8, 4096).into();
        (0..Class::COUNT).for_each(|class| self.update(Class(class as u8), now));
    }

    /// For one of [`Rule::LEARNING`].
    #[inline]
    pub fn curve(&self, class: Class, rule: Rule) -> &Curve {
        &self.records[class.index()].curves[rule as usize]
    }

    /// Counts the reuse of a block, and returns its new stamp.
    #[inline(always)]
    pub fn reuse(&mut self, stamp: Stamp, now: u64) -> Stamp {
        let band = self.scale.band(stamp.age(now));
        self.records[stamp.class().index()].reuses[band] += 1.0;
        stamp.renewed(band, now)
    }

    /// Counts a sampled block as `blocks` like it, which have each waited so many `references`.
    #[inline]
    pub fn wait(&mut self, stamp: Stamp, blocks: usize, references: u64, now: u64) {
        if !stamp.is_vacant() {
            let (band, units) = (self.scale.band(stamp.age(now)), self.scale.units(references));
            self.records[stamp.class().index()].pending[band] += blocks as f32 * units;
            self.count_measurement(stamp.class());
        }
    }

    /// Works out the curves of the stale classes. Only a miss needs them, so hits never pay for it.
    #[inline]
    pub fn refresh(&mut self, now: u64) {
        while self.stale != 0 {
            self.update(Class(self.stale.trailing_zeros() as u8), now);
        }
    }

    pub fn is_sound(&self) -> bool {
        let curves = self.records.iter().flat_map(|record| &record.curves);
        curves.flat_map(|curve| curve.densities).all(|density| density.is_finite() && density > 0.0)
    }

    /// Brings the next update of `class` nearer.
    #[inline]
    pub fn count_measurement(&mut self, class: Class) {
        let record = &mut self.records[class.index()];
        record.news += 1;
        if record.news == self.enough_news {
            self.stale |= 1 << class.0;
        }
    }

    #[inline(never)]
    fn update(&mut self, class: Class, now: u64) {
        let (capacity, parts) = (self.setup.capacity, self.setup.parts() as f32);
        let record = &mut self.records[class.index()];
        (record.news, self.stale) = (0, self.stale & !(1 << class.0));
        let elapsed = self.scale.units(now - std::mem::replace(&mut record.updated_at, now));
        let memory = MEMORY * UNITS + self.scale.units(LEAST_MEMORY) / parts;
        let kept = memory / (memory + elapsed);
        // Rounding to zero keeps a count that is never renewed from going subnormal, and slow.
        let rounded = |count: f32| if count > LEAST_RATE { count } else { 0.0 };
        for band in 0..BANDS {
            let due = record.pending[band] * (elapsed / width(band)).min(1.0);
            record.pending[band] = rounded(record.pending[band] - due);
            record.waited[band] = rounded((record.waited[band] + due / width(band)) * kept);
            record.reuses[band] = rounded(record.reuses[band] * kept);
        }

        let kind = class.kind();
        for (rule, expected) in Rule::LEARNING.into_iter().zip(&EXPECTED[class.index()]) {
            let (share, blocks) = rule.conviction(&kind);
            let weight = share * capacity as f32 + blocks / parts;
            let rate = |band: usize| {
                let reuses = record.reuses[band] + weight * expected[band];
                (reuses / (record.waited[band] + weight)).clamp(LEAST_RATE, 1e6)
            };
            record.curves[rule as usize] = Curve::new(rate, rule.worth(&kind), self.scale);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The curve of a class whose blocks are all reused at `period`, in a cache of 1024 blocks.
    fn measured_loop(period: u64) -> (Curve, Scale) {
        let (mut model, first) = (Model::new(&Setup::new(1024)), Stamp::first(0, 0));
        for now in period..20 * period {
            model.wait(Stamp::first(0, now - now * 7919 % period), period as usize, 1, now);
            model.reuse(Stamp::first(0, now - period), now);
            model.refresh(now);
        }
        (model.curve(first.class(), Rule::Density).clone(), model.scale)
    }

    #[test]
    fn a_loop_earns_about_one_hit_a_period_and_its_newest_block_least() {
        for period in [2000, 9000] {
            let (curve, scale) = measured_loop(period);
            let hits = curve.densities[0] * scale.units(period);
            assert!((0.5..1.3).contains(&hits), "{hits} at {period}");
            assert!(curve.densities[..=scale.band(period)].is_sorted() && curve.trough == 0);
        }
    }
}
