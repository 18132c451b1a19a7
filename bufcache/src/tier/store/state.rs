//! The state under the tier's lock, and how tasks wait for it to change.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use super::table::Table;
use super::tail::Tail;
use crate::policy::DiskId;
use crate::signal::{Bell, Signal, block_on};
use crate::tier::directory::{Directory, Quota};
use crate::tier::format::{Codec, Layout, Position, Superblock};
use crate::tier::mode::TierMode;
use crate::tier::port::{Chunk, Port, duplicate};

pub(crate) struct Store {
    pub(crate) ssd: Port,
    /// What the SSD is called in messages.
    pub(crate) name: String,
    /// A disk keeps another mode only as long as it has dirty data from that.
    pub(crate) mode: TierMode,
    pub(crate) layout: Layout,
    pub(crate) codec: Codec,
    pub(crate) zeros: Chunk,
    state: Mutex<State>,
    changed: Signal,
    /// For writers that wait for a drain. They may be many, and should not slow down the others.
    eased: Signal,
    /// Rung when there is upkeep to do.
    pub(crate) upkeep_bell: Bell,
}

/// A disk that is open, or is being opened.
pub(crate) struct Claim {
    pub(crate) origin: Arc<Port>,
    pub(crate) name: String,
    /// The digests of its address and its id.
    pub(crate) place: (Option<u64>, Option<u64>),
    pub(crate) is_writable: bool,
}

pub(crate) struct State {
    pub(crate) directory: Directory,
    pub(crate) tail: Tail,
    /// As it was last stored.
    pub(crate) superblock: Superblock,
    pub(crate) table: Table,
    pub(crate) claims: BTreeMap<DiskId, Claim>,
    /// The `through` disks whose pending changes were dropped when they closed. A replay would still
    /// find those, so these labels must not be used again before the next start.
    pub(crate) aborted: BTreeSet<DiskId>,
    /// The latest run that has been given to a disk.
    pub(crate) run: u64,
    /// Until the tier has started: the disks whose labels were changed by its recovery.
    pub(crate) unstored: Option<Vec<DiskId>>,
    /// The last checkpoint has summaries of the segments before this sequence number.
    pub(super) summarised: u64,
    /// The head may go this far: to the end of what the last checkpoint has free.
    pub(super) usable: Position,
    /// The end of the newest change.
    pub(crate) changes_end: Position,
    /// The flushes since upkeep last looked.
    pub(crate) flushes: u64,
    /// How often upkeep has looked.
    pub(crate) ticks: u64,
    /// The disks that are being drained.
    pub(crate) drains: u64,

    // One task at a time does each of these.
    pub(super) is_writing: bool,
    pub(super) is_syncing: bool,
    pub(super) is_committing: bool,

    /// The SSD failed a write or a flush, and gets no more.
    pub(crate) failure: Option<io::Error>,
    /// After that, all has been tried on the SSD to keep a later start from trusting it.
    pub(crate) is_abandoned: bool,
    /// And some of it has worked.
    pub(crate) is_failure_stored: bool,
    /// The tier's threads have started, so a task may be run by one that other disks need.
    pub(crate) has_threads: bool,
    /// The tier's file has been deleted. It works until it is closed, so it is drained, but it takes
    /// no more changes.
    pub(crate) deletion: Option<io::Error>,
    /// The upkeep thread will look again soon, without being rung.
    pub(crate) is_ticking: bool,
    pub(crate) is_closed: bool,
    /// These count the calls of [`Store::update`] and of [`Store::ease`].
    version: u64,
    pub(crate) easings: u64,
}

impl State {
    /// Whether the log holds the only copy of some of the data of `disk`.
    pub(crate) fn is_dirty(&self, disk: DiskId) -> bool {
        self.table.labels.get(&disk).is_some_and(|label| label.mode.writes_back())
            && self.directory.pending_entries(disk) > 0
    }

    pub(crate) fn has_dirty_data(&self) -> bool {
        self.table.labels.keys().any(|&disk| self.is_dirty(disk))
    }

    /// Lets `disk` be opened again. While it is absent it has no quota.
    pub(crate) fn release(&mut self, disk: DiskId) {
        self.claims.remove(&disk);
        self.directory.set_quota(disk, Quota::default());
    }
}

impl Store {
    /// `directory` has its head at the start of a segment, and is known by summaries before the
    /// sequence number `summarised`. Nothing can be appended until a checkpoint has been written.
    pub(crate) fn new(
        (ssd, name): (Port, String),
        superblock: Superblock,
        (table, unstored): (Table, Vec<DiskId>),
        (directory, summarised): (Directory, u64),
    ) -> Self {
        let (layout, head) = (superblock.layout, directory.head());
        Self {
            ssd,
            name,
            mode: superblock.mode,
            layout,
            codec: superblock.codec(),
            zeros: Chunk::zeros(layout.block_bytes()),
            state: Mutex::new(State {
                directory,
                tail: Tail::new(layout, head),
                run: superblock.run,
                superblock,
                table,
                claims: BTreeMap::new(),
                aborted: BTreeSet::new(),
                unstored: Some(unstored),
                summarised,
                usable: head,
                changes_end: head,
                flushes: 0,
                ticks: 0,
                drains: 0,
                is_writing: false,
                is_syncing: false,
                is_committing: false,
                failure: None,
                is_abandoned: false,
                is_failure_stored: false,
                has_threads: false,
                deletion: None,
                is_ticking: false,
                is_closed: false,
                version: 0,
                easings: 0,
            }),
            changed: Signal::default(),
            eased: Signal::default(),
            upkeep_bell: Bell::default(),
        }
    }

    /// For looking, and for changes that nobody waits for.
    pub(crate) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Makes a change, and lets the tasks in [`when`](Self::when) look again.
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.lock();
        let result = change(&mut state);
        state.version += 1;
        drop(state);
        self.changed.notify();
        result
    }

    /// The same for a change that concerns the writers that wait for a drain, too.
    pub(crate) fn ease<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = self.update(|state| {
            state.easings += 1;
            change(state)
        });
        self.eased.notify();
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

    pub(crate) async fn eased_since(&self, easings: u64) {
        self.eased.until(|| self.lock().easings != easings).await;
    }

    /// Runs `future` on this thread, which meanwhile runs the SSD's completions.
    pub(crate) fn block_on<F: Future>(&self, future: F) -> F::Output {
        block_on(future, || self.ssd.reap())
    }

    /// Takes note of the outcome of a write or a flush of the SSD. One failure is final, since a
    /// device may drop what it could not write and then report success.
    pub(crate) fn check_ssd(&self, state: &mut State, outcome: io::Result<()>) -> io::Result<()> {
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

        self.ease(|state| {
            if !self.mode.writes_back() {
                let _ = self.check_ssd(state, Err(io::Error::other(CAUSE)));
            } else if state.deletion.is_none() {
                let message = format!("the SSD tier {} has failed: {CAUSE}", self.name);
                tracing::error!("{message}; it is being drained, and writes fail from now on");
                state.deletion = Some(io::Error::other(message));
            }
        });
    }
}
