//! Threads that run requests with a device's blocking calls.
//!
//! Devices can share them, so that their number follows the work and not the devices.
//! Reads have threads of their own, and never wait for a write or a flush. Devices take turns, and
//! the threads that a hung one holds are replaced.
//!
//! A thread holds a device only while it works on it, so nothing has to be joined: dropping
//! [`Workers`] never blocks, and what is queued still completes.

use std::any::Any;
use std::collections::{HashMap, VecDeque};
use std::fmt;
use std::io;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::{BlockDevice, Request};

/// The reads, and the other requests, that one device runs at once.
const THREADS_PER_DEVICE: usize = 32;

/// The same for all devices together, apart from threads that are stuck.
const MOST_THREADS: usize = 48;

/// A thread is stuck once its request has lasted from one such period to the end of the next.
const PERIOD: Duration = Duration::from_millis(20);

/// A thread that has had no work for this long ends.
const IDLE_TIME: Duration = Duration::from_secs(10);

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

/// Threads, and rings of io_uring, that any number of devices can share. None is started until a
/// device needs it, and they end with the last device that uses them. A device that hangs holds up
/// no other. Clones are the same threads.
#[derive(Clone, Default)]
pub struct IoThreads(Arc<Shared>);

#[derive(Default)]
struct Shared {
    pools: Mutex<Weak<Pools>>,
    rings: Mutex<Option<Weak<dyn Any + Send + Sync>>>,
    devices: AtomicU64,
}

impl IoThreads {
    /// Two of these threads are always there, so that work goes on even if no more can be had later.
    pub(crate) fn workers(&self) -> io::Result<Workers> {
        let mut shared = self.0.pools.lock();
        let pools = shared.upgrade().map_or_else(|| Pools::start(1, THREADS_PER_DEVICE), Ok)?;
        *shared = Arc::downgrade(&pools);
        Ok(Workers { pools, device: self.0.devices.fetch_add(1, Relaxed) })
    }

    /// The rings that are in use, or else new ones.
    pub(crate) fn rings<R: Any + Send + Sync>(
        &self,
        start: impl FnOnce() -> io::Result<R>,
    ) -> io::Result<Arc<R>> {
        let mut shared = self.0.rings.lock();
        let running = shared.as_ref().and_then(|rings| rings.upgrade()?.downcast().ok());
        let rings = running.map_or_else(|| start().map(Arc::new), Ok)?;
        *shared = Some(Arc::downgrade(&rings) as _);
        Ok(rings)
    }
}

// A panic leaves no field half changed.
impl UnwindSafe for IoThreads {}
impl RefUnwindSafe for IoThreads {}

impl fmt::Debug for IoThreads {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("IoThreads").finish_non_exhaustive()
    }
}

/// One device's way to the threads.
#[derive(Clone)]
pub(crate) struct Workers {
    pools: Arc<Pools>,
    device: u64,
}

impl Workers {
    /// Uses `threads` of its own for reads and as many for the rest, all started now.
    pub(crate) fn fixed(threads: usize) -> io::Result<Self> {
        Ok(Self { pools: Pools::start(threads, threads)?, device: 0 })
    }

    pub(crate) fn run(&self, job: Job) {
        match job.request {
            Request::Read { .. } => self.pools.reads.push(self.device, job),
            _ => self.pools.changes.push(self.device, job),
        }
    }
}

struct Pools {
    reads: Arc<ThreadPool>,
    changes: Arc<ThreadPool>,
}

impl Pools {
    fn start(kept: usize, per_device: usize) -> io::Result<Arc<Self>> {
        let [reads, changes] = ["blockdev-read", "blockdev-write"].map(|name| {
            let state = Mutex::new(State { threads: kept, ..State::default() });
            Arc::new(ThreadPool { name, kept, per_device, state, work: Condvar::new() })
        });
        let pools = Self { reads, changes };
        for _ in 0..kept {
            pools.reads.spawn(ThreadPool::serve)?;
            pools.changes.spawn(ThreadPool::serve)?;
        }
        Ok(Arc::new(pools))
    }
}

impl Drop for Pools {
    fn drop(&mut self) {
        for pool in [&self.reads, &self.changes] {
            pool.state.lock().is_closed = true;
            pool.work.notify_all();
        }
    }
}

struct ThreadPool {
    name: &'static str,
    /// The threads that stay even when idle.
    kept: usize,
    per_device: usize,
    state: Mutex<State>,
    work: Condvar,
}

#[derive(Default)]
struct State {
    /// The devices that have jobs, running or not.
    queues: HashMap<u64, Queue>,
    /// The devices that have a job which may start, in the order of their turns.
    turns: VecDeque<u64>,
    /// The number of such jobs.
    ready: usize,
    threads: usize,
    /// The threads that are at a job: those that began it in this period, in the last, and earlier.
    busy: [usize; 3],
    period: u64,
    is_watched: bool,
    is_closed: bool,
}

#[derive(Default)]
struct Queue {
    jobs: VecDeque<Job>,
    running: usize,
}

impl State {
    /// Changes a device's queue, and keeps the turns in step.
    fn update<T>(&mut self, device: u64, most: usize, change: impl FnOnce(&mut Queue) -> T) -> T {
        let ready = |queue: &Queue| queue.jobs.len().min(most - queue.running);
        let queue = self.queues.entry(device).or_default();
        let before = ready(queue);
        let outcome = change(queue);
        let after = ready(queue);
        self.ready = self.ready + after - before;
        if after > 0 && (before == 0 || after < before) {
            self.turns.push_back(device);
        } else if queue.running == 0 && queue.jobs.is_empty() {
            self.queues.remove(&device);
        }
        outcome
    }

    fn lacks_threads(&self) -> bool {
        self.threads < self.busy.iter().sum::<usize>() + self.ready
    }

    fn may_add_thread(&self) -> bool {
        self.lacks_threads() && self.threads < MOST_THREADS + self.busy[2]
    }
}

impl ThreadPool {
    fn push(self: &Arc<Self>, device: u64, job: Job) {
        let mut state = self.state.lock();
        state.update(device, self.per_device, |queue| queue.jobs.push_back(job));
        if state.may_add_thread() {
            self.add_thread(&mut state);
        } else if state.lacks_threads() && !state.is_watched {
            state.is_watched = self.spawn(Self::watch).is_ok();
        }
        drop(state);
        self.work.notify_one();
    }

    fn add_thread(self: &Arc<Self>, state: &mut MutexGuard<'_, State>) -> bool {
        state.threads += 1;
        let started = MutexGuard::unlocked(state, || self.spawn(Self::serve));
        if let Err(error) = &started {
            tracing::debug!(%error, "cannot start another I/O thread");
            state.threads -= 1;
        }
        started.is_ok()
    }

    fn spawn(self: &Arc<Self>, body: fn(&Arc<Self>)) -> io::Result<()> {
        let pool = Arc::clone(self);
        thread::Builder::new().name(self.name.to_owned()).spawn(move || body(&pool)).map(drop)
    }

    fn serve(self: &Arc<Self>) {
        let mut state = self.state.lock();
        loop {
            if let Some(device) = state.turns.pop_front() {
                self.run_next(&mut state, device);
            } else if state.is_closed {
                break;
            } else if state.threads <= self.kept {
                self.work.wait(&mut state);
            } else if self.work.wait_for(&mut state, IDLE_TIME).timed_out()
                && state.turns.is_empty()
                && state.threads > self.kept
            {
                break;
            }
        }
        state.threads -= 1;
    }

    fn run_next(&self, state: &mut MutexGuard<'_, State>, device: u64) {
        let job = state.update(device, self.per_device, |queue| {
            queue.running += 1;
            queue.jobs.pop_front().expect("a device has a turn only if it has a job")
        });
        let began = state.period;
        state.busy[0] += 1;
        MutexGuard::unlocked(state, || job.run());
        let age = (state.period - began).min(2) as usize;
        state.busy[age] -= 1;
        state.update(device, self.per_device, |queue| queue.running -= 1);
    }

    /// Replaces the threads that are stuck, for as long as jobs wait for a thread.
    fn watch(self: &Arc<Self>) {
        let mut state = self.state.lock();
        while state.lacks_threads() {
            MutexGuard::unlocked(&mut state, || thread::sleep(PERIOD));
            let [fresh, older, stuck] = state.busy;
            (state.busy, state.period) = ([0, fresh, older + stuck], state.period + 1);
            while state.may_add_thread() && self.add_thread(&mut state) {}
        }
        state.is_watched = false;
    }
}
