//! Ages on a logarithmic scale that follows the size of the cache.
//!
//! Time counts the references to all shards, as the detector's periods do. A shard sees only its
//! own, and takes each to stand for one in every shard. So the bands lie alike with any number.

/// Two to an octave. The last starts at several thousand times the capacity, and has no end.
pub(super) const BANDS: usize = 36;

/// The first band is about this part of the capacity.
const UNITS_IN_CACHE: u64 = 64;

/// Maps ages, in references, to bands.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scale {
    /// The blocks of this shard.
    pub capacity: u32,
    pub shards: u32,
    /// The width of the first band is 2 to this power.
    shift: u32,
}

impl Scale {
    pub fn new(capacity: u32, shards: u32) -> Self {
        let unit = u64::from(capacity) * u64::from(shards) / UNITS_IN_CACHE;
        Self { capacity, shards, shift: unit.clamp(shards.into(), u32::MAX.into()).ilog2() }
    }

    /// The time that passes during this many of the shard's own references.
    #[inline]
    pub fn time(self, references: u32) -> u64 {
        u64::from(references) * u64::from(self.shards)
    }

    pub fn has_the_bands_of(self, other: Self) -> bool {
        self.shift == other.shift
    }

    #[inline]
    pub fn band(self, age: u64) -> usize {
        // The two leading bits, as in a floating-point number.
        let units = (age >> self.shift) + 2;
        let octave = units.ilog2() - 1;
        (2 * octave as usize + (units >> octave & 1) as usize).min(BANDS - 1)
    }

    /// The least age in `band`.
    #[inline]
    pub fn start(self, band: usize) -> u64 {
        (((2 + band as u64 % 2) << (band / 2)) - 2) << self.shift
    }

    #[inline]
    pub fn width(self, band: usize) -> u64 {
        1 << (band / 2) << self.shift
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bands_cover_every_age_without_a_gap() {
        for scale in [Scale::new(1, 1), Scale::new(1000, 5), Scale::new(u32::MAX, 1024)] {
            assert_eq!(scale.start(0), 0);
            for band in 0..BANDS {
                let end = scale.start(band) + scale.width(band);
                assert_eq!(end, scale.start(band + 1));
                assert_eq!([scale.band(scale.start(band)), scale.band(end - 1)], [band; 2]);
            }
            assert_eq!(scale.band(1 << 63), BANDS - 1);
        }
    }
}
