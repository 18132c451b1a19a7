//! What to simulate, and the choices that are left to the trace's own size.

use std::str::FromStr;

use bufcache::policy::PolicySpec;
use bufcache::sim::Timing;

use super::whole::Whole;
use crate::support::options::count;
use crate::support::options::sweep::{self, CacheSize};
use crate::trace::TraceOptions;

/// The smallest size that is picked is the footprint over this.
const SIZE_RANGE: u64 = 128;

pub(crate) struct Plan {
    pub(crate) policies: Vec<PolicySpec>,
    /// Empty to have them picked from the footprint.
    pub(crate) sizes: Vec<CacheSize>,
    pub(crate) block_size: usize,
    /// Without it, only replacement is simulated.
    pub(crate) whole: Option<Whole>,
    pub(crate) warmup: Warmup,
    pub(crate) costs: Costs,
    pub(crate) drawing: Drawing,
    /// Whether the output has room for advice, as CSV and JSON have not.
    pub(crate) is_for_people: bool,
    pub(crate) threads: usize,
    pub(crate) trace_options: TraceOptions,
}

/// How much will be drawn from the results.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Drawing {
    Nothing,
    Curves,
    CurvesAndPicture,
}

/// The time of a look into the cache and of a trip to the disk.
#[derive(Clone, Copy)]
pub(crate) struct Costs {
    pub(crate) hit_nanos: f64,
    pub(crate) miss_nanos: f64,
}

impl Costs {
    pub(crate) fn timing(self) -> Timing {
        Timing::from_nanos(self.hit_nanos, self.miss_nanos)
    }
}

/// The start of a trace that fills the cache without being counted.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Warmup {
    References(u64),
    Share(f64),
}

impl Warmup {
    /// In references, unless that takes the trace's length and there is none.
    pub(super) fn references(self, length: Option<u64>) -> Option<u64> {
        match self {
            Self::References(references) => Some(references),
            Self::Share(share) => {
                let length = length?;
                Some(((share * length as f64).round() as u64).min(length.saturating_sub(1)))
            }
        }
    }
}

impl FromStr for Warmup {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let share = count::parse_percentage(text).filter(|&share| share < 1.0).map(Self::Share);
        share
            .or_else(|| count::parse(text).ok().map(Self::References))
            .ok_or("expected a number of references, or a share below 100% such as 10%")
    }
}

impl Plan {
    /// The policies chosen, and `opt` after them if a drawing needs it as its ceiling.
    pub(super) fn simulated_policies(&self) -> Vec<PolicySpec> {
        let mut policies = self.policies.clone();
        if self.drawing != Drawing::Nothing && !policies.iter().any(sweep::is_opt) {
            policies.push("opt".parse().expect("opt is built in"));
        }
        policies
    }

    /// The sizes in blocks, rising, unless they depend on a footprint and there is none.
    pub(super) fn sizes(&self, footprint: Option<u64>) -> Option<Vec<u64>> {
        if self.sizes.is_empty() {
            return Some(pick_sizes(footprint?, self.drawing != Drawing::Nothing));
        }
        sweep::in_blocks(&self.sizes, self.block_size, footprint)
    }
}

/// Round sizes from about 1% of the footprint, and then the footprint, where only first uses miss.
/// A drawing gets a size between each two powers of two as well.
fn pick_sizes(footprint: u64, is_fine: bool) -> Vec<u64> {
    let powers = (0..u64::BITS - 1).map(|exponent| 1 << exponent);
    let is_useful = |&size: &u64| size > footprint / SIZE_RANGE && size < footprint - footprint / 9;
    let mut sizes: Vec<u64> = powers
        .flat_map(|power| [power, if is_fine { power + power / 2 } else { power }])
        .filter(is_useful)
        .chain([footprint])
        .collect();
    sizes.dedup();
    sizes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn picked_sizes_are_round_and_end_at_the_footprint() {
        assert_eq!(pick_sizes(1223, false), [16, 32, 64, 128, 256, 512, 1024, 1223]);
        assert_eq!(pick_sizes(1025, false), [16, 32, 64, 128, 256, 512, 1025]);
        assert_eq!(pick_sizes(11, true), [1, 2, 3, 4, 6, 8, 11]);
        assert_eq!(pick_sizes(1, true), [1]);
    }
}
