//! All that is known of a block, resident or not: when it was last used, and its class.
//!
//! Blocks of a class are expected to be used again alike. A new block is classed by the length of
//! the run that brought it. Any other is classed by how often it was used, at what interval, and
//! whether it seems to be part of a loop.

use std::hint::select_unpredictable;

use super::scale::{BANDS, Scale};

/// A new block is in a longer kind of run once so many neighbours have come before it.
const RUNS: [u32; 3] = [2, 8, 64];

/// Counts stop at 15, and come in four levels.
const LEVEL_OF_COUNT: [u8; 16] = [0, 0, 0, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 3, 3];

/// Intervals are told apart by their octave, which is two bands, within these bands.
const INTERVALS: (u8, u8) = (2, 15);

/// Intervals in earlier bands agree by chance too often to tell of a loop.
const LEAST_LOOP: u8 = Scale::CAPACITY_BAND as u8 - 1;

/// One of [`Class::COUNT`], few enough for a bit each in a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Class(pub u8);

/// What a class stands for.
pub(super) enum Kind {
    New {
        is_in_run: bool,
    },
    Reused {
        /// How often, from 0 to 3.
        level: u8,
        /// The first band of the octave of its usual interval.
        interval: usize,
        is_looping: bool,
    },
}

impl Class {
    /// Each octave of intervals has eight classes: four levels, with or without this bit.
    const LOOPING: u8 = 4;
    const FIRST_NEW: u8 = 8 * ((INTERVALS.1 - INTERVALS.0) / 2 + 1);
    /// All that six bits can name, so that no index needs a check. The last few are unused.
    pub const COUNT: usize = 1 << COUNT_SHIFT;

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }

    pub fn kind(self) -> Kind {
        if self.0 >= Self::FIRST_NEW {
            return Kind::New { is_in_run: self.0 > Self::FIRST_NEW };
        }
        Kind::Reused {
            level: self.0 % Self::LOOPING,
            interval: usize::from(INTERVALS.0 + self.0 / 8 * 2),
            is_looping: self.0 & Self::LOOPING != 0,
        }
    }
}

const _: () = assert!(Class::FIRST_NEW as usize + RUNS.len() < Class::COUNT);

/// The traits of a block that is used again, by its interval and count, and the band of its age. A
/// table keeps a hit short.
static RENEWED: [[u16; BANDS]; 16 * BANDS] = {
    let (mut table, mut cell) = ([[0; BANDS]; 16 * BANDS], 0);
    while cell < 16 * BANDS * BANDS {
        let (row, band) = (cell / BANDS, cell % BANDS);
        table[row][band] = renew((row % 16) as u8, (row / 16) as u8, band as u8);
        cell += 1;
    }
    table
};

/// A block with one use has no `usual` interval. In its place it has 1 if it came in a run.
const fn renew(count: u8, usual: u8, band: u8) -> u16 {
    let (interval, is_looping) = match count {
        1 => (band, usual > 0),
        _ => ((band + usual).div_ceil(2), band >= LEAST_LOOP && band.abs_diff(usual) <= 1),
    };
    let count = if count < 15 { count + 1 } else { count };
    let octave = if interval < INTERVALS.1 { interval } else { INTERVALS.1 };
    let octave = octave.saturating_sub(INTERVALS.0) / 2;
    let class = 8 * octave + Class::LOOPING * is_looping as u8 + LEVEL_OF_COUNT[count as usize];
    class as u16 | (count as u16) << COUNT_SHIFT | (interval as u16) << INTERVAL_SHIFT
}

/// From the lowest bit: the class, the count of uses, the band of the usual interval, a bit for the
/// [`Order`](super::order::Order), and the time. The default, with no use, is vacant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Stamp(u64);

const COUNT_SHIFT: u32 = 6;
const INTERVAL_SHIFT: u32 = 10;
const IS_OLD: u64 = 1 << Stamp::TRAIT_BITS;
const TIME_SHIFT: u32 = 16;

impl Stamp {
    /// The bits that hold the class, the count and the interval.
    pub const TRAIT_BITS: u32 = 15;

    /// A block that is used for the first time, just after `run` of its neighbours.
    #[inline]
    pub fn first(run: u32, now: u64) -> Self {
        let length = RUNS.iter().filter(|&&least| run >= least).count() as u64;
        let class = u64::from(Class::FIRST_NEW) + length;
        Self::from_traits(class | 1 << COUNT_SHIFT | length.min(1) << INTERVAL_SHIFT, now)
    }

    #[inline]
    pub fn from_traits(traits: u64, time: u64) -> Self {
        Self(traits & (IS_OLD - 1) | time << TIME_SHIFT)
    }

    /// The stamp after another reference, at an age in `band`.
    #[inline(always)]
    pub fn renewed(self, band: usize, now: u64) -> Self {
        let traits = RENEWED[(self.traits() >> COUNT_SHIFT) as usize][band];
        let is_burst = band < Scale::BURST_BANDS;
        Self::from_traits(select_unpredictable(is_burst, self.0, traits.into()), now)
    }

    #[inline]
    pub fn traits(self) -> u64 {
        self.0 & (IS_OLD - 1)
    }

    #[inline]
    pub fn class(self) -> Class {
        Class(self.0 as u8 & 63)
    }

    #[inline]
    pub fn is_vacant(self) -> bool {
        self.count() == 0
    }

    /// In references, modulo 2^48.
    #[inline]
    pub fn age(self, now: u64) -> u64 {
        now.wrapping_sub(self.0 >> TIME_SHIFT) & u64::MAX >> TIME_SHIFT
    }

    #[inline]
    pub fn is_old(self) -> bool {
        self.0 & IS_OLD != 0
    }

    #[inline]
    pub fn set_old(&mut self, is_old: bool) {
        self.0 = self.0 & !IS_OLD | if is_old { IS_OLD } else { 0 };
    }

    /// The uses so far, up to 15.
    #[inline]
    pub fn count(self) -> u8 {
        (self.0 >> COUNT_SHIFT) as u8 & 15
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_that_returns_at_one_interval_is_looping_whatever_the_time() {
        for (band, now) in (usize::from(LEAST_LOOP)..BANDS).zip((1 << 48) - 5..) {
            let stamp = (0..20).fold(Stamp::first(0, 0), |stamp, _| stamp.renewed(band, now));
            assert!(stamp.class().index() < Class::COUNT);
            assert!(matches!(
                stamp.class().kind(),
                Kind::Reused { level: 3, is_looping: true, .. }
            ));
            assert_eq!(stamp.age(now + 9), 9);
        }
    }
}
