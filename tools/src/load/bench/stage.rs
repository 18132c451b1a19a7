//! Runs the jobs between two stonewalls together, each copy on a thread of its own.

use std::collections::HashSet;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bufcache::policy::Origin;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::job::ExitScope;
use super::live::Live;
use super::plan::Task;
use super::status::{Stage, Status};
use super::steady::SteadyWatch;
use super::tally::Tally;
use super::worker;
use crate::analyse::sim;
use crate::load::image::Image;
use crate::load::target::Front;
use crate::support::progress;

/// How long a job that waits for its start can miss that it has come.
const NAP: Duration = Duration::from_millis(10);

const REDRAW_INTERVAL: Duration = Duration::from_millis(250);
const PRE_READ_BYTES: u64 = 1 << 20;

/// Tells the others that a task has ended, even by a panic.
struct DoneGuard<'s>(&'s Status<'s>, &'s Thread);

impl Drop for DoneGuard<'_> {
    fn drop(&mut self) {
        self.0.is_done.store(true, Release);
        self.1.unpark();
    }
}

impl Stage<'_> {
    /// Does what `invalidate` and `pre_read` ask for, before any clock starts.
    pub(super) fn prepare(&self, image: &Image) -> Result<()> {
        let tasks = || self.statuses.iter().map(|status| status.task);
        if tasks().any(|task| task.job.invalidate) {
            if let Some(cache) = self.target.cache() {
                cache.flush()?;
                cache.drop_clean();
            }
            image.leave_page_cache()?;
        }
        let regions = tasks().filter(|task| task.job.pre_read).flat_map(|task| &task.regions);
        let mut seen = HashSet::new();
        regions
            .filter(|_| !matches!(self.target.front, Front::Nothing))
            .filter(|region| seen.insert(&region.range))
            .try_for_each(|region| self.pre_read(&region.range))
    }

    fn pre_read(&self, range: &Range<u64>) -> Result<()> {
        let bar = progress::bytes_bar("reading into the cache", range.end - range.start);
        let mut buffer = vec![0; PRE_READ_BYTES.min(range.end - range.start) as usize];
        let offsets = range.clone().step_by(PRE_READ_BYTES as usize);
        for offset in offsets.take_while(|_| !self.interrupt.is_raised()) {
            let bytes = &mut buffer[..PRE_READ_BYTES.min(range.end - offset) as usize];
            self.target.read(bytes, offset, Origin::default()).context("cannot pre-read")?;
            bar.inc(bytes.len() as u64);
        }
        Ok(())
    }

    /// Each task's tally. With a `title`, a terminal shows their figures meanwhile.
    /// Ctrl-C ends them early, and is no error here.
    pub(super) fn run(&self, title: Option<&str>) -> Result<Vec<Tally>> {
        let watcher = &thread::current();
        thread::scope(|scope| {
            let spawn = |index: usize| {
                let work = move || self.work(index, watcher);
                thread::Builder::new().name("bench".to_owned()).spawn_scoped(scope, work)
            };
            let threads = (0..self.statuses.len()).map(spawn).collect::<io::Result<Vec<_>>>();
            let threads = threads.inspect_err(|_| self.stop(self.statuses[0].task, ExitScope::All));
            let threads = threads.context("cannot start that many threads; lower numjobs")?;
            self.watch(title);
            threads.into_iter().map(sim::join).collect()
        })
    }

    fn watch(&self, title: Option<&str>) {
        let mut live = title.and_then(|title| Live::on_terminal(title, self));
        let mut watches = SteadyWatch::all(&self.statuses);
        while (live.is_some() || !watches.is_empty())
            && !self.statuses.iter().all(|status| status.is_done.load(Acquire))
        {
            live.iter_mut().for_each(Live::show);
            watches.iter_mut().for_each(SteadyWatch::look);
            thread::park_timeout(REDRAW_INTERVAL);
        }
    }

    fn work(&self, index: usize, watcher: &Thread) -> Result<Tally> {
        let status @ Status { task, .. } = &self.statuses[index];
        let _guard = DoneGuard(status, watcher);
        self.wait_for_start(index);
        if self.is_stopped(status) {
            return Ok(Tally::default());
        }
        status.has_started.store(true, Relaxed);
        let tally = worker::run(self, status).inspect_err(|_| self.stop(task, ExitScope::All));
        let tally = tally.with_context(|| format!("job {}", task.job.name))?;
        if task.stops_others && !status.is_stopped.load(Relaxed) {
            self.stop(task, task.job.exit_what);
        }
        Ok(Tally { is_steady: status.is_steady.load(Relaxed), ..tally })
    }

    /// Waits out the job's `startdelay`, and the jobs that its `wait_for` names.
    fn wait_for_start(&self, index: usize) {
        let status = &self.statuses[index];
        let Task { job, seed, .. } = status.task;
        let (shortest, longest) = job.startdelay;
        let luck: f64 = Xoshiro256PlusPlus::seed_from_u64(seed.wrapping_add(3)).random();
        let start = Instant::now() + shortest + (longest - shortest).mul_f64(luck);
        let holds_us_up = |earlier: &Status<'_>| {
            job.wait_for.as_ref() == Some(&earlier.task.job.name)
                && !Arc::ptr_eq(job, &earlier.task.job)
                && !earlier.is_done.load(Acquire)
        };
        while !self.is_stopped(status)
            && (Instant::now() < start || self.statuses[..index].iter().any(holds_us_up))
        {
            thread::sleep(NAP);
        }
    }
}
