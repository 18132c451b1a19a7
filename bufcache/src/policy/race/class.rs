//! The classes within each partition, and what is expected of each before it is measured.

use super::age::{BANDS, Scale};
use crate::policy::access::Run;
use crate::policy::{Hint, Pattern};

/// Loops are told apart by the octave of their period.
const OCTAVES: u8 = 16;

/// Other blocks are told apart by the octave of their reference count.
const FREQUENCIES: u8 = 4;

/// A loop is expected back within this many bands of its period's octave. Later, it has stopped.
const LOOP_BANDS: usize = 5;

/// A hit on a block that was reused before is worth this much more, as it foretells further hits.
const REUSE_PREMIUM: f64 = 1.5;

/// Reuses for each block that spends a whole band of ages waiting.
mod rate {
    pub const LOOP_DUE: f64 = 2.0;
    pub const LOOP_STOPPED: f64 = 0.02;
    /// The same in every band, which makes the gain fall with age: LRU.
    pub const OTHER: f64 = 0.3;
    /// A scan may be the first pass of a loop. If so, its start is needed first.
    pub const OLD_SCAN: f64 = 0.1;
}

/// Blocks that are expected to be reused alike.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Class(u8);

impl Class {
    // Blocks that are new to the policy.
    const SCAN: Self = Self(0);
    /// In no known run, but read by a context that loops.
    const PREDICTED_LOOP: Self = Self(1);
    const SHORT_RUN: Self = Self(2);
    const SCATTERED: Self = Self(3);

    // The first class of each family of reused blocks.
    const FREQUENT: u8 = 4;
    /// In no known run, but reused twice at the same long interval.
    const STEADY: u8 = Self::FREQUENT + FREQUENCIES;
    const LOOP: u8 = Self::STEADY + OCTAVES;

    pub const COUNT: usize = (Self::LOOP + OCTAVES) as usize;

    #[inline]
    pub fn from_index(index: usize) -> Self {
        Self(index as u8)
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }

    #[inline]
    pub fn partition(self) -> Pattern {
        match self {
            Self::SCAN => Pattern::Sequential,
            Self::PREDICTED_LOOP | Self(Self::LOOP..) => Pattern::Looping,
            _ => Pattern::Other,
        }
    }

    #[inline]
    pub fn hit_value(self) -> f64 {
        if self.0 < Self::FREQUENT { 1.0 } else { REUSE_PREMIUM }
    }

    /// The rate of reuse that the pattern's definition suggests in each band. Alone, these give the
    /// textbook order: scans first, then the longest loop from its newest block, and LRU for the rest.
    pub fn expected_rates(self, scale: Scale) -> [f64; BANDS] {
        let capacity_band = scale.band(scale.time(scale.capacity));
        std::array::from_fn(|band| match self {
            Self::SCAN if band < capacity_band => 0.0,
            Self::SCAN => rate::OLD_SCAN,
            Self(Self::STEADY..) => {
                match band.checked_sub(2 * usize::from((self.0 - Self::STEADY) % OCTAVES)) {
                    None => 0.0,
                    Some(..LOOP_BANDS) => rate::LOOP_DUE,
                    Some(_) => rate::LOOP_STOPPED,
                }
            }
            _ => rate::OTHER,
        })
    }

    #[inline]
    fn by_period(family: u8, band: u8) -> Self {
        Self(family + (band / 2).min(OCTAVES - 1))
    }
}

/// All that is kept of a block's references, resident or not, in eight bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stamp {
    /// The low 40 bits of the time of the last reference. Ages are taken modulo 2^40.
    time: [u8; 5],
    pub class: Class,
    /// Saturating. Zero marks a vacant entry.
    references: u8,
    /// The band of the last reuse interval.
    interval: u8,
}

impl Stamp {
    #[inline]
    pub fn is_vacant(self) -> bool {
        self.references == 0
    }

    #[inline]
    pub fn age(self, now: u64) -> u64 {
        let [a, b, c, d, e] = self.time;
        now.wrapping_sub(u64::from_le_bytes([a, b, c, d, e, 0, 0, 0])) % (1 << 40)
    }
}

/// Gives each reference its class.
#[derive(Clone, Copy, Debug)]
pub(super) struct Classifier {
    scale: Scale,
    /// References this close together are one use, such as a read and then a write.
    burst: u64,
    /// Shorter intervals agree by chance too often, and LRU serves them well.
    least_steady_band: u8,
}

impl Classifier {
    pub fn new(scale: Scale) -> Self {
        let least_steady_band = scale.band(scale.time(scale.capacity) / 4 * 3).max(8) as u8;
        Self { scale, burst: scale.time((scale.capacity / 100).max(1)), least_steady_band }
    }

    /// The stamp of a block after a reference at `now`. `before` is vacant if the block is new.
    #[inline]
    pub fn restamp(&self, before: Stamp, hint: &Hint, now: u64) -> Stamp {
        let [a, b, c, d, e, ..] = now.to_le_bytes();
        let mut stamp = Stamp { time: [a, b, c, d, e], ..before };
        let age = before.age(now);
        if before.is_vacant() {
            stamp.references = 1;
        } else if age > self.burst {
            stamp.references = before.references.saturating_add(1);
            stamp.interval = self.scale.band(age) as u8;
        } else if before.class.partition() == hint.pattern {
            return stamp;
        }

        let is_steady = stamp.references > 2
            && stamp.interval >= self.least_steady_band
            && stamp.interval.abs_diff(before.interval) <= 1;
        stamp.class = match (hint.run, stamp.references) {
            (Run::Known, _) => {
                Class::by_period(Class::LOOP, self.scale.band(hint.period.into()) as u8)
            }
            (_, 1) => class_of_new(hint),
            _ if is_steady => Class::by_period(Class::STEADY, stamp.interval),
            (_, references) => {
                Class(Class::FREQUENT + ((references - 1).ilog2() as u8).min(FREQUENCIES - 1))
            }
        };
        stamp
    }
}

#[inline]
fn class_of_new(hint: &Hint) -> Class {
    match (hint.pattern, hint.run) {
        (Pattern::Sequential, _) => Class::SCAN,
        (Pattern::Looping, _) => Class::PREDICTED_LOOP,
        (Pattern::Other, Run::None) => Class::SCATTERED,
        // Else each call stack's first blocks would stand apart from the rest of the same scan, and
        // the more stacks a program had, the less of a loop's first pass would be kept.
        (Pattern::Other, _) if hint.origin.context != 0 => Class::SCAN,
        (Pattern::Other, _) => Class::SHORT_RUN,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ages_hold_where_the_stored_time_wraps() {
        let classifier = Classifier::new(Scale::new(100, 1));
        for now in [(1 << 32) - 3, (1 << 40) - 3, 1 << 50] {
            let stamp = classifier.restamp(Stamp::default(), &Hint::default(), now);
            assert_eq!(stamp.age(now + 5_000_000_000), 5_000_000_000);
        }
    }
}
