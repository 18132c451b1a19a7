//! The background writer. In order of urgency it writes dirty victims, blocks that near the age
//! limit, and whatever takes the dirty total from the high watermark down to the low one.
//!
//! With nothing dirty and nobody starved, it sleeps without a timer. It is written as a future that
//! yields wherever it would sleep, so that it can be stopped at any such point, and a test can take
//! it step by step.

use std::cell::Cell;
use std::future::poll_fn;
use std::io;
use std::ops::Range;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use super::WriteBack;
use super::clean::Pass;
use super::store::Purpose;
use crate::dispatch::{Batch, SubmitMode};
use crate::primitives::{AtomicBool, thread};
use crate::signal::Bell;
use crate::table::{Epoch, Table};
use crate::{Error, clock};

/// How often starved requests try again.
const TICK: Duration = Duration::from_millis(5);

/// The shortest and longest pause after write-back has failed with nothing to show.
const PAUSE: Range<Duration> = Duration::from_millis(10)..Duration::from_millis(250);

/// Failures are logged as warnings at most this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// The thread, which ends when this is dropped.
pub(crate) struct Background {
    bell: Arc<Bell>,
    is_stopped: Arc<AtomicBool>,
    thread: Option<thread::JoinHandle<()>>,
}

impl Background {
    pub(crate) fn start(writeback: &Arc<WriteBack>, dirty_age: Duration) -> io::Result<Self> {
        let is_stopped = Arc::new(AtomicBool::new(false));
        let (its_writeback, must_stop) = (Arc::clone(writeback), Arc::clone(&is_stopped));
        let thread = thread::Builder::new().name("bufcache-writer".into()).spawn(move || {
            let mut steps = Steps::new(its_writeback, dirty_age);
            while !must_stop.load(SeqCst) {
                steps.step();
                steps.bell.wait(steps.alarm());
            }
        })?;
        let bell = Arc::clone(&writeback.cleaner.table.dirty.bell);
        Ok(Self { bell, is_stopped, thread: Some(thread) })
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

/// The writer's work, without a thread.
pub(crate) struct Steps {
    writer: Pin<Box<dyn Future<Output = ()>>>,
    alarm: Rc<Cell<Option<Instant>>>,
    bell: Arc<Bell>,
}

impl Steps {
    pub(crate) fn new(writeback: Arc<WriteBack>, dirty_age: Duration) -> Self {
        let (alarm, bell) = (Rc::default(), Arc::clone(&writeback.cleaner.table.dirty.bell));
        Self {
            writer: Box::pin(Writer::new(writeback, dirty_age, Rc::clone(&alarm)).run()),
            alarm,
            bell,
        }
    }

    /// Works until it would sleep.
    fn step(&mut self) {
        let _never_ready = self.writer.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    }

    /// When the next step is due even if the bell does not ring.
    pub(crate) fn alarm(&self) -> Option<Instant> {
        self.alarm.get()
    }

    #[cfg(all(test, not(feature = "shuttle")))]
    pub(crate) fn is_due(&self) -> bool {
        self.bell.is_rung() || self.alarm().is_some_and(|time| time <= clock::now())
    }

    #[cfg(all(test, not(feature = "shuttle")))]
    pub(crate) fn wake(&mut self) {
        self.bell.ring();
        self.bell.wait(None);
        self.step();
    }
}

struct Writer {
    writeback: Arc<WriteBack>,
    table: Arc<Table>,
    /// How long a change may wait before its write begins.
    dirty_age: Duration,
    alarm: Rc<Cell<Option<Instant>>>,
    batch: Arc<Batch>,
    /// When to begin writing what was dirty by the end of this epoch.
    next_ageing: Option<(Instant, Epoch)>,
    /// The blocks that a sweep for old changes has yet to see, and how old those are.
    ageing: (Range<u64>, Epoch),
    /// The blocks that the sweep towards the low watermark has yet to see on this lap.
    lap: Range<u64>,
    is_lap_fruitful: bool,
    is_draining: bool,
    next_tick: Instant,
    /// The bell was answered in the middle of a round, so its cause may not have been seen to.
    was_rung: bool,
    failure: Option<Failure>,
    warned_at: Option<Instant>,
}

/// Failures with no success between them.
#[derive(Clone, Copy)]
struct Failure {
    /// The device's count of changes, which has not moved.
    changes: u64,
    since: Instant,
    pause: Duration,
}

impl Writer {
    fn new(
        writeback: Arc<WriteBack>,
        dirty_age: Duration,
        alarm: Rc<Cell<Option<Instant>>>,
    ) -> Self {
        let table = Arc::clone(&writeback.cleaner.table);
        let batch = Batch::new(&writeback.cleaner.dispatcher.limits).ringing(&table.dirty.bell);
        Self {
            batch: Arc::new(batch),
            writeback,
            table,
            dirty_age,
            alarm,
            next_ageing: None,
            ageing: (0..0, Epoch::LAST),
            lap: 0..0,
            is_lap_fruitful: false,
            is_draining: false,
            next_tick: clock::now(),
            was_rung: false,
            failure: None,
            warned_at: None,
        }
    }

    async fn run(mut self) {
        loop {
            if let Some(error) = self.batch.take_error() {
                self.recover(error).await;
            }
            self.write_victims().await;
            let has_more = self.write_aged().await | self.write_excess().await;
            let at_once = (std::mem::take(&mut self.was_rung) || has_more).then(clock::now);
            let ageing = self.next_ageing.map(|(time, _)| time);
            self.sleep(at_once.or(ageing)).await;
        }
    }

    /// Returns when the bell rings, at `deadline`, or for the next tick.
    async fn sleep(&mut self, deadline: Option<Instant>) {
        let tick = self.tick();
        self.alarm.set(tick.into_iter().chain(deadline).min());
        let mut has_slept = false;
        poll_fn(|_| match std::mem::replace(&mut has_slept, true) {
            true => Poll::Ready(()),
            false => Poll::Pending,
        })
        .await;
    }

    /// Waits for a future that only its own batch can hold up, which rings the bell. Ticks go on
    /// meanwhile, even if the device hangs.
    async fn await_batch(&mut self, future: impl Future) {
        let mut future = pin!(future);
        while future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending() {
            self.sleep(None).await;
            self.was_rung = true;
        }
    }

    /// Tells whether any write was started.
    async fn write(&mut self, blocks: &[u64], due: Epoch) -> bool {
        if blocks.is_empty() {
            return false;
        }
        let writeback = Arc::clone(&self.writeback);
        let mut pass = Pass::new(&self.batch, due, Purpose::Background);
        self.await_batch(writeback.cleaner.start(blocks, &mut pass, SubmitMode::Queued)).await;
        pass.has_started
    }

    async fn write_victims(&mut self) {
        let (table, throttle) = (&self.table, &self.writeback.throttle);
        if table.dirty.has_many_victims() || table.dirty.has_victims() && throttle.are_starved() {
            let victims = table.dirty_victims();
            self.write(&victims, Epoch::LAST).await;
        }
    }

    /// A change is due between one and two periods after it was made. The third period is for a
    /// block that was busy then, or had to be read first.
    async fn write_aged(&mut self) -> bool {
        let (table, now) = (Arc::clone(&self.table), clock::now());
        if self.ageing.0.is_empty() {
            if let Some((_, due)) = self.next_ageing.take_if(|(time, _)| *time <= now) {
                self.ageing = (0..table.geometry.blocks(), due);
                table.dirty.unwatch_if_clean();
            }
            if self.next_ageing.is_none() && table.dirty.is_watched() {
                let time = now.checked_add((self.dirty_age / 3).max(TICK));
                self.next_ageing = time.map(|time| (time, table.dirty.end_epoch()));
            }
        }
        let blocks = table.next_dirty(&mut self.ageing.0, self.ageing.1);
        self.write(&blocks, self.ageing.1).await;
        !self.ageing.0.is_empty()
    }

    /// Sweeps the device like a lift, from where it last stopped.
    async fn write_excess(&mut self) -> bool {
        let table = Arc::clone(&self.table);
        self.is_draining =
            table.dirty.is_above_high() || self.is_draining && table.dirty.is_above_low();
        if !self.is_draining {
            return false;
        }
        if self.lap.is_empty() {
            self.lap = 0..table.geometry.blocks();
            self.is_lap_fruitful = false;
        }
        let blocks = table.next_dirty(&mut self.lap, Epoch::LAST);
        self.is_lap_fruitful |= self.write(&blocks, Epoch::LAST).await;
        self.is_lap_fruitful || !self.lap.is_empty()
    }

    /// Returns the time of the next tick, if anybody needs one.
    fn tick(&mut self) -> Option<Instant> {
        if !self.writeback.throttle.are_starved() {
            return None;
        }
        if self.next_tick <= clock::now() {
            self.next_tick = clock::now() + TICK;
            self.writeback.throttle.tick();
        }
        Some(self.next_tick)
    }

    /// Carries on while some writes succeed. Otherwise it pauses, and in time fails waiting writers.
    async fn recover(&mut self, error: Error) {
        self.await_batch(Arc::clone(&self.batch).finish()).await;
        let dispatcher = &self.writeback.cleaner.dispatcher;
        let (changes, now) = (dispatcher.changes(), clock::now());
        if self.warned_at.is_none_or(|time| now - time > WARNING_INTERVAL) {
            tracing::warn!(%error, "write-back failed; the data stays cached and will be tried again");
            self.warned_at = Some(now);
        }
        let failure = match self.failure {
            Some(failure) if failure.changes == changes => {
                Failure { pause: (2 * failure.pause).clamp(PAUSE.start, PAUSE.end), ..failure }
            }
            _ => Failure { changes, since: now, pause: Duration::ZERO },
        };
        self.failure = Some(failure);
        // A file system above gives up at its first error, so a hiccup should not reach it.
        if now - failure.since > dispatcher.limits.grace {
            self.writeback.throttle.report_stall(error);
        }

        let end = now + failure.pause;
        while clock::now() < end {
            self.sleep(Some(end)).await;
        }
    }
}
