//! What a job can be told to reach: a least rate, a latency, a steady state. Times are nanoseconds.

use std::collections::VecDeque;

use anyhow::{Result, ensure};

use super::job::{Job, SteadyState};
use super::tally::Tally;
use crate::support::{duration, text};

/// `rate_min` and `rate_iops_min`, which as in fio hold from the third second.
#[derive(Default)]
pub(super) struct RateFloor {
    /// For each direction, the time, the bytes and the requests at the latest check.
    latest: [Option<[u64; 3]>; 3],
}

impl RateFloor {
    const SETTLING: u64 = 2_000_000_000;

    /// To be called when a request of `direction` has ended.
    pub(super) fn check(
        &mut self,
        job: &Job,
        tally: &Tally,
        direction: usize,
        now: u64,
    ) -> Result<()> {
        let flow = &tally.transfers[direction];
        let reading = [now, flow.bytes, flow.requests()];
        if now < Self::SETTLING {
            return Ok(());
        }
        let [then, bytes, requests] = *self.latest[direction].get_or_insert(reading);
        if now - then < (job.rate_cycle.as_nanos() as u64).max(1) {
            return Ok(());
        }
        self.latest[direction] = Some(reading);
        let rate = |amount: u64| (amount as f64 * 1e9 / (now - then) as f64) as u64;
        let (bytes, requests) = (rate(flow.bytes - bytes), rate(flow.requests() - requests));
        ensure!(
            bytes >= job.rate_min[direction],
            "rate_min is not met by {}/s",
            text::bytes(bytes)
        );
        ensure!(
            requests >= job.rate_iops_min[direction],
            "rate_iops_min is not met by {requests} IOPS"
        );
        Ok(())
    }
}

/// `latency_target`: a search for the greatest depth at which enough requests end in time.
pub(super) struct DepthSearch<'j> {
    job: &'j Job,
    pub(super) depth: usize,
    /// The greatest depth that has passed a window, and the least that has failed one.
    passed: usize,
    failed: usize,
    window_start: u64,
    requests: u64,
    late: u64,
    pub(super) is_settled: bool,
}

impl<'j> DepthSearch<'j> {
    pub(super) fn new(job: &'j Job) -> Option<Self> {
        let (passed, failed, window_start, requests, late) = (0, job.iodepth + 1, 0, 0, 0);
        let search =
            Self { job, depth: 1, passed, failed, window_start, requests, late, is_settled: false };
        (!job.latency_target.is_zero()).then_some(search)
    }

    /// Takes note of a request that has ended, unless it started before the present window.
    pub(super) fn record(&mut self, started: u64, now: u64) -> Result<()> {
        if started < self.window_start || self.is_settled {
            return Ok(());
        }
        let Job { latency_target, latency_window, latency_percentile, .. } = *self.job;
        self.requests += 1;
        self.late += u64::from(now - started > latency_target.as_nanos() as u64);
        let has_failed = self.late > 0 && latency_percentile == 100.0;
        ensure!(
            !has_failed || self.depth > 1,
            "latency_target is not met even at depth 1: a request took {}",
            duration::show((now - started) as f64)
        );
        if has_failed || now - self.window_start >= latency_window.as_nanos() as u64 {
            let in_time = 100.0 * (self.requests - self.late) as f64 / self.requests as f64;
            self.step(in_time >= latency_percentile);
            (self.window_start, self.requests, self.late) = (now, 0, 0);
        }
        Ok(())
    }

    /// Doubles the depth until a window fails, and then halves the gap.
    fn step(&mut self, has_passed: bool) {
        if has_passed {
            self.passed = self.depth;
        } else {
            (self.passed, self.failed) = (self.passed.min(self.depth - 1), self.depth);
        }
        if self.passed + 1 >= self.failed {
            self.depth = self.passed.max(1);
            self.is_settled = !self.job.latency_run;
            // With `latency_run`, the next depth gets another chance.
            self.failed = (self.depth + 2).min(self.job.iodepth + 1);
        } else if self.failed > self.job.iodepth {
            self.depth = (2 * self.depth).min(self.job.iodepth);
        } else {
            self.depth = self.passed.midpoint(self.failed);
        }
    }
}

/// `steadystate`: the latest rates of some tasks together, one for each second.
pub(super) struct RateWindow {
    goal: SteadyState,
    length: usize,
    rates: VecDeque<f64>,
}

impl RateWindow {
    pub(super) fn new(job: &Job) -> Option<Self> {
        let length = job.steadystate_duration.as_secs() as usize;
        Some(Self { goal: job.steadystate.filter(|_| length > 0)?, length, rates: VecDeque::new() })
    }

    /// Adds the requests and the bytes of a second, and tells whether the rate is steady now.
    pub(super) fn add(&mut self, iops: f64, bandwidth: f64) -> bool {
        self.rates.push_back(if self.goal.is_bandwidth { bandwidth } else { iops });
        if self.rates.len() > self.length {
            self.rates.pop_front();
        }
        let mean = self.rates.iter().sum::<f64>() / self.length as f64;
        let deviations = self.rates.iter().map(|rate| rate - mean);
        let measure = if self.goal.is_slope {
            let times = (0..self.length).map(|time| time as f64 - (self.length - 1) as f64 / 2.0);
            let spread: f64 = times.clone().map(|time| time * time).sum();
            (times.zip(deviations).map(|(time, rate)| time * rate).sum::<f64>() / spread).abs()
        } else {
            deviations.map(f64::abs).fold(0.0, f64::max)
        };
        let limit = self.goal.limit * if self.goal.is_percentage { mean / 100.0 } else { 1.0 };
        self.rates.len() == self.length && measure < limit
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::load::bench::job::{self, Notes};

    fn job(options: &str) -> Job {
        let text = format!("[job]\n{}", options.replace(' ', "\n"));
        job::parse(text.as_bytes(), "test", &mut Notes::default()).unwrap().remove(0)
    }

    #[test]
    fn the_search_ends_at_the_greatest_depth_that_is_in_time() {
        for (best, percentile) in (1..=40).flat_map(|best| [(best, 100), (best, 99)]) {
            let job = job(&format!(
                "iodepth=33 latency_target={best} latency_window=100 latency_percentile={percentile}"
            ));
            let (mut search, mut now) = (DepthSearch::new(&job).unwrap(), 0);
            while !search.is_settled {
                let end = now + 1000 * search.depth as u64;
                search.record(std::mem::replace(&mut now, end), end).unwrap();
            }
            assert_eq!(search.depth, best.min(33));
        }
    }

    #[test]
    fn a_rate_is_steady_once_a_whole_window_is() {
        let rates = [100.0, 200.0, 300.0, 310.0, 300.0, 310.0, 500.0];
        for (goal, expected) in [("iops:5%", 4), ("iops:60", 4), ("iops:71", 3), ("bw_slope:1", 4)]
        {
            let mut window = RateWindow::new(&job(&format!("ss={goal} ss_dur=3"))).unwrap();
            assert_eq!(
                rates.iter().position(|&rate| window.add(rate, rate)),
                Some(expected),
                "{goal}"
            );
        }
    }
}
