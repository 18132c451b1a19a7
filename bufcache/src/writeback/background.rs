//! The thread that runs the background [writers](super::writer) of all disks. It also takes memory
//! ahead of a cache that is filling.
//!
//! With nothing dirty and nobody starved, it sleeps without a timer. A test can do without it, and
//! take the writers step by step.

use std::cell::Cell;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Waker};
use std::time::{Duration, Instant};

use super::WriteBack;
use super::writer::Writer;
use crate::primitives::{AtomicBool, Mutex, thread};
use crate::signal::Bell;

/// The way by which disks reach the thread. It lets go of one that has left the table.
pub(crate) struct Arrivals {
    waiting: Mutex<Vec<Arc<WriteBack>>>,
    /// How long a change may wait before its write begins.
    dirty_age: Duration,
    bell: Arc<Bell>,
}

impl Arrivals {
    pub(crate) fn new(bell: &Arc<Bell>, dirty_age: Duration) -> Arc<Self> {
        Arc::new(Self { waiting: Mutex::default(), dirty_age, bell: Arc::clone(bell) })
    }

    pub(crate) fn add(&self, writeback: &Arc<WriteBack>) {
        self.waiting.lock().push(Arc::clone(writeback));
        self.bell.ring();
    }
}

/// The thread, which ends when this is dropped.
pub(crate) struct Background {
    bell: Arc<Bell>,
    is_stopped: Arc<AtomicBool>,
    thread: Option<thread::JoinHandle<()>>,
}

impl Background {
    pub(crate) fn start(arrivals: &Arc<Arrivals>) -> io::Result<Self> {
        let is_stopped = Arc::new(AtomicBool::new(false));
        let (its_arrivals, must_stop) = (Arc::clone(arrivals), Arc::clone(&is_stopped));
        let thread = thread::Builder::new().name("bufcache-writer".into()).spawn(move || {
            let mut steps = Steps::new(its_arrivals);
            while !must_stop.load(SeqCst) {
                steps.step();
                steps.arrivals.bell.wait(steps.alarm());
            }
        })?;
        Ok(Self { bell: Arc::clone(&arrivals.bell), is_stopped, thread: Some(thread) })
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.is_stopped.store(true, SeqCst);
        self.bell.ring();
        // A task that this thread woke may have dropped the last handle.
        if let Some(thread) = self.thread.take_if(|t| t.thread().id() != thread::current().id()) {
            let _ = thread.join();
        }
    }
}

/// The thread's work, without the thread.
pub(crate) struct Steps {
    arrivals: Arc<Arrivals>,
    tasks: Vec<Task>,
}

struct Task {
    writeback: Arc<WriteBack>,
    /// When the writer is due even if the bell does not ring.
    alarm: Rc<Cell<Option<Instant>>>,
    writer: Pin<Box<dyn Future<Output = ()>>>,
}

impl Task {
    fn new(writeback: Arc<WriteBack>, dirty_age: Duration) -> Self {
        let alarm = Rc::default();
        let writer = Writer::new(Arc::clone(&writeback), dirty_age, Rc::clone(&alarm));
        Self { writeback, alarm, writer: Box::pin(writer.run()) }
    }

    fn is_idle(&self) -> bool {
        let WriteBack { cleaner, throttle, .. } = &*self.writeback;
        self.alarm.get().is_none()
            && !cleaner.dispatcher.disk.dirty.is_watched()
            && !throttle.are_starved()
    }

    /// Requests that still wait need its ticks, to find that the disk has gone.
    fn is_over(&self) -> bool {
        let WriteBack { cleaner, throttle, .. } = &*self.writeback;
        cleaner.dispatcher.disk.has_left() && !throttle.are_starved()
    }
}

impl Steps {
    pub(crate) fn new(arrivals: Arc<Arrivals>) -> Self {
        Self { arrivals, tasks: Vec::new() }
    }

    /// Works until every writer would sleep.
    fn step(&mut self) {
        let arrived = std::mem::take(&mut *self.arrivals.waiting.lock());
        self.tasks.extend(arrived.into_iter().map(|it| Task::new(it, self.arrivals.dirty_age)));
        self.tasks.retain(|task| !task.is_over());
        for task in self.tasks.iter_mut().filter(|task| !task.is_idle()) {
            let _never_ready = task.writer.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        }
        if self.tasks.first().is_some_and(|task| task.writeback.cleaner.table.prefault()) {
            self.arrivals.bell.ring();
        }
    }

    /// When the next step is due even if the bell does not ring.
    pub(crate) fn alarm(&self) -> Option<Instant> {
        self.tasks.iter().filter_map(|task| task.alarm.get()).min()
    }

    #[cfg(all(test, not(feature = "shuttle")))]
    pub(crate) fn is_due(&self) -> bool {
        self.arrivals.bell.is_rung() || self.alarm().is_some_and(|time| time <= crate::clock::now())
    }

    #[cfg(all(test, not(feature = "shuttle")))]
    pub(crate) fn wake(&mut self) {
        self.arrivals.bell.ring();
        self.arrivals.bell.wait(None);
        self.step();
    }
}
