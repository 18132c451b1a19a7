//! Histograms of how long requests take.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// Buckets to each doubling, as a power of two. A bound is at most an eighth above the truth.
const FINENESS: u32 = 3;

/// Enough to reach 18 minutes. Anything longer goes into the last.
const BUCKETS: usize = 38 << FINENESS;

#[inline]
fn bucket_of(nanos: u64) -> usize {
    let shift = nanos.max(1).ilog2().saturating_sub(FINENESS);
    (((shift as usize) << FINENESS) + (nanos >> shift) as usize).min(BUCKETS - 1)
}

fn upper_bound(bucket: usize) -> Duration {
    let shift = (bucket >> FINENESS).saturating_sub(1);
    Duration::from_nanos(((bucket - (shift << FINENESS) + 1) << shift) as u64)
}

/// How long some requests took.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Latency {
    counts: Vec<u64>,
    nanos: u64,
}

impl Latency {
    /// The number of requests.
    pub fn count(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// Their time in all.
    pub fn sum(&self) -> Duration {
        Duration::from_nanos(self.nanos)
    }

    /// A time within which `share` of them, from 0 to 1, ended; at most an eighth too high.
    pub fn quantile(&self, share: f64) -> Option<Duration> {
        let mut remaining = ((share.min(1.0) * self.count() as f64).ceil() as u64).max(1);
        let reaches = |&(_, count): &(Duration, u64)| {
            remaining = remaining.saturating_sub(count);
            remaining == 0
        };
        self.buckets().find(reaches).map(|(bound, _)| bound)
    }

    /// Only the requests since an `earlier` reading of the same histogram.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        let before = earlier.counts.iter().chain(std::iter::repeat(&0));
        Self {
            counts: self
                .counts
                .iter()
                .zip(before)
                .map(|(now, then)| now.saturating_sub(*then))
                .collect(),
            nanos: self.nanos.wrapping_sub(earlier.nanos),
        }
    }

    /// Each bucket's upper bound, rising, and the number of requests in that bucket alone.
    pub fn buckets(&self) -> impl Iterator<Item = (Duration, u64)> {
        self.counts.iter().enumerate().map(|(bucket, &count)| (upper_bound(bucket), count))
    }
}

impl fmt::Debug for Latency {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} in {:?}", self.count(), self.sum())
    }
}

/// A histogram that is being filled.
pub(crate) struct Histogram {
    counts: [AtomicU64; BUCKETS],
    nanos: AtomicU64,
}

impl Default for Histogram {
    fn default() -> Self {
        Self { counts: [const { AtomicU64::new(0) }; BUCKETS], nanos: AtomicU64::new(0) }
    }
}

impl Histogram {
    pub(crate) fn record(&self, time: Duration) {
        let nanos = time.as_nanos() as u64;
        self.counts[bucket_of(nanos)].fetch_add(1, Relaxed);
        self.nanos.fetch_add(nanos, Relaxed);
    }

    /// The same for the only thread that records, which needs no locked instruction.
    #[inline]
    pub(crate) fn record_alone(&self, nanos: u64) {
        let count = &self.counts[bucket_of(nanos)];
        count.store(count.load(Relaxed) + 1, Relaxed);
        self.nanos.store(self.nanos.load(Relaxed).wrapping_add(nanos), Relaxed);
    }

    pub(crate) fn add_to(&self, total: &mut Latency) {
        total.counts.resize(BUCKETS, 0);
        total
            .counts
            .iter_mut()
            .zip(&self.counts)
            .for_each(|(sum, count)| *sum += count.load(Relaxed));
        total.nanos = total.nanos.wrapping_add(self.nanos.load(Relaxed));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bound_is_just_above_its_times() {
        for nanos in (0..40).flat_map(|shift| [(1 << shift) - 1, 1 << shift, 5 << shift >> 2]) {
            let bound = upper_bound(bucket_of(nanos)).as_nanos() as u64;
            assert!(nanos < bound && bound <= nanos + nanos / 8 + 1, "{nanos} {bound}");
        }
    }

    #[test]
    fn quantiles_follow_the_requests_of_an_interval() {
        let (histogram, mut earlier, mut later) =
            (Histogram::default(), Latency::default(), Latency::default());
        assert_eq!(earlier.quantile(0.5), None);
        histogram.record(Duration::from_secs(5));
        histogram.add_to(&mut earlier);
        (1..=100).for_each(|micros| histogram.record(Duration::from_micros(micros)));
        histogram.add_to(&mut later);

        let interval = later.since(&earlier);
        assert_eq!((interval.count(), interval.sum()), (100, Duration::from_micros(5050)));
        assert_eq!(
            [0.5, 1.0].map(|share| interval.quantile(share).unwrap().as_micros()),
            [53, 106]
        );
    }
}
