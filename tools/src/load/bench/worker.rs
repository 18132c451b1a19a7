//! The load loop: one thread makes one task's requests, and times each.
//!
//! A hit takes little longer than a few readings of the clock, so the loop reads it once a request:
//! the end of one is the start of the next. Requests are drawn in batches, between two readings of
//! their own, so that drawing them is no part of any latency.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bufcache_blockdev::AlignedBuffer;
use parking_lot::Mutex;

use super::in_flight::InFlight;
use super::job::{Job, READ, WRITE};
use super::pace::Pace;
use super::plan::Task;
use super::range_locks::RangeLocks;
use super::requests::{Kind, Request, Requests};
use super::tally::Tally;
use super::transfer::{Outcome, Transfer};
use crate::load::content;
use crate::load::target::Target;
use crate::support::interrupt::Interrupt;
use crate::support::message;

const BATCH: usize = 64;

/// Nanoseconds between looks at whether to stop, and between reports to the live display.
const LOOK_INTERVAL: u64 = 20_000_000;
const REPORT_INTERVAL: u64 = 100_000_000;

/// How long to sleep when another transfer holds the bytes that a verifying job wants.
const CLAIM_NAP: u64 = 50_000;

/// The tasks that run together, and what they share.
pub(super) struct Stage<'s> {
    pub(super) target: &'s Target,
    pub(super) locks: &'s RangeLocks,
    pub(super) interrupt: &'s Interrupt,
    pub(super) statuses: Vec<Status<'s>>,
    pub(super) is_stopped: AtomicBool,
}

impl Stage<'_> {
    pub(super) fn is_stopped(&self) -> bool {
        self.is_stopped.load(Relaxed) || self.interrupt.is_raised()
    }

    pub(super) fn stop(&self) {
        self.is_stopped.store(true, Relaxed);
    }
}

/// What others can see of a task while it runs.
pub(super) struct Status<'s> {
    pub(super) task: &'s Task,
    /// Its tally so far, and the share of the job that is done; `None` before the measuring starts.
    pub(super) latest: Mutex<(Tally, Option<f64>)>,
    pub(super) is_done: AtomicBool,
}

impl<'s> Status<'s> {
    pub(super) fn new(task: &'s Task) -> Self {
        Self { task, latest: Mutex::default(), is_done: AtomicBool::new(false) }
    }

    fn report(&self, tally: &Tally, progress: Option<f64>) {
        *self.latest.lock() = (tally.clone(), progress);
    }
}

/// Runs the task of `status` to its end, or until the stage stops.
pub(super) fn run(stage: &Stage<'_>, status: &Status<'_>) -> Result<Tally> {
    let (task, job) = (status.task, &*status.task.job);
    let (mut requests, mut batch) = (Requests::new(task), VecDeque::with_capacity(BATCH));
    let mut buffers: Vec<_> = (0..job.iodepth).map(|index| buffer(task, index)).collect();
    let queued = |transfer| Transfer::perform_queued(transfer, stage.target);

    if !job.ramp_time.is_zero() {
        let mut ramp = Worker::new(stage, status, &mut buffers, queued);
        ramp.is_ramp = true;
        ramp.make(&mut requests, &mut batch, Some(job.ramp_time))?;
        if batch.is_empty() {
            message::note(format_args!(
                "warning: job {} ended within its ramp_time, so nothing was measured; \
                 set time_based and a runtime",
                job.name
            ));
        }
    }
    let before = stage.target.counters();
    let mut worker = Worker::new(stage, status, &mut buffers, queued);
    worker.make(&mut requests, &mut batch, job.runtime)?;
    if job.end_fsync && job.writes {
        worker.sync()?;
    }
    worker.stamp();
    status.report(&worker.tally, Some(1.0));
    Ok(Tally { readings: before.zip(stage.target.counters()), ..worker.tally })
}

/// Writes carry data that no disk can compress.
fn buffer(task: &Task, index: usize) -> AlignedBuffer {
    let mut buffer = AlignedBuffer::zeroed(task.job.longest() as usize);
    content::fill(&mut buffer, 0, (task.seed >> 1) + index as u64 + 1);
    buffer
}

/// Times are nanoseconds since `epoch`.
struct Worker<'w, Queued, F> {
    stage: &'w Stage<'w>,
    status: &'w Status<'w>,
    job: &'w Job,
    is_ramp: bool,
    /// Those not in flight. The last was used last, and so is in the processor's cache.
    buffers: &'w mut Vec<AlignedBuffer>,
    queued: Queued,
    in_flight: InFlight<F>,
    has_just_missed: bool,
    pace: Pace<'w>,
    tally: Tally,
    epoch: Instant,
    now: u64,
    next_look: u64,
    next_report: u64,
    latest_end: u64,
    /// The time that went into reading back, which as in fio does not count against writes.
    reading_back: u64,
}

impl<'w, Queued: Fn(Transfer) -> F, F: Future<Output = Outcome>> Worker<'w, Queued, F> {
    fn new(
        stage: &'w Stage<'w>,
        status: &'w Status<'w>,
        buffers: &'w mut Vec<AlignedBuffer>,
        queued: Queued,
    ) -> Self {
        Self {
            stage,
            status,
            job: &status.task.job,
            is_ramp: false,
            in_flight: InFlight::new(buffers.len()),
            buffers,
            queued,
            pace: Pace::new(status.task),
            tally: Tally::default(),
            epoch: Instant::now(),
            now: 0,
            next_look: 0,
            next_report: 0,
            has_just_missed: false,
            latest_end: 0,
            reading_back: 0,
        }
    }

    /// Makes requests until there are no more or `limit` has passed, and waits for them all. Those
    /// that were drawn and not made stay in `batch`.
    fn make(
        &mut self,
        requests: &mut Requests<'_>,
        batch: &mut VecDeque<Request>,
        limit: Option<Duration>,
    ) -> Result<()> {
        let limit = limit.map_or(u64::MAX, |limit| limit.as_nanos() as u64);
        let batch_size = if self.pace.has_rate() { 1 } else { BATCH };
        loop {
            if batch.is_empty() {
                let draw = || requests.next(|wanted| self.pace.direction(wanted, self.now));
                batch.extend(std::iter::from_fn(draw).take(batch_size));
                self.read_clock();
            }
            let Some(&request) = batch.front() else { break };
            if self.now >= self.next_look && !self.look(limit) {
                break;
            }
            if self.try_start(request)? {
                batch.pop_front();
            }
        }
        self.drain()
    }

    #[inline]
    fn read_clock(&mut self) {
        let elapsed = self.epoch.elapsed();
        self.now = elapsed.as_secs() * 1_000_000_000 + u64::from(elapsed.subsec_nanos());
    }

    /// Whether to go on. However short its time, a job makes one transfer.
    #[cold]
    fn look(&mut self, limit: u64) -> bool {
        if self.now >= self.next_report {
            self.stamp();
            self.status.report(&self.tally, (!self.is_ramp).then(|| self.progress(limit)));
            self.next_report = self.now + REPORT_INTERVAL;
            self.read_clock();
        }
        self.next_look = limit.min(self.now + LOOK_INTERVAL);
        (self.now < limit || self.tally.depths[0] == 0) && !self.stage.is_stopped()
    }

    /// The share of the job that is done.
    fn progress(&self, limit: u64) -> f64 {
        let bytes: u64 = self.job.directions().map(|one| self.tally.transfers[one].bytes).sum();
        let planned = self.status.task.amount as f64 * self.job.loops as f64;
        let by_bytes = if self.job.time_based { 0.0 } else { bytes as f64 / planned };
        by_bytes.max(self.now as f64 / limit as f64).min(1.0)
    }

    /// Starts `request` if it may start now. If not, it waits a while for that to change.
    #[inline]
    fn try_start(&mut self, request: Request) -> Result<bool> {
        // Misses that follow one another reach the disk together if none is polled in between.
        if !std::mem::take(&mut self.has_just_missed) || self.in_flight.is_full() {
            self.collect()?;
        }
        let due = if self.in_flight.is_full() { u64::MAX } else { self.pace.earliest(&request) };
        if self.now < due {
            self.wait(due.min(self.next_look).saturating_sub(self.now));
            return Ok(false);
        }
        match request.kind {
            Kind::Sync => self.sync()?,
            Kind::Think => self.drain().map(|()| self.pace.pause(self.now))?,
            _ if self.status.task.is_tracked && !self.claim(request) => return Ok(false),
            _ => self.start(request)?,
        }
        Ok(true)
    }

    fn claim(&mut self, request: Request) -> bool {
        let buffer = self.buffers.last_mut().expect("each free slot has a buffer");
        let is_claimed = self.stage.locks.begin(request, buffer);
        if is_claimed {
            self.read_clock()
        } else {
            self.wait(CLAIM_NAP)
        }
        is_claimed
    }

    #[inline]
    fn start(&mut self, request: Request) -> Result<()> {
        self.pace.count(&request);
        self.tally.record_depth(self.in_flight.len() + 1);
        let buffer = self.buffers.pop().expect("each free slot has a buffer");
        let mut transfer =
            Transfer { request, buffer, is_durable: self.job.sync, started: self.now };
        if self.job.iodepth == 1 {
            let result = transfer.perform(self.stage.target);
            return self.end((transfer, result));
        }
        match self.in_flight.start((self.queued)(transfer)) {
            Some(outcome) => self.end(outcome)?,
            None => {
                self.has_just_missed = true;
                self.read_clock();
            }
        }
        Ok(())
    }

    #[inline]
    fn end(&mut self, (transfer, result): Outcome) -> Result<()> {
        self.read_clock();
        let Transfer { request, buffer, started, .. } = transfer;
        result.with_context(|| {
            let verb = if request.is_write() { "write" } else { "read" };
            format!("cannot {verb} {} bytes at {}", request.length, request.offset)
        })?;
        self.tally.transfers[request.direction()].record(request.length, self.now - started);
        if self.status.task.is_tracked {
            self.check(request, &buffer)?;
        }
        self.buffers.push(buffer);
        Ok(())
    }

    fn check(&mut self, request: Request, buffer: &[u8]) -> Result<()> {
        let is_checked = self.job.verify && !request.is_write();
        self.stage.locks.end(request, buffer, is_checked)?;
        self.read_clock();
        if is_checked {
            self.tally.verified_bytes += request.length as u64;
        }
        if request.kind == Kind::ReadBack {
            self.reading_back += self.now - self.latest_end;
        }
        self.latest_end = self.now;
        Ok(())
    }

    #[inline]
    fn collect(&mut self) -> Result<()> {
        while let Some(outcome) = self.in_flight.next_ended() {
            self.end(outcome)?;
        }
        Ok(())
    }

    /// Waits for a transfer to end, for at most `nanos`.
    fn wait(&mut self, nanos: u64) {
        if self.in_flight.len() == 0 || !self.stage.target.device.reap() {
            self.in_flight.wait(Duration::from_nanos(nanos));
        }
        self.read_clock();
    }

    fn drain(&mut self) -> Result<()> {
        loop {
            self.collect()?;
            if self.in_flight.len() == 0 {
                return Ok(());
            }
            self.wait(LOOK_INTERVAL);
        }
    }

    /// Makes the job's file durable, with every write that has started.
    fn sync(&mut self) -> Result<()> {
        self.drain()?;
        let started = self.now;
        self.stage.target.flush(Some(&self.status.task.file)).context("cannot sync")?;
        self.read_clock();
        self.tally.syncs.record(0, self.now - started);
        Ok(())
    }

    /// Brings the tally's times up to now.
    fn stamp(&mut self) {
        let Self { tally, now, reading_back, .. } = self;
        (tally.elapsed, tally.syncs.runtime) = (*now, *now);
        tally.transfers[READ].runtime = if self.job.reads { *now } else { *reading_back };
        tally.transfers[WRITE].runtime = *now - *reading_back;
    }
}
