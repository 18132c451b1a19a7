//! What a job, or a group of jobs, has measured. Times are in nanoseconds.

use std::time::Duration;

use super::samples::Samples;
use super::usage::Usage;
use crate::load::measures::{Counters, Flow};

#[derive(Clone, Default)]
pub(super) struct Tally {
    /// Reads, writes and trims.
    pub(super) transfers: [Flow; 3],
    /// Of the bytes and of the requests of each.
    pub(super) samples: [[Samples; 2]; 3],
    pub(super) syncs: Flow,
    /// Transfers by how many were in flight with them: 1, 2 or 3, 4 to 7, and so on up to 64 or more.
    pub(super) depths: [u64; 7],
    pub(super) verified_bytes: u64,
    pub(super) elapsed: u64,
    /// The times of all its threads together, and what they used meanwhile.
    pub(super) thread_time: u64,
    pub(super) usage: Usage,
    /// The depth at the end, which `latency_target` may have lowered.
    pub(super) depth: usize,
    pub(super) is_steady: bool,
    /// The cache's counters at the start and at the end.
    pub(super) readings: Option<(Counters, Counters)>,
}

impl Tally {
    #[inline]
    pub(super) fn record_depth(&mut self, depth: usize) {
        self.depths[depth.ilog2().min(6) as usize] += 1;
    }

    /// Takes the samples that are due, of the bandwidth and of the IOPS.
    pub(super) fn sample(&mut self, now: u64, intervals: [Duration; 2]) {
        for (flow, [bandwidth, iops]) in self.transfers.iter().zip(&mut self.samples) {
            bandwidth.take(flow.bytes, now, intervals[0].as_nanos() as u64);
            iops.take(flow.requests(), now, intervals[1].as_nanos() as u64);
        }
    }

    /// A job that has ended before its first sample gets one of its whole time.
    pub(super) fn sample_once(&mut self) {
        for (flow, samples) in self.transfers.iter().zip(&mut self.samples) {
            let both = samples.iter_mut().zip([flow.bytes, flow.requests()]);
            for (samples, amount) in both.filter(|(samples, _)| samples.count == 0) {
                samples.take(amount, flow.runtime, 0);
            }
        }
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.transfers.iter_mut().zip(&other.transfers).for_each(|(sum, flow)| sum.add(flow));
        self.syncs.add(&other.syncs);
        self.depths.iter_mut().zip(other.depths).for_each(|(sum, count)| *sum += count);
        let samples = self.samples.as_flattened_mut().iter_mut().zip(other.samples.as_flattened());
        samples.for_each(|(sum, samples)| sum.add(samples));
        self.thread_time += other.thread_time;
        self.usage = self.usage.zip(other.usage, u64::saturating_add);
        self.depth = self.depth.max(other.depth);
        self.is_steady |= other.is_steady;
        self.verified_bytes += other.verified_bytes;
        self.elapsed = self.elapsed.max(other.elapsed);
        let both = self.readings.into_iter().chain(other.readings);
        self.readings = both.reduce(|a, b| (a.0.zip(b.0, u64::min), a.1.zip(b.1, u64::max)));
    }

    /// Reads, writes and trims as one.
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
