//! What the requests and the drain of one disk share.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::policy::DiskId;
use crate::signal::block_on;
use crate::tier::directory::Appends;
use crate::tier::format::{Codec, Label, Layout, Position};
use crate::tier::mode::TierMode;
use crate::tier::port::{self, Port};
use crate::tier::stats::TierStats;
use crate::tier::store::{State, Store};

/// Its blocks are numbered as in the directory, with the disk in their top bits.
pub(crate) struct Volume {
    pub(crate) store: Arc<Store>,
    pub(crate) origin: Arc<Port>,
    pub(crate) disk: DiskId,
    /// What the disk is called in messages.
    pub(crate) name: String,
    pub(crate) mode: TierMode,
    pub(crate) layout: Layout,
    pub(crate) codec: Codec,
    /// The most entries that are appended together. A larger request is done in parts.
    pub(super) longest_append: usize,
    own: Mutex<Own>,
}

/// A read of the origin that may be admitted, unless a change of its blocks overtakes it.
pub(super) struct Fetch {
    pub(super) number: u64,
    pub(super) blocks: Range<u64>,
}

/// How the drain is getting on.
#[derive(Default)]
pub(crate) struct Progress {
    /// Somebody waits for it.
    pub(crate) is_urgent: bool,
    /// When the [turn](Volume::in_turn) was taken, or its latest batch began.
    pub(super) busy_since: Option<Instant>,
    /// How often it has failed.
    pub(crate) failures: u64,
    /// Why the latest batch failed, if it did.
    pub(crate) error: Option<io::Error>,
    /// The entries that writers may add before the next tick, once the log is filling up.
    pub(super) allowance: u64,
    /// The tick for which that was granted.
    pub(super) granted: Option<u64>,
    /// When some of the pending entries were appended, the oldest among them.
    pub(super) ages: VecDeque<(Position, Instant)>,
}

#[derive(Default)]
pub(super) struct Counters {
    pub(super) hits: u64,
    pub(super) misses: u64,
    pub(super) admitted: u64,
    pub(super) bypassed: u64,
    pub(super) bad_blocks: u64,
    pub(super) fetches: u64,
}

/// How far the removal of the origin's mark has come, which a failed SSD calls for.
#[derive(Clone, Copy, Default)]
pub(super) enum Unmarking {
    #[default]
    Due,
    Begun,
    Over,
}

/// The state that only this disk has.
#[derive(Default)]
pub(crate) struct Own {
    /// The end of the newest change.
    pub(crate) changes_end: Position,
    /// A flush has begun since the newest change.
    pub(super) is_after_flush: bool,

    pub(super) fetches: Vec<Fetch>,
    pub(super) appends: Appends,
    /// The fetches in flight that no request waits for.
    pub(crate) fetches_ahead: u32,
    /// Where the entries begin of each change that its writer is sending to the origin, and since
    /// when.
    pub(super) writing_through: BTreeMap<Position, Instant>,
    /// The origin has flushed every change that was written through before this.
    pub(crate) origin_flushed: Position,
    /// The origin failed a flush in `through` mode, and may have dropped writes.
    pub(super) origin_failure: Option<io::Error>,
    pub(super) unmarking: Unmarking,

    pub(crate) progress: Progress,
    /// The task that starts drains, while it sleeps. Waking it runs nothing on the spot.
    pub(crate) drainer: Option<Waker>,
    /// A task has the [turn](Volume::in_turn).
    pub(crate) is_turn_taken: bool,
    /// The origin has been changed since its stamp was taken.
    pub(crate) needs_settling: bool,
    pub(crate) is_resizing: bool,
    /// The origin's new size could not be made durable, so nothing more enters the log.
    pub(crate) resize_failure: Option<io::Error>,

    pub(crate) is_closed: bool,
    /// Once the close is over: the live blocks and the pending entries that it left.
    pub(crate) left: Option<(u64, u64)>,
    pub(super) counters: Counters,
}

impl Own {
    /// How long the oldest pending change has waited.
    pub(crate) fn lag(&self) -> Duration {
        self.progress.ages.front().map_or(Duration::ZERO, |(_, since)| since.elapsed())
    }

    pub(crate) fn wake_drainer(&mut self) {
        self.drainer.take().into_iter().for_each(Waker::wake);
    }

    pub(crate) fn hurry_drain(&mut self) {
        self.progress.is_urgent = true;
        self.wake_drainer();
    }

    /// Whether the disk has been closed, or the whole tier.
    pub(crate) fn is_over(&self, state: &State) -> bool {
        self.is_closed || state.is_closed
    }

    /// The origin has answered every change that was written through before this.
    pub(super) fn answered(&self, state: &State) -> Position {
        let first_in_flight = self.writing_through.keys().next().copied();
        first_in_flight.unwrap_or(Position::MAX).min(state.tail.durable)
    }
}

impl Volume {
    /// `disk` is claimed and has a label. All of its entries are durable.
    pub(crate) fn new(store: &Arc<Store>, disk: DiskId) -> Self {
        let State { directory, claims, table, tail, .. } = &*store.lock();
        let label = &table.labels[&disk];
        let oldest = directory.pending(disk).next().map(|it| (it.position, Instant::now()));
        let ceiling = directory.quota(disk).ceiling.unwrap_or(u64::MAX);
        Self {
            store: Arc::clone(store),
            origin: Arc::clone(&claims[&disk].origin),
            disk,
            name: label.origin_name.clone(),
            mode: label.mode,
            layout: store.layout,
            codec: store.codec,
            longest_append: (store.longest_append() as u64).min(ceiling / 4).max(1) as usize,
            own: Mutex::new(Own {
                changes_end: tail.durable,
                is_after_flush: true,
                origin_flushed: tail.durable,
                progress: Progress { ages: oldest.into_iter().collect(), ..Progress::default() },
                ..Own::default()
            }),
        }
    }

    /// For looking, and for changes that nobody waits for.
    pub(crate) fn with<T>(&self, look: impl FnOnce(&mut State, &mut Own) -> T) -> T {
        look(&mut self.store.lock(), &mut self.own.lock())
    }

    /// Makes a change, and lets every waiting task look again.
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut State, &mut Own) -> T) -> T {
        self.store.ease(|state| change(state, &mut self.own.lock()))
    }

    /// Calls `attempt` now and after each change, until it gives a result.
    pub(crate) async fn when<T>(
        &self,
        mut attempt: impl FnMut(&mut State, &mut Own) -> Option<T>,
    ) -> T {
        self.store.when(|state| attempt(state, &mut self.own.lock())).await
    }

    /// Runs `work` while nothing else drains, settles or resizes the origin, unless the disk is
    /// closed first. A close that comes meanwhile leaves it claimed until `work` is over.
    pub(crate) async fn in_turn(
        &self,
        work: impl Future<Output = io::Result<()>>,
    ) -> io::Result<()> {
        let turn = self.when(|state, own| match own.is_over(state) {
            true => Some(Err(port::closed())),
            false => (!std::mem::replace(&mut own.is_turn_taken, true)).then_some(Ok(())),
        });
        turn.await?;
        self.with(|_, own| own.progress.busy_since = Some(Instant::now()));
        let outcome = work.await;
        self.update(|state, own| {
            (own.is_turn_taken, own.progress.busy_since) = (false, None);
            if own.left.is_some() {
                state.release(self.disk);
            }
        });
        outcome
    }

    /// Runs `future` on this thread, which meanwhile runs the devices' completions.
    pub(crate) fn block_on<F: Future>(&self, future: F) -> F::Output {
        block_on(future, || self.reap())
    }

    pub(crate) fn reap(&self) -> bool {
        self.store.ssd.reap() | self.origin.reap()
    }

    /// The disk must not have been released.
    pub(crate) fn label(&self) -> Label {
        self.store.lock().table.labels[&self.disk].clone()
    }

    /// Durably changes the disk's label.
    pub(crate) async fn commit(&self, change: impl FnOnce(&mut Label)) -> io::Result<()> {
        self.store.relabel(self.disk, |label| label.as_mut().map_or((), change)).await
    }

    pub(crate) fn first_block(&self) -> u64 {
        self.disk.first_block().0
    }

    pub(crate) fn end_block(&self) -> u64 {
        self.first_block() + self.layout.blocks_in(self.origin.size())
    }

    /// Where `block` begins on the origin.
    pub(crate) fn offset_of(&self, block: u64) -> u64 {
        self.layout.bytes_of(block - self.first_block())
    }

    pub(crate) fn stats(&self) -> TierStats {
        let (state, own, layout) = (self.store.lock(), self.own.lock(), self.layout);
        let (writes_back, directory) = (self.mode.writes_back(), &state.directory);
        let (origin_reads, origin_read_bytes) = self.origin.reads.totals();
        let (origin_writes, origin_write_bytes) = self.origin.writes.totals();
        let (live, pending) = own
            .left
            .unwrap_or((directory.live_blocks(self.disk), directory.pending_entries(self.disk)));
        TierStats {
            mode: self.mode,
            capacity_bytes: layout.bytes_of(layout.slots()),
            block_size: layout.block_size.into(),
            cached_bytes: if self.is_bypassed(&state) { 0 } else { layout.bytes_of(live) },
            dirty_bytes: if writes_back { layout.bytes_of(pending) } else { 0 },
            lag: if writes_back { own.lag() } else { Duration::ZERO },
            hits: own.counters.hits,
            misses: own.counters.misses,
            admitted_bytes: layout.bytes_of(own.counters.admitted),
            bypassed_bytes: layout.bytes_of(own.counters.bypassed),
            written_bytes: self.store.ssd.writes.totals().1,
            origin_reads,
            origin_read_bytes,
            origin_writes,
            origin_write_bytes,
            bad_blocks: own.counters.bad_blocks,
            failure: state.failure.as_ref().or(state.deletion.as_ref()).map(ToString::to_string),
            drain_error: own.progress.error.as_ref().map(ToString::to_string),
        }
    }
}
