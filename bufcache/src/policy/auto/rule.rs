//! The three rules, and what each expects of a class before it has been measured.
//!
//! The numbers here were fitted to traces, and none is critical. Measurements soon outweigh the
//! expectations, except at ages that no block has reached yet.

use super::scale::{Scale, UNITS, start, width};
use super::stamp::Kind;

/// How an [`Order`](super::order::Order) ranks blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rule {
    /// By hit density, but a new block hardly ever displaces one that was used again, and a run is
    /// expected to be the first pass of a loop. It keeps what it has, as LIRS or TinyLFU do.
    Frequency,
    /// By hit density, with a slight favour for blocks that were used again.
    Density,
    /// LRU.
    Recency,
}

impl Rule {
    pub const ALL: [Self; 3] = [Self::Frequency, Self::Density, Self::Recency];
    /// The rules that go by what is measured.
    pub const LEARNING: [Self; 2] = [Self::Frequency, Self::Density];

    pub fn name(self) -> &'static str {
        match self {
            Self::Frequency => "frequency",
            Self::Density => "density",
            Self::Recency => "recency",
        }
    }

    /// What a hit on a block of this `kind` counts for.
    pub fn worth(self, kind: &Kind) -> f32 {
        let (premium, step) = if self == Self::Frequency { (50.0, 2.0) } else { (1.3, 1.05) };
        match *kind {
            Kind::New { .. } => 1.0,
            Kind::Reused { level, .. } => (0..level).fold(premium, |worth, _| worth * step),
        }
    }

    /// The expectation weighs as much as watching this share of the cache, and so many blocks more.
    pub fn conviction(self, kind: &Kind) -> (f32, f32) {
        match (self, kind) {
            (Self::Frequency, Kind::Reused { is_looping: false, .. }) => (0.03, 50.0),
            (Self::Frequency, _) => (0.3, 50.0),
            (_, Kind::New { .. }) => (0.02, 5.0),
            (_, Kind::Reused { .. }) => (0.01, 5.0),
        }
    }

    /// The reuses that are expected for each block of this `kind` that spends all of `band` waiting.
    /// The same rate in every band would make the hit density fall with age, which gives LRU.
    pub fn expected_rate(self, kind: &Kind, band: usize) -> f32 {
        let age = start(band) + width(band) / 2.0;
        // From 0 well before `due` to 1 well after it.
        let ramp = |due: f32, steepness: i32| 1.0 / (1.0 + (due / age).powi(steepness));
        let rate = match *kind {
            Kind::New { is_in_run: false } => 0.075 * ramp(0.08 * UNITS, 1),
            // A run that is read again is needed from its start, so its oldest blocks are best.
            Kind::New { is_in_run: true } => {
                let bets = self == Self::Frequency && band >= Scale::CAPACITY_BAND;
                0.0012 + 0.032 * ramp(0.4 * UNITS, 2) + if bets { 6.0 } else { 0.0 }
            }
            // Most likely at its usual interval, or else later.
            Kind::Reused { level, interval, is_looping } => {
                let usual = start(interval + 1);
                let on_time = (-4.0 * (age / usual).ln().powi(2)).exp();
                let later = (1.0 + 0.65 * f32::from(level)) * ramp(1.1 * usual, 4);
                on_time * if is_looping { 0.4 } else { 0.3 } + later * 0.175
            }
        };
        // Not all bands are equally wide for their age.
        rate * 3.0 * width(band) / age
    }
}
