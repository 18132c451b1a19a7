//! What other sizes would give, from miniature simulations of the live policy (Waldspurger and
//! others, "Cache Modeling and Optimization using Miniature Simulations", ATC 2017).
//!
//! The device is cut into groups of blocks, and one block of each, chosen by a hash, stands for its
//! group. Unlike a plain hashed sample, this keeps runs and loops in order, and weighs every range
//! of the device alike.
//!
//! The groups are dealt into [`PARTS`] parts, whose misses are counted apart. How far the parts
//! differ tells how far the whole sample may be off: the method of random groups.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use crate::policy::simulation::{Event, Operation, Outcome, Simulation};
use crate::policy::{BlockId, Origin, PolicySpec, Setup};
use crate::table::{scale, scramble};

/// The size of the miniature of the present cache, which fixes the memory and time that all take.
const MINIATURE_BLOCKS: u64 = 2048;

/// The sizes that are simulated, in quarters of the present one.
const QUARTERS: [u64; 5] = [1, 2, 4, 8, 16];

const BATCH: usize = 128;

/// A prime, so that no usual stride keeps to a few parts.
const PARTS: usize = 31;

/// Student's t for 95%, with one degree of freedom fewer than there are parts.
const CONFIDENCE: f64 = 2.04;

/// A point says little with fewer samples than this, or with a wider margin.
const FEWEST_SAMPLES: u64 = 1000;
const WIDEST_MARGIN: f64 = 0.05;

/// What a cache of one size would have missed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct CurvePoint {
    /// The size.
    pub capacity_bytes: u64,
    /// Its misses as a share of all references, from 0 to 1, without read-ahead.
    pub miss_ratio: f64,
    /// How far the true miss ratio may lie to either side, with about 95% confidence.
    pub margin: f64,
    /// The references that the estimate rests on.
    pub samples: u64,
}

impl CurvePoint {
    /// Whether there are enough samples to tell: at least 1,000, and a margin of at most 0.05.
    pub fn is_reliable(&self) -> bool {
        self.samples >= FEWEST_SAMPLES && self.margin <= WIDEST_MARGIN
    }
}

#[derive(Default)]
pub(super) struct Curve {
    /// The blocks that each sampled one stands for.
    group: AtomicU64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    miniatures: Vec<Miniature>,
    pending: Vec<(BlockId, Origin)>,
    samples: u64,
    /// The cache's count of references when the miniatures started.
    references_before: u64,
}

struct Miniature {
    /// The size of the cache that it stands for.
    blocks: u64,
    simulation: Box<dyn Simulation>,
    misses: [u64; PARTS],
}

impl Miniature {
    fn new(policy: &PolicySpec, blocks: u64, group: u64) -> Option<Self> {
        let size = u32::try_from((blocks + group / 2) / group).ok().filter(|&size| size > 0)?;
        let setup = Setup { scale: group as u32, ..Setup::new(size) };
        Some(Self { blocks, simulation: policy.simulation(setup, None)?, misses: [0; PARTS] })
    }

    fn feed(&mut self, references: &[(BlockId, Origin)]) {
        for &(block, origin) in references {
            let outcome = self.simulation.feed(&[Event::reference(block, Operation::Read, origin)]);
            self.misses[block.0 as usize % PARTS] += u64::from(outcome != Some(Outcome::Hit));
        }
    }

    /// The misses of the whole cache, and their margin.
    fn estimate(&self, group: u64) -> (f64, f64) {
        let (parts, group) = (PARTS as f64, group as f64);
        let total = self.misses.iter().sum::<u64>() as f64;
        let squares = self.misses.iter().map(|&part| (part as f64 - total / parts).powi(2));
        let between_parts = squares.sum::<f64>() * parts / (parts - 1.0);
        // The parts share one miniature, whose own luck moves them all alike. It is taken to be that
        // of as many chance events as there are misses, or hits if those are fewer.
        let hits = self.simulation.report().hits as f64;
        let variance = (between_parts + total.min(hits) + 1.0) * (1.0 - 1.0 / group);
        (total * group, CONFIDENCE * variance.sqrt() * group)
    }
}

impl State {
    fn catch_up(&mut self) {
        self.miniatures.iter_mut().for_each(|miniature| miniature.feed(&self.pending));
        self.samples += self.pending.len() as u64;
        self.pending.clear();
    }
}

impl Curve {
    pub(super) fn restart(&self, policy: &PolicySpec, capacity: u64, references_before: u64) {
        let group = capacity.div_ceil(MINIATURE_BLOCKS);
        let miniature = |quarters| Miniature::new(policy, capacity * quarters / 4, group);
        let miniatures = QUARTERS.into_iter().filter_map(miniature).collect();
        let pending = Vec::with_capacity(BATCH);
        let mut state = self.state.lock();
        *state = State { miniatures, pending, samples: 0, references_before };
        self.group.store(group, Relaxed);
    }

    /// Takes a reference to each of `blocks`. The caller holds no lock.
    #[inline]
    pub(super) fn observe(&self, blocks: Range<u64>, origin: Origin) {
        let group = self.group.load(Relaxed).max(1);
        let numbers = (blocks.start / group..).take_while(|number| number * group < blocks.end);
        for number in numbers {
            if blocks.contains(&(number * group + scale(scramble(number), group))) {
                self.take(BlockId(number), origin);
            }
        }
    }

    #[inline(never)]
    fn take(&self, sample: BlockId, origin: Origin) {
        let mut state = self.state.lock();
        state.pending.push((sample, origin));
        if state.pending.len() == BATCH {
            state.catch_up();
        }
    }

    /// Misses are scaled up and set against the true count of references, not the sample's, which
    /// one hot block more or less would sway.
    pub(super) fn points(&self, references: u64, block_size: u64) -> Vec<CurvePoint> {
        let mut state = self.state.lock();
        state.catch_up();
        let references = references.saturating_sub(state.references_before);
        let group = self.group.load(Relaxed);
        let point = |miniature: &Miniature| {
            let (misses, margin) = miniature.estimate(group);
            CurvePoint {
                capacity_bytes: miniature.blocks * block_size,
                miss_ratio: (misses / references as f64).min(1.0),
                margin: (margin / references as f64).min(1.0),
                samples: state.samples,
            }
        };
        let mut points: Vec<_> =
            state.miniatures.iter().filter(|_| references > 0).map(point).collect();
        if group > 1 {
            doubt_rises(&mut points);
        }
        points
    }
}

/// More memory seldom misses more. Where a sample says that it does, one of the two points is
/// probably off by that much, and nothing tells which.
fn doubt_rises(points: &mut [CurvePoint]) {
    for larger in 0..points.len() {
        for smaller in 0..larger {
            let rise = points[larger].miss_ratio - points[smaller].miss_ratio;
            for place in [smaller, larger] {
                points[place].margin = points[place].margin.max(rise);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_curve_that_rises_is_not_relied_on() {
        let point =
            |miss_ratio| CurvePoint { capacity_bytes: 0, miss_ratio, margin: 0.01, samples: 5000 };
        let mut points = [0.707, 0.8, 0.706, 0.4].map(point);
        doubt_rises(&mut points);
        assert_eq!(points.map(|point| point.is_reliable()), [false, false, true, true]);
    }
}
