//! Threads that run requests with a device's blocking calls.
//!
//! Reads have threads of their own, so they never wait for a write or a flush. Threads start as
//! they are needed and sleep when idle. A thread holds a device only while it works on it, so
//! nothing has to be joined: dropping the pool never blocks, and what is queued still completes.

use std::collections::VecDeque;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::{BlockDevice, Request};

const THREADS_PER_LANE: usize = 32;

/// A request, and the device that it is for.
pub(crate) struct Job {
    pub(crate) device: Arc<dyn BlockDevice>,
    pub(crate) request: Request,
}

impl Job {
    fn run(mut self) {
        let result = catch_unwind(AssertUnwindSafe(|| self.request.perform(&*self.device)));
        self.finish(result.unwrap_or_else(|_| Err(io::Error::other("the device panicked"))));
    }

    /// Completes the request. The device is let go first, so that whoever hears of the completion
    /// can close it.
    pub(crate) fn finish(self, result: io::Result<()>) {
        drop(self.device);
        shielded(|| self.request.complete(result));
    }
}

/// Runs a completion on a thread that other requests depend on, and so must outlive its panic.
pub(crate) fn shielded(completion: impl FnOnce()) {
    if catch_unwind(AssertUnwindSafe(completion)).is_err() {
        tracing::error!("the completion of a request panicked");
    }
}

pub(crate) struct Workers {
    reads: Arc<Lane>,
    changes: Arc<Lane>,
}

impl Workers {
    /// Starts one thread for each lane, so that work goes on even if no more can be had later.
    pub(crate) fn new() -> io::Result<Self> {
        Self::start(1, THREADS_PER_LANE)
    }

    /// Starts `first` threads for each lane, and up to `most` as they are needed.
    pub(crate) fn start(first: usize, most: usize) -> io::Result<Self> {
        let [reads, changes] =
            ["blockdev-read", "blockdev-write"].map(|name| Lane::new(name, first, most));
        let workers = Self { reads, changes };
        for _ in 0..first {
            workers.reads.spawn()?;
            workers.changes.spawn()?;
        }
        Ok(workers)
    }

    pub(crate) fn run(&self, job: Job) {
        match job.request {
            Request::Read { .. } => self.reads.push(job),
            _ => self.changes.push(job),
        }
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        for lane in [&self.reads, &self.changes] {
            lane.state.lock().closed = true;
            lane.work.notify_all();
        }
    }
}

struct Lane {
    name: &'static str,
    most_threads: usize,
    state: Mutex<LaneState>,
    work: Condvar,
}

#[derive(Default)]
struct LaneState {
    queue: VecDeque<Job>,
    threads: usize,
    busy: usize,
    closed: bool,
}

impl Lane {
    fn new(name: &'static str, threads: usize, most_threads: usize) -> Arc<Self> {
        let state = Mutex::new(LaneState { threads, ..LaneState::default() });
        Arc::new(Self { name, most_threads, state, work: Condvar::new() })
    }

    fn push(self: &Arc<Self>, job: Job) {
        let mut state = self.state.lock();
        state.queue.push_back(job);
        let grow = state.threads < self.most_threads.min(state.busy + state.queue.len());
        state.threads += usize::from(grow);
        drop(state);

        self.work.notify_one();
        if grow && let Err(error) = self.spawn() {
            tracing::debug!(%error, "cannot start another I/O thread");
            self.state.lock().threads -= 1;
        }
    }

    fn spawn(self: &Arc<Self>) -> io::Result<()> {
        let lane = Arc::clone(self);
        thread::Builder::new().name(self.name.to_owned()).spawn(move || lane.serve()).map(drop)
    }

    fn serve(&self) {
        let mut state = self.state.lock();
        loop {
            if let Some(job) = state.queue.pop_front() {
                state.busy += 1;
                MutexGuard::unlocked(&mut state, || job.run());
                state.busy -= 1;
            } else if state.closed {
                return;
            } else {
                self.work.wait(&mut state);
            }
        }
    }
}
