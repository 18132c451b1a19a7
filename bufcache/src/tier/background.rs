//! The tier's two threads, and all its timing. They sleep with no timer while it is idle.
//!
//! One does the upkeep. The other runs a task for each disk, which drains it. No call that may wait
//! for an origin is made on that thread.

use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Poll, Waker};
use std::thread::{Builder, JoinHandle};
use std::time::{Duration, Instant};

use super::executor::Executor;
use super::file::TierFile;
use super::mode::TierMode;
use super::origin;
use super::port::Via;
use super::store::{State, Store};
use super::task::oneshot;
use super::volume::{BadBlocks, Own, Volume};

const TICK: Duration = Duration::from_millis(20);

/// What has been appended becomes durable after this long, if it is at least `WORTH_A_RECORD` slots.
const SYNC_DELAY: Duration = Duration::from_millis(100);
const WORTH_A_RECORD: u64 = 16;

/// And after this long in any case.
const LONGEST_SYNC_DELAY: Duration = Duration::from_secs(1);

/// The origin counts as settled when nothing has been pending for this long.
const SETTLING: Duration = Duration::from_millis(250);

const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(2);

/// The most origins that are settled at once. That takes a blocking call, and so a thread.
const MOST_SETTLERS: usize = 2;

pub(super) struct Background {
    store: Arc<Store>,
    upkeep: Option<JoinHandle<()>>,
    executor: Arc<Executor>,
    settlers: Arc<AtomicUsize>,
    file: Option<Arc<TierFile>>,
}

impl Background {
    pub(super) fn start(store: &Arc<Store>, file: Option<TierFile>) -> io::Result<Self> {
        let (store, file) = (Arc::clone(store), file.map(Arc::new));
        store.lock().has_threads = true;
        let (kept, watched) = (Arc::clone(&store), file.clone());
        let executor = Executor::start("ssd-drain")?;
        let mut background = Self { store, upkeep: None, executor, settlers: Arc::default(), file };
        let upkeep = Builder::new().name("ssd-upkeep".into());
        background.upkeep = Some(upkeep.spawn(move || keep_up(&kept, watched.as_deref()))?);
        Ok(background)
    }

    /// Drains `volume` from now on, until it is closed.
    pub(super) fn add(&self, volume: &Arc<Volume>) {
        let drainer = Drainer {
            volume: Arc::clone(volume),
            executor: Arc::clone(&self.executor),
            settlers: Arc::clone(&self.settlers),
            retry_delay: Duration::ZERO,
            finished: Instant::now(),
        };
        self.executor.spawn(drainer.run());
    }

    pub(super) fn is_file_deleted(&self) -> bool {
        self.file.as_deref().is_some_and(TierFile::is_deleted)
    }

    /// A drain that has begun goes on until this is dropped, as it may be writing to the SSD.
    pub(super) fn stop_upkeep(&mut self) {
        self.store.ease(|state| state.is_closed = true);
        self.store.upkeep_bell.ring();
        let _ = self.upkeep.take().map(JoinHandle::join);
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.stop_upkeep();
        self.executor.stop();
    }
}

/// A failure of the SSD is logged where it happens, and kept in the store's state.
fn keep_up(store: &Arc<Store>, mut file: Option<&TierFile>) {
    let (mut seen_head, mut head_moved) = (0, Instant::now());
    let mut durable_at = Instant::now();
    while !store.lock().is_closed {
        if file.take_if(|file| file.is_deleted()).is_some() {
            store.note_deletion();
        }
        let _ = store.block_on(store.upkeep());

        let (head, waiting) = {
            let state = store.lock();
            (state.directory.head(), state.directory.head() - state.tail.durable)
        };
        let delay = if waiting >= WORTH_A_RECORD { SYNC_DELAY } else { LONGEST_SYNC_DELAY };
        if waiting == 0 || durable_at.elapsed() >= delay {
            let _ = store.block_on(store.sync(Via::Queue, head));
            durable_at = Instant::now();
        }
        if head != seen_head {
            (seen_head, head_moved) = (head, Instant::now());
        }

        if head_moved.elapsed() < LONGEST_SYNC_DELAY {
            store.upkeep_bell.wait(Some(Instant::now() + TICK));
            continue;
        }
        let _ = store.block_on(store.seal());
        // From here on, whoever appends or waits for room rings the bell.
        let is_idle = store.ease(|state| {
            state.is_ticking = false;
            state.directory.head() == state.tail.durable || state.failure.is_some()
        });
        if is_idle {
            store.upkeep_bell.wait(None);
        }
        (head_moved, durable_at) = (Instant::now(), Instant::now());
    }
}

struct Drainer {
    volume: Arc<Volume>,
    executor: Arc<Executor>,
    settlers: Arc<AtomicUsize>,
    retry_delay: Duration,
    /// When the last drain ended.
    finished: Instant,
}

enum Step {
    Drain,
    Settle,
    End,
}

impl Drainer {
    /// The steps are boxed, so that an idle disk takes little memory.
    async fn run(mut self) {
        loop {
            let step = poll_fn(|context| {
                self.volume.with(|state, own| self.next_step(state, own, context.waker()))
            });
            match step.await {
                Step::Drain => {
                    self.retry_delay = Box::pin(drain_once(&self.volume, self.retry_delay)).await;
                    self.finished = Instant::now();
                }
                Step::Settle => self.settle().await,
                Step::End => return,
            }
        }
    }

    fn next_step(&self, state: &State, own: &mut Own, waker: &Waker) -> Poll<Step> {
        if own.is_over(state) || self.volume.is_bypassed(state) {
            return Poll::Ready(Step::End);
        }
        let (is_pending, waited) =
            (state.directory.pending_entries(self.volume.disk) > 0, self.finished.elapsed());
        let delay = if own.progress.is_urgent { self.retry_delay / 8 } else { self.retry_delay };
        let is_due = is_pending && waited >= delay && is_drain_due(&self.volume, state, own);
        own.progress.is_urgent &= is_pending && !is_due;
        if is_due {
            return Poll::Ready(Step::Drain);
        }
        if own.needs_settling
            && !is_pending
            && waited >= SETTLING
            && self.settlers.load(SeqCst) < MOST_SETTLERS
        {
            own.needs_settling = false;
            return Poll::Ready(Step::Settle);
        }
        own.drainer = Some(waker.clone());
        if is_pending || own.needs_settling {
            self.executor.wake_at_next_tick(waker);
        }
        Poll::Pending
    }

    async fn settle(&self) {
        let (volume, (sender, outcome)) = (Arc::clone(&self.volume), oneshot());
        let settle =
            move || sender.send(volume.block_on(volume.in_turn(origin::settle(&volume, |_| ()))));
        self.settlers.fetch_add(1, SeqCst);
        let outcome = match Builder::new().name("ssd-settle".into()).spawn(settle) {
            Ok(_) => outcome.await,
            Err(error) => Err(error),
        };
        self.settlers.fetch_sub(1, SeqCst);
        if let Err(error) = outcome {
            tracing::debug!(%error, "cannot note the state of {}", self.volume.name);
        }
    }
}

fn is_drain_due(volume: &Volume, state: &State, own: &Own) -> bool {
    // `back` waits longest, to merge more. `through` would rather have a user's flush do its work.
    let (share, delay) = match volume.mode {
        TierMode::Back => (4, Duration::from_secs(5)),
        TierMode::Through if volume.has_retired(state, own.origin_flushed) => {
            (16, Duration::from_secs(1))
        }
        _ => (16, Duration::from_millis(50)),
    };
    let (taken, limit) = volume.fullness(state, own);
    own.progress.is_urgent
        || state.deletion.is_some()
        || own.lag() >= delay
        || state.directory.pending_entries(volume.disk) >= volume.layout.slots() / share
        || 3 * taken >= limit
}

/// Returns how long to wait before the next drain.
async fn drain_once(volume: &Volume, last_delay: Duration) -> Duration {
    let oldest = |state: &State| state.directory.pending(volume.disk).next().map(|it| it.position);
    let (before, was_failing) =
        volume.with(|state, own| (oldest(state), own.progress.error.is_some()));
    let (tier, origin) = (&volume.store.name, &volume.name);
    match volume.drain(BadBlocks::Stop).await {
        Ok(()) => {
            if was_failing {
                tracing::info!("the SSD tier {tier} is draining to {origin} again");
            }
            if oldest(&volume.store.lock()) == before { TICK } else { Duration::ZERO }
        }
        Err(error) => {
            if !was_failing && !volume.with(|state, own| own.is_over(state)) {
                tracing::warn!(%error, "cannot drain the SSD tier {tier} to {origin}; trying on");
            }
            (2 * last_delay).clamp(5 * TICK, LONGEST_RETRY_DELAY)
        }
    }
}
