//! Ages on a logarithmic scale, relative to the capacity. What is learned at one size, or expected
//! of a class, so means the same at any other.

/// Two to an octave. The last starts at 1,536 times the capacity, and has no end.
pub(super) const BANDS: usize = 32;

/// The capacity, in the width of the first band.
pub(super) const UNITS: f32 = 64.0;

/// Where the last band starts, in units.
const LAST_START: u64 = (3 << (BANDS / 2 - 1)) - 2;

/// Maps ages, in references, to bands.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    units_a_reference: f32,
    /// The same in 2^63ths, rounded up.
    fraction: u64,
}

impl Scale {
    /// References that come within this many bands are one use, as when a block is read in parts.
    pub const BURST_BANDS: usize = 2;
    /// The band in which an age equals the capacity.
    pub const CAPACITY_BAND: usize = 10;

    /// No band is narrower than one reference.
    pub fn new(capacity: u32) -> Self {
        let references = capacity.max(UNITS as u32);
        let fraction = ((UNITS as u128) << 63).div_ceil(references.into()) as u64;
        Self { units_a_reference: UNITS / references as f32, fraction }
    }

    #[inline]
    pub fn units(self, references: u64) -> f32 {
        references as i64 as f32 * self.units_a_reference
    }

    #[inline]
    pub fn band(self, age: u64) -> usize {
        // The two leading bits, as in a floating-point number.
        let units = ((u128::from(age << 1) * u128::from(self.fraction)) >> 64) as u64;
        let units = units.min(LAST_START) + 2;
        let octave = units.ilog2() - 1;
        (2 * octave as usize + (units >> octave & 1) as usize) % BANDS
    }

    /// The least age in `band`.
    pub fn first_age(self, band: usize) -> u64 {
        (start(band) / self.units_a_reference).ceil() as u64
    }
}

/// In units.
#[inline]
pub(super) fn start(band: usize) -> f32 {
    (((2 + band % 2) << (band / 2)) - 2) as f32
}

/// In units.
#[inline]
pub(super) fn width(band: usize) -> f32 {
    (1 << (band / 2)) as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bands_cover_every_age_without_a_gap() {
        let scale = Scale::new(1024);
        for band in 0..BANDS - 1 {
            assert_eq!(start(band) + width(band), start(band + 1));
            let ends = [scale.first_age(band), scale.first_age(band + 1) - 1];
            assert_eq!(ends.map(|age| scale.band(age)), [band; 2]);
        }
        assert_eq!([scale.band(1024), scale.band(1 << 47)], [Scale::CAPACITY_BAND, BANDS - 1]);
    }
}
