//! How much a job does: `size`, `io_size`, `number_ios`, `loops` and `time_based`, by fio's rules.
//!
//! A job is a series of loops over its files, and ends after `io_size` bytes, times `loops`. A loop
//! ends when the files are finished. One that could go on for ever ends after `size` bytes if there
//! are writes to read back.

use crate::load::bench::job::{READ, TRIM, WRITE};
use crate::load::bench::plan::Task;

pub(super) struct Budget<'t> {
    task: &'t Task,
    /// So far, in each direction. Reading back counts too.
    bytes: [u64; 3],
    requests: u64,
    loops: u64,
    bytes_of_loop: u64,
    /// The limits of the bytes that count, of the requests, and of the bytes of one loop.
    limits: [u64; 3],
    /// Whether the bytes of each direction count towards `io_size`.
    weights: [u64; 3],
}

impl<'t> Budget<'t> {
    pub(super) fn new(task: &'t Task) -> Self {
        let (job, total) = (&task.job, task.amount().saturating_mul(task.job.loops));
        let pairs = 1 + u64::from(job.trims && job.writes);
        let requests = job.number_ios.map_or(u64::MAX, |n| (n * pairs).saturating_mul(job.loops));
        let limits = match job.time_based {
            true if job.reads_back() && job.verify_backlog == 0 => [u64::MAX, u64::MAX, task.size],
            true => [u64::MAX; 3],
            false => [total, requests, u64::MAX],
        };
        let weights = [job.reads, job.writes, job.trims && !job.writes].map(u64::from);
        Self { task, bytes: [0; 3], requests: 0, loops: 0, bytes_of_loop: 0, limits, weights }
    }

    #[inline]
    pub(super) fn spend(&mut self, direction: usize, bytes: u64) {
        self.bytes[direction] += bytes;
        self.bytes_of_loop += bytes;
        self.requests += 1;
    }

    #[inline]
    pub(super) fn ends_loop(&self) -> bool {
        let counted: u64 =
            [READ, WRITE, TRIM].map(|one| self.bytes[one] * self.weights[one]).iter().sum();
        counted >= self.limits[0]
            || self.requests >= self.limits[1]
            || self.bytes_of_loop >= self.limits[2]
    }

    pub(super) fn is_loop_empty(&self) -> bool {
        self.bytes_of_loop == 0
    }

    /// Ends a loop, and tells whether another follows.
    pub(super) fn next_loop(&mut self, are_files_finished: bool) -> bool {
        let (job, was_empty) = (&self.task.job, self.is_loop_empty());
        (self.loops, self.bytes_of_loop) = (self.loops + 1, 0);
        let left = self.task.amount().saturating_sub(self.bytes.iter().sum());
        let goes_on = left >= job.longest() && (!are_files_finished || self.task.io_size.is_some());
        !was_empty && !self.ends_loop() && (job.time_based || self.loops < job.loops || goes_on)
    }
}
