//! Ages on a logarithmic scale that follows the size of the cache.

/// Two to an octave. The last starts at several thousand times the capacity, and has no end.
pub(super) const BANDS: usize = 36;

/// The first band is about this part of the capacity.
const UNITS_IN_CACHE: u32 = 64;

/// Maps ages, in references, to bands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Scale {
    /// The width of the first band is 2 to this power.
    shift: u32,
}

impl Scale {
    pub fn new(capacity: u32) -> Self {
        Self { shift: (capacity / UNITS_IN_CACHE).max(1).ilog2() }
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
        for scale in [1, 1000, u32::MAX].map(Scale::new) {
            assert_eq!(scale.start(0), 0);
            for band in 0..BANDS {
                let end = scale.start(band) + scale.width(band);
                assert_eq!(end, scale.start(band + 1));
                assert_eq!([scale.band(scale.start(band)), scale.band(end - 1)], [band; 2]);
            }
            assert_eq!(scale.band(1 << 62), BANDS - 1);
        }
    }
}
