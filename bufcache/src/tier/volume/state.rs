//! What the requests and the background work of an open tier share.

use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::ops::Range;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

use super::tail::Tail;
use crate::signal::{Bell, Signal, block_on};
use crate::tier::directory::Directory;
use crate::tier::format::{Codec, Layout, Position, Superblock};
use crate::tier::mode::TierMode;
use crate::tier::port::{Chunk, Port};
use crate::tier::stats::TierStats;

pub(crate) struct Volume {
    pub(crate) ssd: Port,
    pub(crate) origin: Port,
    /// What the SSD is called in messages.
    pub(crate) name: String,
    pub(crate) mode: TierMode,
    pub(crate) layout: Layout,
    pub(crate) codec: Codec,
    pub(super) zeros: Chunk,
    state: Mutex<State>,
    changed: Signal,
    /// Rung when there is upkeep to do.
    pub(crate) upkeep_bell: Bell,
    /// Rung when there is something to drain.
    pub(crate) drain_bell: Bell,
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
    /// When the batch under way began.
    pub(super) busy_since: Option<Instant>,
    /// How often it has failed.
    pub(crate) failures: u64,
    /// Why the latest batch failed, if it did.
    pub(crate) error: Option<io::Error>,
    /// The entries that writers may add before the next tick, once the log is filling up.
    pub(super) allowance: u64,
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

pub(crate) struct State {
    pub(crate) directory: Directory,
    pub(crate) tail: Tail,
    /// As it was last stored.
    pub(crate) superblock: Superblock,
    /// The last checkpoint has summaries of the segments before this sequence number.
    pub(super) summarised: u64,
    /// The head may go this far: to the end of what the last checkpoint has free.
    pub(super) usable: Position,
    /// The end of the newest change.
    pub(crate) changes_end: Position,
    /// A flush has begun since the newest change.
    pub(super) is_after_flush: bool,
    /// The flushes since upkeep last looked.
    pub(super) flushes: u64,

    // One task at a time does each of these.
    pub(super) is_writing: bool,
    pub(super) is_syncing: bool,
    pub(super) is_committing: bool,

    pub(super) fetches: Vec<Fetch>,
    /// Where the entries begin of each change that its writer is sending to the origin.
    pub(super) writing_through: BTreeSet<Position>,
    /// The origin has flushed every change that was written through before this.
    pub(crate) origin_flushed: Position,
    /// The origin failed a flush in `through` mode, and may have dropped writes.
    pub(super) origin_failure: Option<io::Error>,
    pub(crate) progress: Progress,

    /// The SSD failed a write or a flush, and gets no more.
    pub(crate) failure: Option<io::Error>,
    /// After that, all has been tried to keep a later start from trusting it.
    pub(super) is_abandoned: bool,
    /// The tier's file has been deleted. It works until it is closed, so it is drained, but it takes
    /// no more changes.
    pub(crate) deletion: Option<io::Error>,
    /// The upkeep thread will look again soon, without being rung.
    pub(crate) is_ticking: bool,
    pub(crate) is_closed: bool,
    pub(super) counters: Counters,
    /// Counts the changes that tasks may be waiting for.
    version: u64,
}

impl State {
    /// How long the oldest pending change has waited.
    pub(crate) fn lag(&self) -> Duration {
        self.progress.ages.front().map_or(Duration::ZERO, |(_, since)| since.elapsed())
    }

    /// The origin has answered every change that was written through before this.
    pub(super) fn answered(&self) -> Position {
        let first_in_flight = self.writing_through.first().copied();
        first_in_flight.unwrap_or(Position::MAX).min(self.tail.durable)
    }
}

/// An error like `error`, for another of the callers that it affects.
pub(super) fn duplicate(error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), error.to_string())
}

impl Volume {
    /// `directory` has its head at the start of a segment, and is known by summaries before the
    /// sequence number `summarised`. Nothing can be appended until a checkpoint has been written.
    pub(crate) fn new(
        (ssd, origin): (Port, Port),
        name: String,
        superblock: Superblock,
        directory: Directory,
        summarised: u64,
    ) -> Self {
        let (layout, head) = (superblock.layout, directory.head());
        let oldest = directory.pending().next().map(|oldest| (oldest.position, Instant::now()));
        Self {
            ssd,
            origin,
            name,
            mode: superblock.mode,
            layout,
            codec: superblock.codec(),
            zeros: Chunk::zeros(layout.block_bytes()),
            state: Mutex::new(State {
                directory,
                tail: Tail::new(layout, head),
                superblock,
                summarised,
                usable: head,
                changes_end: head,
                is_after_flush: true,
                flushes: 0,
                is_writing: false,
                is_syncing: false,
                is_committing: false,
                fetches: Vec::new(),
                writing_through: BTreeSet::new(),
                origin_flushed: head,
                origin_failure: None,
                progress: Progress { ages: oldest.into_iter().collect(), ..Progress::default() },
                failure: None,
                is_abandoned: false,
                deletion: None,
                is_ticking: false,
                is_closed: false,
                counters: Counters::default(),
                version: 0,
            }),
            changed: Signal::default(),
            upkeep_bell: Bell::default(),
            drain_bell: Bell::default(),
        }
    }

    /// For looking, and for changes that nobody waits for.
    pub(crate) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Makes a change, and lets every waiting task look again.
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.lock();
        let result = change(&mut state);
        state.version += 1;
        drop(state);
        self.changed.notify();
        result
    }

    /// Calls `attempt` now and after each [`update`](Self::update), until it gives a result.
    pub(crate) async fn when<T>(&self, mut attempt: impl FnMut(&mut State) -> Option<T>) -> T {
        loop {
            let seen = {
                let mut state = self.lock();
                if let Some(result) = attempt(&mut state) {
                    return result;
                }
                state.version
            };
            self.changed.until(|| self.lock().version != seen).await;
        }
    }

    /// Runs `future` on this thread, which meanwhile runs the devices' completions.
    pub(crate) fn block_on<F: Future>(&self, future: F) -> F::Output {
        block_on(future, || self.reap())
    }

    pub(crate) fn reap(&self) -> bool {
        self.ssd.reap() | self.origin.reap()
    }

    /// Takes note of the outcome of a write or a flush of the SSD. One failure is final, since a
    /// device may drop what it could not write and then report success.
    pub(super) fn check_ssd(&self, state: &mut State, outcome: io::Result<()>) -> io::Result<()> {
        if let (Err(cause), None) = (outcome, &state.failure) {
            let message = format!("the SSD tier {} has failed: {cause}", self.name);
            match self.mode.writes_back() {
                true => tracing::error!("{message}; writes fail until it is opened again"),
                false => tracing::warn!("{message}; carrying on without it"),
            }
            state.failure = Some(io::Error::new(cause.kind(), message));
            self.upkeep_bell.ring();
        }
        state.failure.as_ref().map_or(Ok(()), |failure| Err(duplicate(failure)))
    }

    /// Takes note that the tier's file is gone, so that no restart would find what it holds.
    pub(crate) fn note_deletion(&self) {
        const CAUSE: &str = "its file has been deleted or replaced";

        self.update(|state| {
            if !self.mode.writes_back() {
                let _ = self.check_ssd(state, Err(io::Error::other(CAUSE)));
            } else if state.deletion.is_none() {
                let message = format!("the SSD tier {} has failed: {CAUSE}", self.name);
                tracing::error!("{message}; it is being drained, and writes fail from now on");
                state.deletion = Some(io::Error::other(message));
            }
        });
        self.drain_bell.ring();
    }

    /// Whether requests go straight to the origin.
    pub(crate) fn is_bypassed(&self, state: &State) -> bool {
        state.failure.is_some() && !self.mode.writes_back()
    }

    pub(crate) fn stats(&self) -> TierStats {
        let (state, layout) = (self.lock(), self.layout);
        let writes_back = self.mode.writes_back();
        let (origin_reads, origin_read_bytes) = self.origin.reads.totals();
        let (origin_writes, origin_write_bytes) = self.origin.writes.totals();
        let cached = if self.is_bypassed(&state) { 0 } else { state.directory.live_blocks() };
        let dirty = if writes_back { state.directory.pending_entries() } else { 0 };
        TierStats {
            mode: self.mode,
            capacity_bytes: layout.bytes_of(layout.slots()),
            block_size: layout.block_size.into(),
            cached_bytes: layout.bytes_of(cached),
            dirty_bytes: layout.bytes_of(dirty),
            lag: if writes_back { state.lag() } else { Duration::ZERO },
            hits: state.counters.hits,
            misses: state.counters.misses,
            admitted_bytes: layout.bytes_of(state.counters.admitted),
            bypassed_bytes: layout.bytes_of(state.counters.bypassed),
            written_bytes: self.ssd.writes.totals().1,
            origin_reads,
            origin_read_bytes,
            origin_writes,
            origin_write_bytes,
            bad_blocks: state.counters.bad_blocks,
            failure: state.failure.as_ref().or(state.deletion.as_ref()).map(ToString::to_string),
            drain_error: state.progress.error.as_ref().map(ToString::to_string),
        }
    }
}
