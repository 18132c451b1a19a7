//! The marginal gain of one class: the hits that a frame earns in a unit of time, by block age.
//!
//! For each band of ages we count the reuses, on resident blocks and ghosts alike, and the time that
//! blocks spent waiting. A block's gain is the best ratio of expected hits to expected waiting that
//! any further stay would give it (its Gittins index). For a true scan that is zero; for a loop it
//! is 1 / period, rising as the block falls due; for an LRU workload it is the slope of the hit curve.

use super::age::{BANDS, Scale};
use super::class::Class;

/// What is expected of a class weighs as much as watching this part of the cache, or two blocks.
const EXPECTATION_WEIGHT: f64 = 0.05;

/// Measurements lose half their weight in this many times the capacity, in references.
const HALF_LIFE: u32 = 16;
const LEAST_HALF_LIFE: u32 = 2000;

/// Keeps every gain above zero, so that classes with no reuse at all are still in order.
const LEAST_RATE: f64 = 1e-9;

/// What one block can expect of a stay through some bands.
#[derive(Clone, Copy, Default)]
struct Stay {
    hits: f64,
    time: f64,
    /// The chance that it is still waiting at the end.
    survival: f64,
}

impl Stay {
    /// One band, `width` references long, with `rate` reuses for each block that waits it out.
    fn in_band(rate: f64, width: f64) -> Self {
        // A rational stand-in for exp(-rate).
        let survival = 1.0 / (1.0 + rate + rate * rate / 2.0);
        Self { hits: 1.0 - survival, time: width * survival * (1.0 + rate / 2.0), survival }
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

pub(super) struct GainCurve {
    class: Class,
    reuses: [f64; BANDS],
    /// In block-references: one block that waits for one reference.
    waiting: [f64; BANDS],
    gains: [f32; BANDS],
    updated_at: u64,
    /// The measurements since then.
    news: u32,
}

impl GainCurve {
    /// The curve that is expected of `class`.
    pub fn new(class: Class, scale: Scale, now: u64) -> Self {
        let (reuses, waiting, gains) = ([0.0; BANDS], [0.0; BANDS], [0.0; BANDS]);
        let mut curve = Self { class, reuses, waiting, gains, updated_at: now, news: 0 };
        curve.update(scale, now);
        curve
    }

    #[inline]
    pub fn gain(&self, band: usize) -> f32 {
        self.gains[band]
    }

    #[inline]
    pub fn news(&self) -> u32 {
        self.news
    }

    #[inline]
    pub fn count_reuse(&mut self, band: usize) {
        self.reuses[band] += 1.0;
        self.news += 1;
    }

    #[inline]
    pub fn count_waiting(&mut self, band: usize, block_references: f64) {
        self.waiting[band] += block_references;
        self.news += 1;
    }

    /// Works out the gains from all measurements so far.
    pub fn update(&mut self, scale: Scale, now: u64) {
        self.fade(scale, now);
        let expected = self.class.expected_rates(scale);
        let weight = (f64::from(scale.capacity) * EXPECTATION_WEIGHT).max(2.0);

        // From the oldest band down, a stay takes in the stays after it while they earn more.
        let (mut later, mut depth) = ([Stay::default(); BANDS], 0);
        for band in (0..BANDS).rev() {
            let width = scale.width(band) as f64;
            let rate = (self.reuses[band] + weight * expected[band]) * width
                / (self.waiting[band] + weight * width);
            let mut stay = Stay::in_band(rate + LEAST_RATE, width);
            while depth > 0 && later[depth - 1].earns_more_than(stay) {
                depth -= 1;
                stay = stay.followed_by(later[depth]);
            }
            later[depth] = stay;
            depth += 1;
            self.gains[band] = (self.class.hit_value() * stay.hits / stay.time) as f32;
        }
    }

    /// The band, up to `oldest`, with the least gain that rises again afterwards.
    pub fn trough(&self, oldest: usize) -> Option<usize> {
        (0..=oldest.min(BANDS - 2))
            .filter(|&band| self.gains[band] < self.gains[band + 1])
            .min_by(|&a, &b| self.gains[a].total_cmp(&self.gains[b]))
    }

    pub fn is_sound(&self) -> bool {
        self.gains.iter().all(|gain| gain.is_finite() && *gain > 0.0)
    }

    fn fade(&mut self, scale: Scale, now: u64) {
        let half_life =
            scale.time(scale.capacity.saturating_mul(HALF_LIFE).max(LEAST_HALF_LIFE)) as f64;
        let kept = (-((now - self.updated_at) as f64) / half_life).exp2();
        for count in self.reuses.iter_mut().chain(&mut self.waiting) {
            // Rounding to zero keeps a count that is never renewed from going subnormal, and slow.
            *count = if *count > LEAST_RATE { *count * kept } else { 0.0 };
        }
        (self.updated_at, self.news) = (now, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CAPACITY: u32 = 1000;

    /// The curve of a million blocks that are all reused at `period`.
    fn measured_loop(period: u64) -> GainCurve {
        let scale = Scale::new(CAPACITY, 1);
        let mut curve = GainCurve::new(Class::default(), scale, 0);
        for age in 0..period {
            curve.count_waiting(scale.band(age), 1e6);
        }
        curve.reuses[scale.band(period)] = 1e6;
        curve.update(scale, 0);
        curve
    }

    #[test]
    fn the_gain_of_a_loop_is_about_one_over_its_period() {
        for period in [300, 2000, 50_000] {
            let gain = f64::from(measured_loop(period).gain(0)) * period as f64;
            assert!((0.5..1.2).contains(&gain), "{gain} at {period}");
        }
    }

    #[test]
    fn the_newest_block_of_a_loop_is_worth_least() {
        let due = Scale::new(CAPACITY, 1).band(2000);
        assert_eq!(measured_loop(2000).trough(due), Some(0));
    }
}
