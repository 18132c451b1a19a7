//! The tier's two threads, and all its timing. They sleep with no timer while it is idle.
//!
//! One drains, and may wait long for an origin that is away. The other does the upkeep.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread::{Builder, JoinHandle};
use std::time::{Duration, Instant};

use super::file::TierFile;
use super::mode::TierMode;
use super::origin;
use super::port::Via;
use super::volume::{BadBlocks, State, Volume};

const TICK: Duration = Duration::from_millis(20);

/// What has been appended becomes durable after this long, if it is at least `WORTH_A_RECORD` slots.
const SYNC_DELAY: Duration = Duration::from_millis(100);
const WORTH_A_RECORD: u64 = 16;

/// And after this long in any case.
const LONGEST_SYNC_DELAY: Duration = Duration::from_secs(1);

/// The origin counts as settled when nothing has been pending for this long.
const SETTLING: Duration = Duration::from_millis(250);

const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(2);

/// How long a close waits for a batch that the origin does not answer.
const PATIENCE: Duration = Duration::from_secs(3);

pub(super) struct Background {
    upkeep: JoinHandle<()>,
    /// Nothing is sent. It is disconnected when the draining thread has ended.
    drain: Receiver<()>,
    file: Option<Arc<TierFile>>,
}

impl Background {
    pub(super) fn start(volume: &Arc<Volume>, file: Option<TierFile>) -> io::Result<Self> {
        let file = file.map(Arc::new);
        let watched = file.clone();
        let (kept, drained, (alive, drain)) = (Arc::clone(volume), Arc::clone(volume), channel());
        let upkeep = Builder::new()
            .name("ssd-upkeep".into())
            .spawn(move || keep_up(&kept, watched.as_deref()))?;
        let drainer = Builder::new().name("ssd-drain".into()).spawn(move || {
            keep_draining(&drained);
            drop(alive);
        });
        let background = Self { upkeep, drain, file };
        match drainer {
            Ok(_) => Ok(background),
            Err(error) => {
                background.stop(volume);
                Err(error)
            }
        }
    }

    pub(super) fn is_file_deleted(&self) -> bool {
        self.file.as_deref().is_some_and(TierFile::is_deleted)
    }

    /// Tells whether the drain has ended too.
    pub(super) fn stop(self, volume: &Volume) -> bool {
        volume.update(|state| state.is_closed = true);
        volume.upkeep_bell.ring();
        volume.drain_bell.ring();
        let _ = self.upkeep.join();
        self.drain.recv_timeout(PATIENCE) != Err(RecvTimeoutError::Timeout)
    }
}

/// A failure of the SSD is logged where it happens, and kept in the volume's state.
fn keep_up(volume: &Arc<Volume>, mut file: Option<&TierFile>) {
    let (mut seen_head, mut head_moved) = (0, Instant::now());
    let mut durable_at = Instant::now();
    while !volume.lock().is_closed {
        if file.take_if(|file| file.is_deleted()).is_some() {
            volume.note_deletion();
        }
        let _ = volume.block_on(volume.upkeep());

        let (head, waiting) = {
            let state = volume.lock();
            (state.directory.head(), state.directory.head() - state.tail.durable)
        };
        let delay = if waiting >= WORTH_A_RECORD { SYNC_DELAY } else { LONGEST_SYNC_DELAY };
        if waiting == 0 || durable_at.elapsed() >= delay {
            let _ = volume.block_on(volume.sync(Via::Queue, head));
            durable_at = Instant::now();
        }
        if head != seen_head {
            (seen_head, head_moved) = (head, Instant::now());
        }

        if head_moved.elapsed() < LONGEST_SYNC_DELAY {
            volume.upkeep_bell.wait(Some(Instant::now() + TICK));
            continue;
        }
        let _ = volume.block_on(volume.seal());
        // From here on, whoever appends or waits for room rings the bell.
        let is_idle = volume.update(|state| {
            state.is_ticking = false;
            state.directory.head() == state.tail.durable || state.failure.is_some()
        });
        if is_idle {
            volume.upkeep_bell.wait(None);
        }
        (head_moved, durable_at) = (Instant::now(), Instant::now());
    }
}

fn keep_draining(volume: &Arc<Volume>) {
    if volume.origin.device().is_ok_and(|origin| origin.is_read_only()) {
        return;
    }
    let (mut retry_delay, mut finished) = (Duration::ZERO, Instant::now());
    let mut needs_settling = false;
    loop {
        let (is_pending, is_due) = {
            let mut state = volume.lock();
            if state.is_closed || (state.failure.is_some() && !volume.mode.writes_back()) {
                return;
            }
            let is_pending = state.directory.pending_entries() > 0;
            let delay = if state.progress.is_urgent { retry_delay / 8 } else { retry_delay };
            let is_due = is_pending && finished.elapsed() >= delay && is_drain_due(volume, &state);
            state.progress.is_urgent &= is_pending && !is_due;
            (is_pending, is_due)
        };
        if is_due {
            retry_delay = drain_once(volume, retry_delay);
            (finished, needs_settling) = (Instant::now(), true);
        } else if needs_settling && !is_pending && finished.elapsed() >= SETTLING {
            needs_settling = false;
            if let Err(error) = volume.block_on(origin::settle(volume, |_| ())) {
                tracing::debug!(%error, "cannot note the origin's state");
            }
        } else {
            let is_busy = is_pending || needs_settling;
            volume.drain_bell.wait(is_busy.then(|| Instant::now() + 2 * TICK));
        }
    }
}

fn is_drain_due(volume: &Volume, state: &State) -> bool {
    let is_flushed = || state.origin_flushed > state.superblock.drained;
    // `back` waits longest, to merge more. `through` would rather have a user's flush do its work.
    let (share, delay) = match volume.mode {
        TierMode::Back => (4, Duration::from_secs(5)),
        TierMode::Through if !is_flushed() => (16, Duration::from_secs(1)),
        _ => (16, Duration::from_millis(50)),
    };
    state.progress.is_urgent
        || state.deletion.is_some()
        || state.lag() >= delay
        || state.directory.pending_entries() >= volume.layout.slots() / share
        || state.directory.pending_slots() >= volume.layout.slots() / 4
}

/// Returns how long to wait before the next drain.
fn drain_once(volume: &Arc<Volume>, last_delay: Duration) -> Duration {
    let (before, was_failing) = {
        let state = volume.lock();
        (state.superblock.drained, state.progress.error.is_some())
    };
    match volume.block_on(volume.drain(BadBlocks::Stop)) {
        Ok(()) => {
            if was_failing {
                tracing::info!("the SSD tier {} is draining again", volume.name);
            }
            let has_moved = volume.lock().superblock.drained > before;
            if has_moved { Duration::ZERO } else { TICK }
        }
        Err(error) => {
            if !was_failing {
                tracing::warn!(%error, "cannot drain the SSD tier {}; trying on", volume.name);
            }
            (2 * last_delay).clamp(5 * TICK, LONGEST_RETRY_DELAY)
        }
    }
}
