//! One disk's background writing. In order of urgency it writes dirty victims, blocks that near the
//! age limit, and whatever takes the dirty total from the high watermark down to the low one.
//!
//! It is written as a future that yields wherever it would sleep. So one thread can run those of all
//! disks, and none that waits for its device holds up another.

use std::cell::Cell;
use std::future::poll_fn;
use std::ops::Range;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use super::WriteBack;
use super::clean::Pass;
use super::store::Purpose;
use crate::dispatch::{Batch, SubmitMode};
use crate::table::{Disk, Epoch, Table};
use crate::{Error, clock};

/// How often starved requests try again.
const TICK: Duration = Duration::from_millis(5);

/// The shortest and longest pause after write-back has failed with nothing to show.
const PAUSE: Range<Duration> = Duration::from_millis(10)..Duration::from_millis(250);

/// Failures are logged as warnings at most this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Writer {
    writeback: Arc<WriteBack>,
    table: Arc<Table>,
    disk: Arc<Disk>,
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
    pub(super) fn new(
        writeback: Arc<WriteBack>,
        dirty_age: Duration,
        alarm: Rc<Cell<Option<Instant>>>,
    ) -> Self {
        let table = Arc::clone(&writeback.cleaner.table);
        let batch = Batch::new(&writeback.cleaner.dispatcher.limits).ringing(&table.budget.bell);
        Self {
            batch: Arc::new(batch),
            disk: Arc::clone(&writeback.cleaner.dispatcher.disk),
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

    pub(super) async fn run(mut self) {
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
        let (disk, are_starved) = (&self.disk, self.table.budget.starved.load(SeqCst) > 0);
        if disk.dirty.has_many_victims() || disk.dirty.has_victims() && are_starved {
            let victims = self.table.dirty_victims(disk);
            self.write(&victims, Epoch::LAST).await;
        }
    }

    /// A change is due between one and two periods after it was made. The third period is for a
    /// block that was busy then, or had to be read first.
    async fn write_aged(&mut self) -> bool {
        let (disk, now) = (Arc::clone(&self.disk), clock::now());
        if self.ageing.0.is_empty() {
            if let Some((_, due)) = self.next_ageing.take_if(|(time, _)| *time <= now) {
                self.ageing = (disk.geometry().blocks(), due);
                disk.dirty.unwatch_if_clean();
            }
            if self.next_ageing.is_none() && disk.dirty.is_watched() {
                let time = now.checked_add((self.dirty_age / 3).max(TICK));
                self.next_ageing = time.map(|time| (time, disk.dirty.end_epoch()));
            }
        }
        let blocks = self.table.next_dirty(&mut self.ageing.0, self.ageing.1);
        self.write(&blocks, self.ageing.1).await;
        !self.ageing.0.is_empty()
    }

    /// Sweeps the device like a lift, from where it last stopped.
    async fn write_excess(&mut self) -> bool {
        let disk = Arc::clone(&self.disk);
        self.is_draining =
            disk.dirty.is_above_high() || self.is_draining && disk.dirty.is_above_low();
        if !self.is_draining {
            return false;
        }
        if self.lap.is_empty() {
            self.lap = disk.geometry().blocks();
            self.is_lap_fruitful = false;
        }
        let blocks = self.table.next_dirty(&mut self.lap, Epoch::LAST);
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
