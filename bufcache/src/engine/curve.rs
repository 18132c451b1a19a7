//! What other sizes would give, from miniature simulations of the live policy (Waldspurger and
//! others, "Cache Modeling and Optimization using Miniature Simulations", ATC 2017).
//!
//! The device is cut into groups of blocks, and one block of each, chosen by a hash, stands for its
//! group. Unlike a plain hashed sample, this keeps runs and loops in order, and weighs every range
//! of the device alike.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use crate::Stats;
use crate::policy::simulation::{Event, Operation, Simulation};
use crate::policy::{BlockId, Origin, PolicySpec, Setup};
use crate::table::{scale, scramble};

/// The size of the miniature of the present cache, which fixes the memory and time that all take.
const MINIATURE_BLOCKS: u64 = 2048;

/// The sizes that are simulated, in quarters of the present one.
const QUARTERS: [u64; 5] = [1, 2, 4, 8, 16];

const BATCH: usize = 128;

/// What a cache of one size would have missed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct CurvePoint {
    /// The size.
    pub capacity_bytes: u64,
    /// Its misses as a share of all references, from 0 to 1, without read-ahead.
    pub miss_ratio: f64,
}

#[derive(Default)]
pub(super) struct Curve {
    group: AtomicU64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Each with the number of blocks of the cache that it stands for.
    miniatures: Vec<(u64, Box<dyn Simulation>)>,
    pending: Vec<Event>,
    /// The cache's count of references when the miniatures started.
    references_before: u64,
}

impl State {
    fn catch_up(&mut self) {
        self.miniatures.iter_mut().for_each(|(_, miniature)| _ = miniature.feed(&self.pending));
        self.pending.clear();
    }
}

impl Curve {
    pub(super) fn restart(&self, policy: &PolicySpec, capacity: u64, references_before: u64) {
        let group = capacity.div_ceil(MINIATURE_BLOCKS);
        let miniature = |blocks: u64| {
            let size = u32::try_from((blocks + group / 2) / group).ok().filter(|&size| size > 0)?;
            Some((
                blocks,
                policy.simulation(Setup { scale: group as u32, ..Setup::new(size) }, None)?,
            ))
        };
        let miniatures =
            QUARTERS.iter().filter_map(|quarters| miniature(capacity * quarters / 4)).collect();
        let mut state = self.state.lock();
        *state = State { miniatures, pending: Vec::with_capacity(BATCH), references_before };
        self.group.store(group, Relaxed);
    }

    pub(super) fn observe(&self, block: BlockId, origin: Origin) {
        let group = self.group.load(Relaxed).max(1);
        let number = block.0 / group;
        if block.0 % group == scale(scramble(number), group) {
            let mut state = self.state.lock();
            state.pending.push(Event::reference(BlockId(number), Operation::Read, origin));
            if state.pending.len() == BATCH {
                state.catch_up();
            }
        }
    }

    /// Misses are scaled up and set against the true count of `references`, not the sample's, which
    /// one hot block more or less would sway.
    pub(super) fn points(&self, stats: &Stats) -> Vec<CurvePoint> {
        let mut state = self.state.lock();
        state.catch_up();
        let references = (stats.hits + stats.misses).saturating_sub(state.references_before);
        let point = |(blocks, miniature): &(u64, Box<dyn Simulation>)| {
            let misses = miniature.report().misses() * self.group.load(Relaxed);
            CurvePoint {
                capacity_bytes: blocks * stats.block_size,
                miss_ratio: (misses as f64 / references as f64).min(1.0),
            }
        };
        state.miniatures.iter().filter(|_| references > 0).map(point).collect()
    }
}
