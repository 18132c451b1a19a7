//! The device, and an account of everything that is sent to it.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use bufcache_blockdev::{BlockDevice, Limits, Request};
use smallvec::SmallVec;

use crate::latency::Histogram;
use crate::primitives::{AtomicU64, AtomicUsize, RwLock};
use crate::signal::{self, Signal, yield_now};
use crate::table::Disk;
use crate::{Error, Stats};

/// The most buffers that Linux takes in one call.
const MOST_BUFFERS: u64 = 1024;

pub(crate) type Requests = SmallVec<[Request; 2]>;

/// Whether the caller's thread may be held up by the device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SubmitMode {
    /// It would only sleep, so it does a lone request itself and saves two wake-ups.
    Blocking,
    /// It has other work.
    Queued,
    /// It has other tasks, whose misses may go to the device together with a lone read.
    Plugged,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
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

pub(crate) struct Dispatcher {
    pub(crate) disk: Arc<Disk>,
    pub(crate) limits: Limits,
    device: RwLock<Option<Arc<dyn BlockDevice>>>,
    /// Requests in flight, and threads inside a call on the device.
    users: AtomicUsize,
    unused: Signal,
    /// It only guides prefetching, so no test needs to interleave it.
    pub(super) reads_in_flight: std::sync::atomic::AtomicUsize,
    /// The number of writes, erasures and changes of size that have succeeded.
    changes: AtomicU64,
    changes_at_resize: AtomicU64,
    traffic: [Traffic; 4],
    errors: AtomicU64,
}

impl Dispatcher {
    pub(crate) fn new(disk: Arc<Disk>, device: Arc<dyn BlockDevice>, limits: Limits) -> Self {
        Self {
            disk,
            limits,
            device: RwLock::new(Some(device)),
            users: AtomicUsize::new(0),
            unused: Signal::default(),
            reads_in_flight: 0.into(),
            changes: AtomicU64::new(0),
            changes_at_resize: AtomicU64::new(0),
            traffic: Default::default(),
            errors: AtomicU64::new(0),
        }
    }

    /// The most blocks that one request carries.
    pub(crate) fn longest_run(&self) -> u64 {
        self.disk.geometry().blocks_in(self.limits.largest_request as u64).min(MOST_BUFFERS)
    }

    /// Runs `future` on this thread, which reaps completions instead of sleeping while it can.
    pub(crate) fn block_on<F: Future>(&self, future: F) -> F::Output {
        signal::block_on(future, || self.with_device(|device| device.reap()) == Some(true))
    }

    /// Returns `None` once the device has been released.
    pub(crate) fn with_device<T>(&self, call: impl FnOnce(&dyn BlockDevice) -> T) -> Option<T> {
        struct User<'d>(&'d Dispatcher);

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

    pub(super) fn leave(&self) {
        if self.users.fetch_sub(1, SeqCst) == 1 {
            self.unused.notify();
        }
    }

    /// Tells whether the device holds the request back, which it may only in [`SubmitMode::Plugged`]. The
    /// caller then goes on with [`start_held`](Self::start_held).
    pub(crate) fn submit(&self, mut requests: Requests, mode: SubmitMode) -> bool {
        if requests.is_empty() {
            return false;
        }
        let mut is_held = false;
        self.with_device(|device| match (mode, requests.len()) {
            (SubmitMode::Blocking, 1) => requests.remove(0).run_on(device),
            (SubmitMode::Plugged, 1) => is_held = device.submit_soon(requests.remove(0)),
            _ => device.submit(&mut requests.drain(..)),
        });
        for request in requests {
            request.complete(Err(io::Error::other(Error::Closed)));
        }
        is_held
    }

    /// First lets the other tasks that are ready run, so that their misses share the system call.
    /// Tasks that this thread then wakes by reaping are ready together, and form the next batch.
    pub(crate) async fn start_held(&self) {
        yield_now().await;
        self.with_device(|device| device.reap());
    }

    /// Counts a request that is about to be sent. It [leaves](Self::leave) when it has ended.
    pub(super) fn enter(&self, operation: Operation, bytes: u64) {
        self.users.fetch_add(1, SeqCst);
        if operation == Operation::Read {
            self.disk.begin_load(bytes);
            self.reads_in_flight.fetch_add(1, Relaxed);
        }
        self.traffic[operation as usize].requests.fetch_add(1, Relaxed);
        self.traffic[operation as usize].bytes.fetch_add(bytes, Relaxed);
    }

    pub(super) fn count_answer(
        &self,
        operation: Operation,
        time: Duration,
        failure: Option<&io::Error>,
    ) {
        self.traffic[operation as usize].times.record(time);
        if operation == Operation::Read {
            self.reads_in_flight.fetch_sub(1, Relaxed);
        }
        match failure {
            None if matches!(operation, Operation::Write | Operation::Erase) => {
                self.changes.fetch_add(1, SeqCst);
            }
            Some(cause) if cause.kind() != io::ErrorKind::Unsupported => {
                self.errors.fetch_add(1, Relaxed);
            }
            _ => {}
        }
    }

    pub(crate) fn count_resize(&self) {
        self.changes_at_resize.store(self.changes.fetch_add(1, SeqCst) + 1, SeqCst);
    }

    /// The count of changes just after the latest change of size, or 0.
    pub(crate) fn changes_at_resize(&self) -> u64 {
        self.changes_at_resize.load(SeqCst)
    }

    pub(crate) fn has_requests(&self) -> bool {
        self.users.load(SeqCst) > 0
    }

    pub(crate) fn changes(&self) -> u64 {
        self.changes.load(SeqCst)
    }

    /// Waits for what is in flight, and drops the device, which frees an image for others.
    pub(crate) async fn release(&self) {
        let device = self.device.write().take();
        self.unused.until(|| !self.has_requests()).await;
        drop(device);
    }

    pub(crate) fn is_released(&self) -> bool {
        self.device.read().is_none()
    }

    pub(crate) fn add_stats(&self, stats: &mut Stats) {
        let [read, write, _, sync] = &self.traffic;
        stats.disk_reads += read.requests.load(Relaxed);
        stats.disk_read_bytes += read.bytes.load(Relaxed);
        stats.disk_writes += write.requests.load(Relaxed);
        stats.disk_write_bytes += write.bytes.load(Relaxed);
        stats.disk_syncs += sync.requests.load(Relaxed);
        read.times.add_to(&mut stats.disk_read_latency);
        write.times.add_to(&mut stats.disk_write_latency);
        stats.disk_errors += self.errors.load(Relaxed);
    }
}
