//! The load loop: one thread makes one task's requests, and times each.
//!
//! A hit takes little longer than a few readings of the clock, so the loop reads it once a request:
//! the end of one is the start of the next. Requests are drawn in batches, between two readings of
//! their own, so that drawing them is no part of any latency.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::buffers::Buffers;
use super::goals::{DepthSearch, RateFloor};
use super::in_flight::InFlight;
use super::job::{Job, READ, TRIM, WRITE};
use super::pace::Pace;
use super::recorder::Recorder;
use super::requests::{Kind, Request, Requests};
use super::status::{Stage, Status};
use super::tally::Tally;
use super::transfer::{Outcome, Transfer};
use super::usage::Usage;
use crate::support::{duration, message};

const BATCH: usize = 64;

/// Nanoseconds between looks at whether to stop, and between reports to the live display.
const LOOK_INTERVAL: u64 = 20_000_000;
const REPORT_INTERVAL: u64 = 100_000_000;

/// How long to sleep when another transfer has locked the bytes that a request wants.
const LOCK_NAP: u64 = 50_000;

/// Runs the task of `status` to its end, or until it is stopped.
pub(super) fn run(stage: &Stage<'_>, status: &Status<'_>) -> Result<Tally> {
    let job = &*status.task.job;
    let queued = |transfer| Transfer::perform_queued(transfer, stage.target);
    let mut worker = Worker::new(stage, status, queued);

    if !job.ramp_time.is_zero() {
        worker.is_ramp = true;
        worker.make(Some(job.ramp_time))?;
        if worker.batch.is_empty() {
            message::note(format_args!(
                "warning: job {} ended within its ramp_time, so nothing was measured; \
                 set time_based and a runtime",
                job.name
            ));
        }
        worker.is_ramp = false;
    }
    worker.search = DepthSearch::new(job);
    let mut tally = worker.measure(job.runtime)?;
    // As in fio, what counts is one more window at the depth that the search has found.
    if worker.search.take().is_some_and(|search| search.is_settled) && !worker.batch.is_empty() {
        let left = job.runtime.map(|time| time.saturating_sub(Duration::from_nanos(tally.elapsed)));
        tally = worker.measure(Some(left.unwrap_or(Duration::MAX).min(job.latency_window)))?;
    }
    worker.recorder.map_or(Ok(()), Recorder::finish).context(CANNOT_LOG)?;
    Ok(tally)
}

const CANNOT_LOG: &str = "cannot write the log of --write_iolog";

/// Times are nanoseconds since `epoch`.
struct Worker<'w, Queued, F> {
    stage: &'w Stage<'w>,
    status: &'w Status<'w>,
    job: &'w Job,
    requests: Requests<'w>,
    /// Drawn, and not yet made.
    batch: VecDeque<Request>,
    buffers: Buffers<'w>,
    queued: Queued,
    in_flight: InFlight<F>,
    /// The most transfers in flight, and whether the queue has been full and is still to shrink.
    depth: usize,
    is_draining: bool,
    has_just_missed: bool,
    /// Whether its transfers take range locks, and whether a goal is checked after each.
    is_locking: bool,
    has_goals: bool,
    search: Option<DepthSearch<'w>>,
    floor: RateFloor,
    recorder: Option<Recorder<'w>>,
    pace: Pace<'w>,
    is_ramp: bool,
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
    fn new(stage: &'w Stage<'w>, status: &'w Status<'w>, queued: Queued) -> Self {
        let (task, job) = (status.task, &*status.task.job);
        Self {
            stage,
            status,
            job,
            requests: Requests::new(task),
            batch: VecDeque::with_capacity(BATCH),
            buffers: Buffers::new(task),
            queued,
            in_flight: InFlight::new(job.iodepth),
            depth: job.iodepth,
            is_draining: false,
            has_just_missed: false,
            is_locking: task.is_tracked || job.serialize_overlap,
            has_goals: [job.rate_min, job.rate_iops_min] != [[0; 3]; 2]
                || job.max_latency != [Duration::ZERO; 3]
                || !job.latency_target.is_zero(),
            search: None,
            floor: RateFloor::default(),
            recorder: stage.is_logged.then(|| Recorder::new(task)).flatten(),
            pace: Pace::new(task),
            is_ramp: false,
            tally: Tally::default(),
            epoch: Instant::now(),
            now: 0,
            next_look: 0,
            next_report: 0,
            latest_end: 0,
            reading_back: 0,
        }
    }

    /// Makes requests with a fresh clock and tally, and returns that.
    fn measure(&mut self, limit: Option<Duration>) -> Result<Tally> {
        let (usage, counters) = (Usage::now(), self.stage.counters());
        (self.pace, self.floor) = (Pace::new(self.status.task), RateFloor::default());
        (self.now, self.next_look, self.next_report, self.latest_end, self.reading_back) =
            (0, 0, 0, 0, 0);
        self.depth = self.search.as_ref().map_or(self.depth, |search| search.depth);
        (self.tally, self.epoch) = (Tally::default(), Instant::now());

        self.make(limit)?;
        let was_cut_short = !self.batch.is_empty();
        if was_cut_short && self.job.writes && (self.job.end_fsync || self.job.fsync_on_close) {
            (0..self.status.task.regions.len()).try_for_each(|file| self.sync(file as u32))?;
        }
        self.report(Some(1.0));
        self.tally.sample_once();
        Ok(Tally {
            readings: counters.zip(self.stage.counters()),
            usage: Usage::now().zip(usage, u64::saturating_sub),
            depth: self.depth,
            ..self.tally.clone()
        })
    }

    /// Makes requests until there are no more or `limit` has passed, and waits for them all.
    fn make(&mut self, limit: Option<Duration>) -> Result<()> {
        let limit = limit.map_or(u64::MAX, |limit| limit.as_nanos() as u64);
        let batch_size = if self.pace.has_rate() { 1 } else { BATCH };
        loop {
            if self.batch.is_empty() {
                let draw = || self.requests.next(|wanted| self.pace.direction(wanted, self.now));
                self.batch.extend(std::iter::from_fn(draw).take(batch_size));
                self.read_clock();
            }
            let Some(&request) = self.batch.front() else { break };
            if self.now >= self.next_look && !self.look(limit) {
                break;
            }
            if self.try_start(request)? {
                self.batch.pop_front();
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
        self.tally.sample(self.now, self.job.sample_times);
        if self.now >= self.next_report {
            self.report((!self.is_ramp).then(|| self.progress(limit)));
            self.next_report = self.now + REPORT_INTERVAL;
            self.read_clock();
        }
        self.next_look = limit.min(self.now + LOOK_INTERVAL);
        (self.now < limit || self.tally.depths[0] == 0)
            && !self.stage.is_stopped(self.status)
            && !self.search.as_ref().is_some_and(|search| search.is_settled)
    }

    /// The share of the job that is done.
    fn progress(&self, limit: u64) -> f64 {
        let bytes: u64 = self.job.directions().map(|one| self.tally.transfers[one].bytes).sum();
        let planned = self.status.task.amount() as f64 * self.job.loops as f64;
        let by_bytes = if self.job.time_based { 0.0 } else { bytes as f64 / planned };
        by_bytes.max(self.now as f64 / limit as f64).min(1.0)
    }

    /// Once the queue has been full, it takes no more until it is down to `iodepth_low`.
    #[inline]
    fn is_full(&mut self) -> bool {
        let (Job { iodepth_low: low, iodepth_batch_complete_min: batch, .. }, length) =
            (self.job, self.in_flight.len());
        let is_above_low =
            || length > 0 && (length + batch > self.depth || (1..length).contains(low));
        self.is_draining = length >= self.depth || self.is_draining && is_above_low();
        self.is_draining
    }

    /// Starts `request` if it may start now. If not, it waits a while for that to change.
    #[inline]
    fn try_start(&mut self, request: Request) -> Result<bool> {
        // Misses that follow one another reach the disk together if none is polled in between.
        if !std::mem::take(&mut self.has_just_missed) || self.is_full() {
            self.collect()?;
        }
        let due = if self.is_full() { u64::MAX } else { self.pace.earliest(&request) };
        if self.now < due {
            self.wait(due.min(self.next_look).saturating_sub(self.now));
            return Ok(false);
        }
        let is_transfer = request.length > 0;
        if is_transfer && (self.job.flow > 0 || self.is_locking) && !self.admit(request)? {
            return Ok(false);
        }
        if let Some(recorder) = &mut self.recorder {
            recorder.record(&request).context(CANNOT_LOG)?;
            self.read_clock();
        }
        match request.kind {
            Kind::Sync | Kind::DataSync | Kind::ClosingSync => self.sync(request.file)?,
            Kind::Think => self.drain().map(|()| self.pace.pause(self.now, self.job.thinktime))?,
            Kind::Wait => self.pace.leave_gap(request.offset),
            _ => self.start(request)?,
        }
        Ok(true)
    }

    /// Whether the job's flow, and the locks of other transfers, let `request` start.
    fn admit(&mut self, request: Request) -> Result<bool> {
        if self.job.flow > 0 && self.stage.is_ahead_in_flow(self.status) {
            if !self.job.flow_sleep.is_zero() {
                self.drain()?;
                self.pace.pause(self.now, self.job.flow_sleep);
            }
            std::thread::yield_now();
            self.wait(0);
            return Ok(false);
        }
        // A peer that has ended the flow with `exitall` must not leave this job running unchecked.
        if self.job.flow > 0 && self.stage.is_stopped(self.status) {
            self.next_look = 0;
            return Ok(false);
        }
        if self.is_locking && !self.stage.locks.try_lock(request) {
            self.wait(LOCK_NAP);
            return Ok(false);
        }
        self.status.count_in_flow();
        self.read_clock();
        Ok(true)
    }

    #[inline]
    fn start(&mut self, request: Request) -> Result<()> {
        self.pace.count(&request);
        self.tally.record_depth(self.in_flight.len() + 1);
        match request.direction() {
            READ => self.status.count_read(request.length),
            _ if self.status.task.is_tracked => self.track(request),
            WRITE if self.buffers.prepare(&request) => self.read_clock(),
            _ => {}
        }
        let buffer = self.buffers.free.pop().expect("each free slot has a buffer");
        let mut transfer =
            Transfer { request, buffer, is_durable: self.job.sync, started: self.now };
        // As with most of fio's engines, a trim is never queued.
        if self.job.iodepth == 1 || request.kind == Kind::Trim {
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

    /// Tells the verifier of a change, and gives a write its data.
    fn track(&mut self, request: Request) {
        let verifier = self.stage.verifier;
        if request.is_write() {
            let recipe = self.buffers.recipe(&request);
            let buffer = self.buffers.free.last_mut().expect("each free slot has a buffer");
            let bytes = &mut buffer[..request.length];
            match recipe {
                Some(recipe) => verifier.prepare_chosen(bytes, request.offset, recipe),
                None => verifier.prepare_write(bytes, request.offset),
            }
        } else {
            verifier.discard(request.bytes());
        }
        self.read_clock();
    }

    #[inline]
    fn end(&mut self, (transfer, result): Outcome) -> Result<()> {
        self.read_clock();
        let Transfer { request, buffer, started, .. } = transfer;
        result.with_context(|| {
            let verb = ["read", "write", "trim"][request.direction()];
            format!("cannot {verb} {} bytes at {}", request.length, request.offset)
        })?;
        self.tally.transfers[request.direction()].record(request.length, self.now - started);
        if self.has_goals && !self.is_ramp {
            self.check_goals(request.direction(), started)?;
        }
        if self.is_locking {
            self.check_data(request, &buffer)?;
        }
        self.buffers.free.push(buffer);
        Ok(())
    }

    fn check_goals(&mut self, direction: usize, started: u64) -> Result<()> {
        let (latency, most) = (self.now - started, self.job.max_latency[direction]);
        ensure!(
            most.is_zero() || latency <= most.as_nanos() as u64,
            "max_latency is not met: a request took {}",
            duration::show(latency as f64)
        );
        if let Some(search) = &mut self.search {
            search.record(started, self.now)?;
            self.depth = search.depth;
        }
        self.floor.check(self.job, &self.tally, direction, self.now)
    }

    /// Verifies a read if the job says so, and unlocks the request's bytes.
    fn check_data(&mut self, request: Request, buffer: &[u8]) -> Result<()> {
        if self.job.verify && request.direction() == READ {
            let bytes = &buffer[..request.length];
            self.stage.verifier.check(bytes, request.offset)?;
            self.buffers.check_pattern(&request, bytes)?;
            self.tally.verified_bytes += request.length as u64;
        }
        self.stage.locks.unlock(request);
        self.read_clock();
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

    /// Makes one of the job's files durable, with every write that has started.
    fn sync(&mut self, file: u32) -> Result<()> {
        self.drain()?;
        let (started, region) = (self.now, &self.status.task.regions[file as usize]);
        self.stage.target.flush(Some(&region.file)).context("cannot sync")?;
        self.read_clock();
        self.tally.syncs.record(0, self.now - started);
        Ok(())
    }

    /// Brings the tally's times up to now, and lets others see it.
    fn report(&mut self, progress: Option<f64>) {
        let Self { tally, now, reading_back, .. } = self;
        (tally.elapsed, tally.thread_time, tally.syncs.runtime) = (*now, *now, *now);
        tally.transfers[READ].runtime = if self.job.reads { *now } else { *reading_back };
        tally.transfers[WRITE].runtime = *now - *reading_back;
        tally.transfers[TRIM].runtime = *now - *reading_back;
        *self.status.latest.lock() = (tally.clone(), progress);
    }
}
