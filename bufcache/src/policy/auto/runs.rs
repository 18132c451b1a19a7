//! The runs of consecutive new blocks that are growing now. A few dozen may be interleaved.

use crate::policy::parts::hash;
use crate::policy::{BlockId, STRIPE};

const RUNS: usize = 64;

#[derive(Clone, Copy, Default)]
struct Run {
    next: u64,
    length: u32,
}

/// Each run is filed under the stripe of the block that it expects.
pub(super) struct Runs([Run; RUNS]);

impl Runs {
    pub fn new() -> Self {
        Self([Run::default(); RUNS])
    }

    /// Adds the block at `place` to its run, and returns how many came before it. Neighbours have
    /// consecutive places.
    #[inline]
    pub fn extend(&mut self, place: u64) -> u32 {
        let run = *self.expecting(place);
        let before = if run.next == place { run.length } else { 0 };
        let next = place.wrapping_add(1);
        *self.expecting(next) = Run { next, length: before.saturating_add(1) };
        before
    }

    #[inline]
    fn expecting(&mut self, place: u64) -> &mut Run {
        &mut self.0[(hash(BlockId(place / STRIPE)) >> (u64::BITS - RUNS.ilog2())) as usize]
    }
}
