//! What a blocked request waits for, and when it gives up instead of hanging.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use crate::dispatch::Dispatcher;
use crate::policy::BlockId;
use crate::primitives::{AtomicU64, AtomicUsize, Mutex};
use crate::table::{Blocked, Ceiling, Disk, Table};
use crate::{Error, Result, clock};

/// How long a request goes without a frame, with no help on the way, before it fails.
const STARVATION: Duration = Duration::from_secs(1);

/// Another disk's I/O counts as help on the way only for this long, since that disk may be dead.
const OTHERS_TIME: Duration = Duration::from_secs(10);

/// What waiting requests and the background writer tell each other.
pub(crate) struct Throttle {
    table: Arc<Table>,
    dispatcher: Arc<Dispatcher>,
    /// Requests that wait for room. Nobody is told when a busy block comes free, so for as long as
    /// there are any, they and the background writer try again at every tick.
    starved: AtomicUsize,
    ticks: AtomicU64,
    /// How often write-back has failed with nothing to show, and the latest cause.
    stalls: AtomicU64,
    stall: Mutex<Option<Error>>,
}

/// One request's wait for a frame, over all its tries.
#[derive(Default)]
pub(crate) struct Patience(Option<Starving>);

struct Starving {
    since: Instant,
    hopeless_since: Instant,
    stalls: u64,
}

struct Starved<'w>(&'w Throttle);

impl Drop for Starved<'_> {
    fn drop(&mut self) {
        self.0.starved.fetch_sub(1, SeqCst);
        self.0.table.budget.starved.fetch_sub(1, SeqCst);
    }
}

impl Throttle {
    pub(super) fn new(table: &Arc<Table>, dispatcher: &Arc<Dispatcher>) -> Self {
        Self {
            table: Arc::clone(table),
            dispatcher: Arc::clone(dispatcher),
            starved: AtomicUsize::new(0),
            ticks: AtomicU64::new(0),
            stalls: AtomicU64::new(0),
            stall: Mutex::default(),
        }
    }

    fn disk(&self) -> &Disk {
        &self.dispatcher.disk
    }

    fn gone(&self, block: BlockId) -> Error {
        let geometry = self.disk().geometry();
        let (offset, size) = (geometry.start_of(geometry.number_of(block)), geometry.size);
        match self.disk().is_closed() || offset < size {
            true => Error::Closed,
            false => Error::OutOfRange { offset, length: geometry.block_size() as u64, size },
        }
    }

    pub(super) fn are_starved(&self) -> bool {
        self.starved.load(SeqCst) > 0
    }

    fn stalled_since(&self, stalls: u64) -> Result<()> {
        match &*self.stall.lock() {
            Some(error) if self.stalls.load(SeqCst) > stalls => Err(error.duplicate()),
            _ => Ok(()),
        }
    }

    fn starve(&self) -> Starved<'_> {
        self.starved.fetch_add(1, SeqCst);
        self.table.budget.starved.fetch_add(1, SeqCst);
        self.table.budget.bell.ring();
        Starved(self)
    }

    /// Returns when `block` is worth another try.
    pub(crate) async fn wait(
        &self,
        why: Blocked,
        block: BlockId,
        patience: &mut Patience,
    ) -> Result<()> {
        match why {
            Blocked::Gone => return Err(self.gone(block)),
            Blocked::Locked | Blocked::Incomplete => self.table.unlocked(block).await,
            Blocked::RangeLocked => self.disk().range_unlocked(block).await,
            Blocked::Crowded => self.wait_for_reads().await,
            Blocked::Throttled => self.wait_for_cleaning().await?,
            Blocked::Full(ceiling) => {
                self.check_patience(patience)?;
                self.wait_for_frame(ceiling).await;
            }
        }
        Ok(())
    }

    pub(crate) async fn wait_for_cleaning(&self) -> Result<()> {
        let totals = &self.disk().dirty;
        let stalls = self.stalls.load(SeqCst);
        let _starved = self.starve();
        let is_over = || !totals.holds_writers() || self.stalls.load(SeqCst) > stalls;
        self.disk().room.until(is_over).await;
        if totals.holds_writers() { self.stalled_since(stalls) } else { Ok(()) }
    }

    /// The end of the disk's last read, at the latest, ends this wait.
    async fn wait_for_reads(&self) {
        self.disk().room.until(|| !self.disk().is_crowded()).await;
    }

    /// Whether the disk's own I/O is going to let go of a frame, if it succeeds.
    pub(crate) fn will_free_frames(&self) -> bool {
        self.dispatcher.has_requests() || self.disk().dirty.will_free_frames()
    }

    fn check_patience(&self, patience: &mut Patience) -> Result<()> {
        let (now, stalls) = (clock::now(), self.stalls.load(SeqCst));
        let starving =
            patience.0.get_or_insert(Starving { since: now, hopeless_since: now, stalls });
        let others_may_help = now - starving.since < OTHERS_TIME && self.table.will_free_frames();
        if self.will_free_frames() || others_may_help {
            starving.hopeless_since = now;
        }
        if now - starving.hopeless_since > STARVATION {
            Err(Error::AllPinned)
        } else if now - starving.since > STARVATION {
            self.stalled_since(starving.stalls)
        } else {
            Ok(())
        }
    }

    async fn wait_for_frame(&self, ceiling: Ceiling) {
        let ticks = self.ticks.load(SeqCst);
        let _starved = self.starve();
        let is_over = || {
            self.table.has_room_below(ceiling)
                || self.ticks.load(SeqCst) > ticks
                || self.disk().has_left()
        };
        self.disk().room.until(is_over).await;
    }

    /// Lets starved requests try again.
    pub(crate) fn tick(&self) {
        self.ticks.fetch_add(1, SeqCst);
        self.disk().room.notify();
    }

    /// Fails the writers that wait for write-back, which is getting nowhere.
    pub(super) fn report_stall(&self, error: Error) {
        *self.stall.lock() = Some(error);
        self.stalls.fetch_add(1, SeqCst);
        self.tick();
    }
}
