//! fio's `random_distribution`: which of a number of places a random request goes to.
//!
//! The shapes are those that fio draws, approximations included, since hit ratios follow from them.
//! Like fio, it scatters the ranks over the range, so that popular blocks are not neighbours.

use std::ops::Range;

use rand::{Rng, RngCore};

use crate::load::bench::job::{Amount, Distribution};

/// 2^64 over the square of the golden ratio: the multiplier of Fibonacci hashing.
const SCATTER: u64 = 0x61c8_8646_80b5_83eb;

/// fio sums no more terms of the zeta function than this.
const ZETA_TERMS: u64 = 10_000_000;

/// The uniform draws whose mean stands in for a normal one.
const NORMAL_DRAWS: u64 = 12;

pub(super) struct Skew {
    places: u64,
    /// The place of rank 0.
    shift: u64,
    /// What ranks are multiplied by.
    scatter: u64,
    shape: Shape,
}

enum Shape {
    Uniform,
    /// Gray et al., "Quickly generating billion-record synthetic databases", SIGMOD 1994.
    Zipf {
        zeta: f64,
        zeta_of_two: f64,
        eta: f64,
        alpha: f64,
    },
    Pareto {
        power: f64,
    },
    /// The bell has a fixed width. The deviation blurs it, uniformly, over this many places.
    Normal {
        blur: u64,
    },
    /// Each zone, with the percentage of requests that go to it or to one before it.
    Zoned(Vec<(u64, Range<u64>)>),
}

/// A number below `bound`.
#[inline]
pub(super) fn below(rng: &mut impl RngCore, bound: u64) -> u64 {
    ((u128::from(rng.next_u64()) * u128::from(bound)) >> 64) as u64
}

impl Skew {
    /// Over `places` that are `spacing` bytes apart. `luck`, from 0 to 1, is the default centre.
    pub(super) fn new(distribution: &Distribution, places: u64, spacing: u64, luck: f64) -> Self {
        let count = places as f64;
        let (shape, centre) = match *distribution {
            Distribution::Uniform => (Shape::Uniform, 0.0),
            Distribution::Zipf { theta, centre } => {
                let (zeta, zeta_of_two) = (zeta(places.min(ZETA_TERMS), theta), zeta(2, theta));
                let eta = (1.0 - (2.0 / count).powf(1.0 - theta)) / (1.0 - zeta_of_two / zeta);
                let alpha = 1.0 / (1.0 - theta);
                (Shape::Zipf { zeta, zeta_of_two, eta, alpha }, centre.unwrap_or(luck))
            }
            Distribution::Pareto { h, centre } => {
                (Shape::Pareto { power: h.ln() / (1.0 - h).ln() }, centre.unwrap_or(luck))
            }
            Distribution::Normal { deviation, centre } => {
                let blur = ((count * deviation / 100.0).ceil() as u64).min(places / 2);
                (Shape::Normal { blur }, (centre.unwrap_or(0.5) + 0.5).fract())
            }
            Distribution::Zoned(ref zones) => (zoned(zones, places, spacing), 0.0),
        };
        Self { places, shift: (count * centre) as u64, scatter: SCATTER, shape }
    }

    /// Leaves the likeliest places next to each other.
    pub(super) fn in_order(self) -> Self {
        Self { scatter: 1, ..self }
    }

    #[inline]
    pub(super) fn draw(&self, rng: &mut impl Rng) -> u64 {
        let rank = match self.shape {
            Shape::Uniform => return below(rng, self.places),
            Shape::Zoned(ref zones) => {
                let lot = below(rng, 100);
                let zone = &zones[zones.partition_point(|(share, _)| *share <= lot)].1;
                return zone.start + below(rng, zone.end - zone.start);
            }
            Shape::Zipf { zeta, zeta_of_two, eta, alpha } => match rng.random::<f64>() {
                lot if lot * zeta < 1.0 => 0,
                lot if lot * zeta < zeta_of_two => 1,
                lot => (self.places as f64 * (eta * (lot - 1.0) + 1.0).powf(alpha)) as u64,
            },
            Shape::Pareto { power } => {
                ((self.places - 1) as f64 * rng.random::<f64>().powf(power)) as u64
            }
            Shape::Normal { blur } => {
                let sum: u64 = (0..NORMAL_DRAWS).map(|_| below(rng, self.places + 1)).sum();
                let blurred = sum.div_ceil(NORMAL_DRAWS) + below(rng, blur);
                blurred.saturating_sub(blur / 2).min(self.places - 1)
            }
        };
        rank.wrapping_mul(self.scatter).wrapping_add(self.shift) % self.places
    }
}

fn zoned(zones: &[(u64, Amount)], places: u64, spacing: u64) -> Shape {
    let (mut shares, mut end) = (0, 0);
    let zone = |&(share, size): &(u64, Amount)| {
        let start = end.min(places - 1);
        end += size.of(places * spacing) / spacing;
        shares += share;
        (shares, start..end.min(places))
    };
    Shape::Zoned(zones.iter().map(zone).collect())
}

/// The sum of `1 / k^theta` for `k` up to `terms`. Past the first terms, it is an integral.
fn zeta(terms: u64, theta: f64) -> f64 {
    let exact = terms.min(1000);
    let integral = |to: u64| (to as f64 + 0.5).powf(1.0 - theta) / (1.0 - theta);
    (1..=exact).map(|k| (k as f64).powf(-theta)).sum::<f64>() + (integral(terms) - integral(exact))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_integral_is_as_good_as_the_sum() {
        for theta in [0.0, 0.5, 0.99, 1.2, 3.0] {
            let sum: f64 = (1..=100_000).map(|k| f64::from(k).powf(-theta)).sum();
            assert!((zeta(100_000, theta) / sum - 1.0).abs() < 1e-6, "{theta}");
        }
    }
}
