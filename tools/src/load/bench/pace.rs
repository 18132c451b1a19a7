//! When a job may make its next request: `rate`, `rate_iops`, `thinktime` and a log's times.
//!
//! Times are nanoseconds since the job began. Requests are due on a schedule that counts from then,
//! so a job that was held up catches up, as in fio.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::job::Job;
use super::plan::Task;
use super::requests::{Kind, Request};

pub(super) struct Pace<'t> {
    job: &'t Job,
    has_rate: bool,
    /// When the next read, write and trim are due.
    due: [f64; 3],
    pause_ends: u64,
    /// The sum of the gaps of a log.
    logged: u64,
    rng: Xoshiro256PlusPlus,
}

impl<'t> Pace<'t> {
    pub(super) fn new(task: &'t Task) -> Self {
        let job = &*task.job;
        Self {
            job,
            has_rate: job.rate != [0; 3] || job.rate_iops != [0; 3],
            due: [0.0; 3],
            pause_ends: 0,
            logged: 0,
            rng: Xoshiro256PlusPlus::seed_from_u64(task.seed.wrapping_add(2)),
        }
    }

    pub(super) fn has_rate(&self) -> bool {
        self.has_rate
    }

    /// Rates go before the mix: a direction that is not due gives way to one that is due sooner.
    #[inline]
    pub(super) fn direction(&self, wanted: usize, now: u64) -> usize {
        let gives_way = self.has_rate && self.due[wanted] > self.due[1 - wanted].max(now as f64);
        if gives_way { 1 - wanted } else { wanted }
    }

    #[inline]
    pub(super) fn earliest(&self, request: &Request) -> u64 {
        if !self.governs(request) {
            return self.pause_ends;
        }
        self.pause_ends.max(self.due[request.direction()] as u64)
    }

    #[inline]
    pub(super) fn count(&mut self, request: &Request) {
        if !self.governs(request) {
            return;
        }
        let direction = request.direction();
        let seconds =
            |amount: usize, rate: u64| if rate == 0 { 0.0 } else { amount as f64 / rate as f64 };
        let by_bytes = seconds(request.length, self.job.rate[direction]);
        let gap = seconds(1, self.job.rate_iops[direction]).max(by_bytes);
        let stretch =
            if self.job.is_poisson { -(1.0 - self.rng.random::<f64>()).ln() } else { 1.0 };
        self.due[direction] += 1e9 * gap * stretch;
    }

    pub(super) fn leave_gap(&mut self, nanos: u64) {
        self.logged = self.logged.saturating_add(nanos);
        self.pause_ends = self.pause_ends.max(self.logged);
    }

    pub(super) fn pause(&mut self, now: u64, time: Duration) {
        self.pause_ends = now + time.as_nanos() as u64;
    }

    #[inline]
    fn governs(&self, request: &Request) -> bool {
        self.has_rate && matches!(request.kind, Kind::Read | Kind::Write | Kind::Trim)
    }
}
