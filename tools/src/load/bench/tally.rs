//! What a job, or a group of jobs, has measured. Times are in nanoseconds.

use crate::load::measures::{Counters, Flow};

#[derive(Clone, Default)]
pub(super) struct Tally {
    /// Reads and writes.
    pub(super) transfers: [Flow; 2],
    pub(super) syncs: Flow,
    /// Transfers by how many were in flight with them: 1, 2 or 3, 4 to 7, and so on up to 64 or more.
    pub(super) depths: [u64; 7],
    pub(super) verified_bytes: u64,
    pub(super) elapsed: u64,
    /// The cache's counters at the start and at the end.
    pub(super) readings: Option<(Counters, Counters)>,
}

impl Tally {
    #[inline]
    pub(super) fn record_depth(&mut self, depth: usize) {
        self.depths[depth.ilog2().min(6) as usize] += 1;
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.transfers.iter_mut().zip(&other.transfers).for_each(|(sum, flow)| sum.add(flow));
        self.syncs.add(&other.syncs);
        self.depths.iter_mut().zip(other.depths).for_each(|(sum, count)| *sum += count);
        self.verified_bytes += other.verified_bytes;
        self.elapsed = self.elapsed.max(other.elapsed);
        let both = self.readings.into_iter().chain(other.readings);
        self.readings = both.reduce(|a, b| (a.0.zip(b.0, u64::min), a.1.zip(b.1, u64::max)));
    }

    /// Reads and writes as one.
    pub(super) fn all_transfers(&self) -> Flow {
        let mut all = Flow::default();
        self.transfers.iter().for_each(|flow| all.add(flow));
        Flow { runtime: self.elapsed, ..all }
    }

    /// What the whole cache did meanwhile, for other jobs too.
    pub(super) fn counters(&self) -> Option<Counters> {
        self.readings.map(|(start, end)| end.since(start))
    }
}
