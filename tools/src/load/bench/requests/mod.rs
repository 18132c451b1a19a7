//! The requests that a job makes, in order. They follow from its settings and its seed, or its log.

mod budget;
mod files;
mod history;
mod map;
mod permutation;
mod places;
mod request;
mod skew;

use std::collections::VecDeque;

use self::budget::Budget;
use self::files::Files;
use self::history::History;
use self::places::Places;
pub(super) use self::request::{Kind, Request};
use super::job::{Job, READ};
use super::plan::Task;
use crate::trace::{Event, Op};

/// Files that have no request to give, one after another and beyond their number, end a loop.
const MAX_FAILURES: usize = 1000;

pub(super) struct Requests<'t> {
    task: &'t Task,
    job: &'t Job,
    /// What is left of the job's log, if it has one, and the time of the request before.
    log: Option<(&'t [Event], u64)>,
    files: Files<'t>,
    places: Places<'t>,
    budget: Budget<'t>,
    history: History,
    /// Requests that come before any new transfer.
    queued: VecDeque<Request>,
    is_over: bool,
    writes: u64,
    due_sync: Option<Kind>,
    transfers_since_pause: u64,
}

impl<'t> Requests<'t> {
    pub(super) fn new(task: &'t Task) -> Self {
        Self {
            task,
            job: &task.job,
            log: task.log.as_ref().map(|log| (&log.events[..], 0)),
            files: Files::new(task),
            places: Places::new(task),
            budget: Budget::new(task),
            history: History::default(),
            queued: VecDeque::new(),
            is_over: false,
            writes: 0,
            due_sync: None,
            transfers_since_pause: 0,
        }
    }

    /// `redirect` is given the direction that the mix chose, and may choose the other.
    #[inline]
    pub(super) fn next(&mut self, redirect: impl Fn(usize) -> usize) -> Option<Request> {
        while self.queued.is_empty() && !self.is_over {
            let request = if self.log.is_some() { self.logged() } else { self.drawn(&redirect) };
            match request {
                Some(request) => return Some(request),
                None => self.end_loop(),
            }
        }
        self.queued.pop_front()
    }

    /// As in fio, a sync that is due takes the turn of a transfer, so there is none after the last.
    #[inline]
    fn drawn(&mut self, redirect: impl Fn(usize) -> usize) -> Option<Request> {
        if self.budget.ends_loop() {
            return None;
        }
        for _ in 0..self.task.regions.len() + MAX_FAILURES {
            let (file, is_new) = self.files.next()?;
            if is_new {
                self.places.open(file);
            }
            if let Some(kind) = self.due_sync.take() {
                return Some(Request::bare(kind, file));
            }
            let direction = self.places.direction(file, &redirect);
            if let Some(place) = self.places.next(file, direction) {
                let kind = [Kind::Read, Kind::Write, Kind::Trim][direction];
                let offset = self.task.regions[file as usize].range.start + place.start;
                let request =
                    Request { kind, file, offset, length: (place.end - place.start) as usize };
                self.count(request);
                return Some(request);
            }
            self.files.close();
            if self.job.fsync_on_close && self.job.writes && !self.budget.is_loop_empty() {
                return Some(Request::bare(Kind::ClosingSync, file));
            }
        }
        None
    }

    fn logged(&mut self) -> Option<Request> {
        let (events, time) = self.log.as_mut()?;
        let event = events.first()?;
        if event.time > *time && !self.job.replay_no_stall {
            let gap = (event.time - std::mem::replace(time, event.time)) as f64;
            let offset = (gap * 100.0 / self.job.replay_time_scale as f64) as u64;
            return Some(Request { offset, ..Request::bare(Kind::Wait, 0) });
        }
        *events = &events[1..];
        let file = if self.job.replay_redirect.is_some() { 0 } else { event.file.index() };
        let kind = match event.op {
            Op::Read => Kind::Read,
            Op::Write => Kind::Write,
            Op::Discard => Kind::Trim,
            Op::Flush => return Some(Request::bare(Kind::Sync, file as u32)),
        };
        let offset = self.task.regions[file].file.start + event.offset;
        let request = Request { kind, file: file as u32, offset, length: event.length as usize };
        self.count(request);
        Some(request)
    }

    /// Counts a transfer, and queues what follows it.
    #[inline]
    fn count(&mut self, transfer: Request) {
        self.budget.spend(transfer.direction(), transfer.length as u64);
        if transfer.is_write() {
            self.writes += 1;
            let is_due = |interval: u64| interval > 0 && self.writes.is_multiple_of(interval);
            self.due_sync = is_due(self.job.fsync)
                .then_some(Kind::Sync)
                .or(is_due(self.job.fdatasync).then_some(Kind::DataSync));
            if self.job.reads_back() {
                let due = self.history.add(self.job, transfer);
                self.read_back(due);
            }
        }
        self.transfers_since_pause += 1;
        if !self.job.thinktime.is_zero() && self.transfers_since_pause >= self.job.thinktime_blocks
        {
            self.transfers_since_pause = 0;
            self.queued.push_back(Request::bare(Kind::Think, 0));
        }
    }

    fn read_back(&mut self, most: u64) {
        for request in std::iter::from_fn(|| self.history.take()).take(most as usize) {
            self.budget.spend(READ, request.length as u64);
            self.queued.push_back(request);
        }
    }

    #[cold]
    fn end_loop(&mut self) {
        let (job, is_logged) = (self.job, self.log.is_some());
        let is_synced = |file: &u32| {
            job.end_fsync || job.fsync_on_close && (is_logged || self.files.open.contains(file))
        };
        if job.writes && !self.budget.is_loop_empty() {
            let files = (0..self.task.regions.len() as u32).filter(is_synced);
            self.queued.extend(files.map(|file| Request::bare(Kind::ClosingSync, file)));
        }
        self.read_back(u64::MAX);
        self.is_over = !self.budget.next_loop(self.files.are_finished()) || is_logged;
        self.files.rewind();
        self.places.rewind();
    }
}

#[cfg(test)]
mod tests;
