//! How long one kind of request took.

use bufcache::Latency;
use serde::{Deserialize, Serialize};

/// The percentiles are at most an eighth too high, and absent while there are no requests.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Timing {
    pub(crate) count: u64,
    pub(crate) sum_ns: u64,
    pub(crate) p50_ns: Option<u64>,
    pub(crate) p90_ns: Option<u64>,
    pub(crate) p99_ns: Option<u64>,
    pub(crate) p999_ns: Option<u64>,
    pub(crate) max_ns: Option<u64>,
    /// Upper bounds in nanoseconds, rising, each with the requests of that bucket alone.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) buckets: Vec<(u64, u64)>,
}

impl Timing {
    pub(crate) fn new(buckets: impl IntoIterator<Item = (u64, u64)>, sum_ns: u64) -> Self {
        let buckets: Vec<_> = buckets.into_iter().filter(|&(_, count)| count > 0).collect();
        let count = buckets.iter().map(|&(_, count)| count).fold(0, u64::saturating_add);
        let percentile = |share: f64| {
            let mut remaining = (share * count as f64).ceil() as u64;
            buckets.iter().find_map(|&(bound, count)| {
                remaining = remaining.saturating_sub(count);
                (remaining == 0).then_some(bound)
            })
        };
        let [p50_ns, p90_ns, p99_ns, p999_ns, max_ns] =
            [0.5, 0.9, 0.99, 0.999, 1.0].map(percentile);
        Self { count, sum_ns, p50_ns, p90_ns, p99_ns, p999_ns, max_ns, buckets }
    }

    /// Only the requests that came after `earlier`.
    pub(super) fn since(&self, earlier: &Self) -> Self {
        let before = |bound| {
            let place = earlier.buckets.binary_search_by_key(&bound, |&(bound, _)| bound);
            place.map_or(0, |place| earlier.buckets[place].1)
        };
        let buckets =
            self.buckets.iter().map(|&(bound, count)| (bound, count.saturating_sub(before(bound))));
        Self::new(buckets, self.sum_ns.wrapping_sub(earlier.sum_ns))
    }

    /// The number of requests whose bucket ends at `nanos` or below.
    pub(crate) fn within(&self, nanos: u64) -> u64 {
        let within = self.buckets.iter().filter(|(bound, _)| *bound <= nanos);
        within.map(|&(_, count)| count).fold(0, u64::saturating_add)
    }
}

impl From<&Latency> for Timing {
    fn from(latency: &Latency) -> Self {
        let buckets = latency.buckets().map(|(bound, count)| (bound.as_nanos() as u64, count));
        Self::new(buckets, latency.sum().as_nanos() as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_intervals_percentiles_forget_earlier_requests() {
        let earlier = Timing::new([(10, 0), (900, 5000)], 4_000_000);
        let later = Timing::new([(10, 98), (20, 2), (900, 5000)], 4_001_000);
        assert_eq!(later.p50_ns, Some(900));

        let interval = later.since(&earlier);
        assert_eq!((interval.count, interval.sum_ns), (100, 1000));
        assert_eq!([interval.p50_ns, interval.p99_ns, interval.max_ns], [10, 20, 20].map(Some));
        assert_eq!(later.since(&later).p50_ns, None);
    }
}
