//! The device, and an account of everything that is sent to it.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Instant;

use bufcache_blockdev::{BlockDevice, Request};
use smallvec::SmallVec;

use super::batch::Batch;
use crate::latency::Histogram;
use crate::primitives::{AtomicU64, AtomicUsize, RwLock};
use crate::signal::{Signal, yield_now};
use crate::{Error, Stats};

pub(super) type Requests = SmallVec<[Request; 2]>;

/// Whether the caller's thread may be held up by the device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// It would only sleep, so it does a lone request itself and saves two wake-ups.
    Blocking,
    /// It has other work.
    Queued,
    /// It has other tasks, whose misses may go to the device together with a lone read.
    Gathered,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operation {
    Read,
    Write,
    Erase,
    Sync,
}

#[derive(Default)]
struct Traffic {
    requests: AtomicU64,
    bytes: AtomicU64,
    times: Histogram,
}

#[derive(Default)]
pub(super) struct Disk {
    device: RwLock<Option<Arc<dyn BlockDevice>>>,
    /// Requests in flight, and threads inside a call on the device.
    users: AtomicUsize,
    unused: Signal,
    /// The number of writes and erasures that have succeeded.
    changes: AtomicU64,
    traffic: [Traffic; 4],
    errors: AtomicU64,
}

impl Disk {
    pub(super) fn new(device: Arc<dyn BlockDevice>) -> Self {
        Self { device: RwLock::new(Some(device)), ..Self::default() }
    }

    /// Returns `None` once the device has been released.
    pub(super) fn with_device<T>(&self, call: impl FnOnce(&dyn BlockDevice) -> T) -> Option<T> {
        struct User<'d>(&'d Disk);

        impl Drop for User<'_> {
            fn drop(&mut self) {
                self.0.leave();
            }
        }

        self.users.fetch_add(1, SeqCst);
        let _user = User(self);
        let device = self.device.read().clone();
        device.map(|device| call(&*device))
    }

    fn leave(&self) {
        if self.users.fetch_sub(1, SeqCst) == 1 {
            self.unused.notify();
        }
    }

    /// Tells whether the device holds the request back, which it may only in [`Mode::Gathered`]. The
    /// caller then goes on with [`start_held`](Self::start_held).
    pub(super) fn submit(&self, mut requests: Requests, mode: Mode) -> bool {
        if requests.is_empty() {
            return false;
        }
        let mut is_held = false;
        self.with_device(|device| match (mode, requests.len()) {
            (Mode::Blocking, 1) => requests.remove(0).run_on(device),
            (Mode::Gathered, 1) => is_held = device.submit_soon(requests.remove(0)),
            _ => device.submit(&mut requests.drain(..)),
        });
        for request in requests {
            request.complete(Err(io::Error::other(Error::Closed)));
        }
        is_held
    }

    /// First lets the other tasks that are ready run, so that their misses share the system call.
    /// Tasks that this thread then wakes by reaping are ready together, and form the next batch.
    pub(super) async fn start_held(&self) {
        yield_now().await;
        self.with_device(|device| device.reap());
    }

    pub(super) fn has_requests(&self) -> bool {
        self.users.load(SeqCst) > 0
    }

    pub(super) fn changes(&self) -> u64 {
        self.changes.load(SeqCst)
    }

    /// Waits for what is in flight, and drops the device, which frees an image for others.
    pub(super) async fn release(&self) {
        let device = self.device.write().take();
        self.unused.until(|| !self.has_requests()).await;
        drop(device);
    }

    pub(super) fn is_released(&self) -> bool {
        self.device.read().is_none()
    }

    pub(super) fn add_stats(&self, stats: &mut Stats) {
        let totals = |operation: Operation| {
            let Traffic { requests, bytes, .. } = &self.traffic[operation as usize];
            (requests.load(Relaxed), bytes.load(Relaxed))
        };
        (stats.disk_reads, stats.disk_read_bytes) = totals(Operation::Read);
        (stats.disk_writes, stats.disk_write_bytes) = totals(Operation::Write);
        stats.disk_syncs = totals(Operation::Sync).0;
        self.traffic[Operation::Read as usize].times.add_to(&mut stats.disk_read_latency);
        self.traffic[Operation::Write as usize].times.add_to(&mut stats.disk_write_latency);
        stats.disk_errors = self.errors.load(Relaxed);
    }
}

/// Goes with one request to the device, and tells the request's batch when it is dropped. A request
/// drops it last, so that whoever waits for the batch finds the frames settled.
pub(super) struct Ticket {
    disk: Arc<Disk>,
    batch: Option<Arc<Batch>>,
    operation: Operation,
    offset: u64,
    length: u64,
    started: Instant,
    is_answered: bool,
}

impl Ticket {
    pub(super) fn new(
        disk: &Arc<Disk>,
        batch: Option<&Arc<Batch>>,
        operation: Operation,
        bytes: std::ops::Range<u64>,
    ) -> Self {
        let (offset, length) = (bytes.start, bytes.end - bytes.start);
        tracing::trace!(?operation, offset, length, "to the device");
        disk.users.fetch_add(1, SeqCst);
        disk.traffic[operation as usize].requests.fetch_add(1, Relaxed);
        disk.traffic[operation as usize].bytes.fetch_add(length, Relaxed);
        if let Some(batch) = batch {
            batch.add(length);
        }
        let (disk, batch) = (Arc::clone(disk), batch.cloned());
        Self { disk, batch, operation, offset, length, started: Instant::now(), is_answered: false }
    }

    /// Records the device's answer, and tells whether it was a success.
    pub(super) fn answer(&mut self, result: io::Result<()>) -> bool {
        self.is_answered = true;
        let Self { operation, offset, length, .. } = *self;
        self.disk.traffic[operation as usize].times.record(self.started.elapsed());
        let Err(cause) = result else {
            if matches!(operation, Operation::Write | Operation::Erase) {
                self.disk.changes.fetch_add(1, SeqCst);
            }
            self.batch.iter().for_each(|batch| batch.succeed());
            return true;
        };

        tracing::debug!(?operation, offset, length, %cause, "the device failed");
        if cause.kind() != io::ErrorKind::Unsupported {
            self.disk.errors.fetch_add(1, Relaxed);
        }
        if let Some(batch) = &self.batch {
            batch.fail(match operation {
                // A close overtook the request, and the device is not to blame.
                _ if self.disk.is_released() => Error::Closed,
                Operation::Read => Error::Read { offset, cause },
                Operation::Write | Operation::Erase => Error::Write { offset, cause },
                Operation::Sync => Error::Sync(cause),
            });
        }
        false
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if !self.is_answered {
            self.answer(Err(io::Error::other("the device dropped the request")));
        }
        self.disk.leave();
        if let Some(batch) = &self.batch {
            batch.remove(self.length);
        }
    }
}
