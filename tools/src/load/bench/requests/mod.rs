//! The requests that a job makes, in order. They follow from its settings and its seed.

mod map;
mod places;
mod skew;

use std::collections::{HashSet, VecDeque};
use std::ops::Range;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use self::places::Places;
use super::job::{Job, READ, WRITE};
use super::plan::Task;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Read,
    Write,
    /// A read that `verify` adds.
    ReadBack,
    Sync,
    /// A pause of `thinktime`.
    Think,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Request {
    pub(super) kind: Kind,
    /// In the image.
    pub(super) offset: u64,
    pub(super) length: usize,
}

impl Request {
    fn bare(kind: Kind) -> Self {
        Self { kind, offset: 0, length: 0 }
    }

    pub(super) fn is_write(&self) -> bool {
        self.kind == Kind::Write
    }

    pub(super) fn direction(&self) -> usize {
        if self.is_write() { WRITE } else { READ }
    }

    pub(super) fn bytes(&self) -> Range<u64> {
        self.offset..self.offset + self.length as u64
    }
}

/// What is left for a job to do.
struct Budget {
    /// In this loop.
    bytes: u64,
    loops: u64,
    transfers: u64,
    /// Whether a loop goes on from the start of the range when it comes to the end.
    wraps: bool,
}

impl Budget {
    fn new(Task { job, amount, .. }: &Task) -> Self {
        let needs_loops = job.reads_back() || job.fsync_on_close;
        let number_ios = job.number_ios.filter(|_| !job.time_based);
        Self {
            bytes: if job.time_based && !needs_loops { u64::MAX } else { *amount },
            loops: if job.time_based { u64::MAX } else { job.loops },
            transfers: number_ios.map_or(u64::MAX, |count| count.saturating_mul(job.loops)),
            wraps: job.time_based || job.io_size.is_some(),
        }
    }
}

pub(super) struct Requests<'t> {
    task: &'t Task,
    job: &'t Job,
    places: Places<'t>,
    mix: Xoshiro256PlusPlus,
    budget: Budget,
    /// Requests that come before any new transfer.
    queued: VecDeque<Request>,
    /// Writes to read back, in order and each once.
    unchecked: (Vec<Request>, HashSet<Request>),
    writes_between_syncs: u64,
    unsynced_writes: u64,
    transfers_since_pause: u64,
}

impl<'t> Requests<'t> {
    pub(super) fn new(task: &'t Task) -> Self {
        let job = &*task.job;
        let intervals = [job.fsync, job.fdatasync].into_iter().filter(|&writes| writes > 0);
        Self {
            task,
            job,
            places: Places::new(task),
            mix: Xoshiro256PlusPlus::seed_from_u64(task.seed.wrapping_add(1)),
            budget: Budget::new(task),
            queued: VecDeque::new(),
            unchecked: Default::default(),
            writes_between_syncs: intervals.min().unwrap_or(u64::MAX),
            unsynced_writes: 0,
            transfers_since_pause: 0,
        }
    }

    /// `redirect` is given the direction that the mix chose, and may choose the other.
    #[inline]
    pub(super) fn next(&mut self, redirect: impl Fn(usize) -> usize) -> Option<Request> {
        while self.queued.is_empty() && self.budget.loops > 0 {
            match self.transfer(&redirect) {
                Some(request) => return Some(self.with_companions(request)),
                None => self.end_loop(),
            }
        }
        self.queued.pop_front()
    }

    #[inline]
    fn transfer(&mut self, redirect: impl Fn(usize) -> usize) -> Option<Request> {
        if self.budget.bytes == 0 || self.budget.transfers == 0 {
            return None;
        }
        let direction = match (self.job.reads, self.job.writes) {
            (true, true) if skew::below(&mut self.mix, 100) < self.job.rwmixread => redirect(READ),
            (true, true) => redirect(WRITE),
            (true, false) => READ,
            _ => WRITE,
        };
        let place = self.places.next(direction).or_else(|| self.wrap(direction))?;
        let length = place.end - place.start;
        self.budget.bytes = self.budget.bytes.saturating_sub(length);
        self.budget.transfers -= 1;
        Some(Request {
            kind: if direction == READ { Kind::Read } else { Kind::Write },
            offset: self.task.range.start + place.start,
            length: length as usize,
        })
    }

    #[cold]
    fn wrap(&mut self, direction: usize) -> Option<Range<u64>> {
        if !self.budget.wraps || self.budget.bytes < self.job.shortest() {
            return None;
        }
        self.places.wrap(direction);
        self.places.next(direction)
    }

    /// Queues what goes with a transfer, and returns whichever comes first. As in fio, a sync that
    /// is due comes before the next transfer, so there is none after the last.
    #[inline]
    fn with_companions(&mut self, transfer: Request) -> Request {
        let mut first = transfer;
        if self.unsynced_writes >= self.writes_between_syncs {
            self.unsynced_writes = 0;
            self.queued.push_back(transfer);
            first = Request::bare(Kind::Sync);
        }
        self.unsynced_writes += u64::from(transfer.is_write());
        if transfer.is_write() && self.job.reads_back() {
            self.remember(Request { kind: Kind::ReadBack, ..transfer });
        }
        self.transfers_since_pause += 1;
        if !self.job.thinktime.is_zero() && self.transfers_since_pause >= self.job.thinktime_blocks
        {
            self.transfers_since_pause = 0;
            self.queued.push_back(Request::bare(Kind::Think));
        }
        first
    }

    fn remember(&mut self, check: Request) {
        let (in_order, known) = &mut self.unchecked;
        if known.insert(check) {
            in_order.push(check);
        }
        if in_order.len() as u64 == self.job.verify_backlog {
            self.read_back();
        }
    }

    fn read_back(&mut self) {
        self.queued.extend(self.unchecked.0.drain(..));
        self.unchecked.1.clear();
    }

    #[cold]
    fn end_loop(&mut self) {
        if self.job.fsync_on_close && self.job.writes {
            self.queued.push_back(Request::bare(Kind::Sync));
        }
        self.read_back();
        self.budget.loops = if self.budget.transfers == 0 { 0 } else { self.budget.loops - 1 };
        self.budget.bytes = self.task.amount;
        self.places.rewind();
    }
}

#[cfg(test)]
mod tests;
