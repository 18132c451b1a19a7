//! A rate, taken at intervals: fio's `bw_min`, `bw_mean`, `iops_stddev` and the like.

#[derive(Clone, Copy, Default)]
pub(super) struct Samples {
    pub(super) count: u64,
    pub(super) min: f64,
    pub(super) max: f64,
    pub(super) mean: f64,
    pub(super) variance: f64,
    /// The time in nanoseconds, and the amount, at the latest sample.
    latest: (u64, u64),
}

impl Samples {
    /// Takes a sample of an `amount` that only rises, if `interval` has passed since the latest.
    pub(super) fn take(&mut self, amount: u64, now: u64, interval: u64) {
        let (then, earlier) = self.latest;
        if now - then < interval.max(1) || amount == 0 {
            return;
        }
        let rate = (amount - earlier) as f64 * 1e9 / (now - then) as f64;
        let (before, deviation) = (self.count as f64, rate - self.mean);
        self.mean += deviation / (before + 1.0);
        if self.count > 0 {
            self.variance += (deviation * (rate - self.mean) - self.variance) / before;
        }
        self.min = if self.count == 0 { rate } else { self.min.min(rate) };
        (self.max, self.count, self.latest) = (self.max.max(rate), self.count + 1, (now, amount));
    }

    /// As in fio, the rates of jobs that report together add up.
    pub(super) fn add(&mut self, other: &Self) {
        self.count += other.count;
        self.min += other.min;
        self.max += other.max;
        self.mean += other.mean;
        self.variance += other.variance;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_have_the_mean_and_the_variance_of_their_intervals() {
        let mut samples = Samples::default();
        for (half_seconds, amount) in [(1, 1), (2, 2), (4, 6), (5, 9), (6, 15)] {
            samples.take(amount, half_seconds * 500_000_000, 1_000_000_000);
        }
        let Samples { count, min, max, mean, variance, .. } = samples;
        assert_eq!((count, [min, max, mean, variance]), (3, [2.0, 9.0, 5.0, 13.0]));
    }
}
