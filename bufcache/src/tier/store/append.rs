//! Adding to the log, and making it, the superblock and the labels durable.

use std::io;
use std::iter;
use std::sync::Arc;

use bufcache_blockdev::Class;

use super::state::{State, Store};
use crate::policy::DiskId;
use crate::tier::format::{COPIES, Label, Layout, Position, Superblock};
use crate::tier::port::{self, Chunk, Via};
use crate::tier::task::spawn;

/// The tail goes to the SSD, without a flush asking for it, once it has this many bytes.
const WRITE_BYTES: u64 = 256 << 10;

/// With this many bytes in the tail, those who would add to it wait.
const MOST_TAIL_BYTES: u64 = 8 << 20;

/// The most that one append adds.
const MOST_APPENDED_BYTES: u64 = 1 << 20;

enum SyncStep {
    Write,
    Flush { covers: Position },
    Done(io::Result<()>),
}

impl Store {
    /// The most entries that are appended together. A larger request is done in parts.
    pub(crate) fn longest_append(&self) -> usize {
        let half_a_segment = u64::from(self.layout.segment_slots / 2);
        self.layout.blocks_in(MOST_APPENDED_BYTES).min(half_a_segment) as usize
    }

    /// Whether the log can take `entries`, leaving `reserve` slots.
    pub(crate) fn fits(&self, state: &State, entries: usize, reserve: u64) -> bool {
        state.directory.head() + state.tail.slots_for(entries) + reserve <= state.usable
    }

    /// Whether a request may append `entries` now. If not, that will change by itself.
    pub(crate) fn has_room(&self, state: &mut State, entries: usize) -> bool {
        if !std::mem::replace(&mut state.is_ticking, true) || state.directory.needs_reclaiming() {
            self.upkeep_bell.ring();
        }
        self.tail_bytes(state) < MOST_TAIL_BYTES
            && self.fits(state, entries, state.directory.reserve())
    }

    fn tail_bytes(&self, state: &State) -> u64 {
        self.layout.bytes_of(state.directory.head() - state.tail.written)
    }

    /// Starts to write the tail if it is long enough. Call it after every append.
    pub(crate) fn write_behind(self: &Arc<Self>) {
        if self.claim_long_tail() {
            let store = Arc::clone(self);
            spawn(async move {
                store.write_tail(Via::Queue).await;
                while store.claim_long_tail() {
                    store.write_tail(Via::Queue).await;
                }
            });
        }
    }

    fn claim_long_tail(&self) -> bool {
        let mut state = self.lock();
        let is_due = self.tail_bytes(&state) >= WRITE_BYTES && state.failure.is_none();
        is_due && !std::mem::replace(&mut state.is_writing, true)
    }

    /// The caller has set `is_writing`.
    async fn write_tail(&self, via: Via) {
        let (records, end) = {
            let State { tail, directory, .. } = &mut *self.lock();
            (tail.outgoing(directory), directory.head())
        };
        let via = via.among(records.len());
        let writes = records.into_iter().map(|record| {
            let header = Chunk::from(self.codec.encode_header(record.start, &record.header));
            let offset = self.layout.slot_offset(record.slot.0);
            self.ssd.write(via, Class::Demand, offset, iter::once(header).chain(record.blocks))
        });
        let writes = writes.collect();
        let outcome = port::all(writes).await;
        self.update(|state| {
            state.is_writing = false;
            if self.check_ssd(state, outcome).is_ok() {
                state.tail.set_written(end);
            }
        });
    }

    /// Makes the log durable before `end`, by one write and one flush that all who wait share.
    pub(crate) async fn sync(self: &Arc<Self>, via: Via, end: Position) -> io::Result<()> {
        loop {
            match self.when(|state| self.next_sync_step(state, end)).await {
                SyncStep::Done(outcome) => return outcome,
                SyncStep::Write => {
                    self.write_tail(via).await;
                    self.write_behind();
                }
                SyncStep::Flush { covers } => {
                    let outcome = self.ssd.flush(via).await;
                    self.update(|state| {
                        state.is_syncing = false;
                        if self.check_ssd(state, outcome).is_ok() {
                            state.tail.durable = covers;
                        }
                    });
                }
            }
        }
    }

    fn next_sync_step(&self, state: &mut State, end: Position) -> Option<SyncStep> {
        let claim = |is_taken: &mut bool| !std::mem::replace(is_taken, true);
        if state.tail.durable >= end {
            Some(SyncStep::Done(Ok(())))
        } else if let Err(failure) = self.check_ssd(state, Ok(())) {
            Some(SyncStep::Done(Err(failure)))
        } else if state.tail.written < end {
            claim(&mut state.is_writing).then_some(SyncStep::Write)
        } else {
            claim(&mut state.is_syncing).then_some(SyncStep::Flush { covers: state.tail.written })
        }
    }

    /// Durably changes the superblock, after making all earlier writes to the SSD durable.
    pub(crate) async fn commit(&self, change: impl FnOnce(&mut Superblock)) -> io::Result<()> {
        let mut superblock = self.claim_superblock().await;
        change(&mut superblock);
        let earlier = self.check_ssd(&mut self.lock(), Ok(()));
        let outcome = match earlier {
            Ok(()) => write_superblock(&self.ssd, &mut superblock).await,
            failure => failure,
        };
        self.update(|state| {
            state.is_committing = false;
            // These hold even after a failure.
            state.superblock.generation = superblock.generation;
            state.superblock.spare_copy = superblock.spare_copy;
            self.check_ssd(state, outcome).map(|()| state.superblock = superblock)
        })
    }

    /// Durably changes, adds or removes the label of `disk`.
    pub(crate) async fn relabel(
        &self,
        disk: DiskId,
        change: impl FnOnce(&mut Option<Label>),
    ) -> io::Result<()> {
        let mut write = self.when(|state| state.table.begin_write(disk)).await;
        change(write.label());
        let earlier = self.check_ssd(&mut self.lock(), Ok(()));
        let outcome = match earlier {
            Ok(()) => write.send(&self.ssd, self.codec).await,
            failure => failure,
        };
        self.update(|state| {
            let outcome = self.check_ssd(state, outcome);
            state.table.end_write(write, outcome.is_ok());
            outcome
        })
    }

    /// Waits for the turn to change the superblock. The caller clears `is_committing`.
    pub(super) async fn claim_superblock(&self) -> Superblock {
        self.when(|state| {
            let is_free = !std::mem::replace(&mut state.is_committing, true);
            is_free.then(|| Superblock { run: state.run, ..state.superblock.clone() })
        })
        .await
    }
}

/// Writes the next generation of `superblock`. A flush comes before each copy, so one is always
/// whole. The last copy becomes durable with whatever is flushed next.
pub(crate) async fn write_superblock(
    ssd: &port::Port,
    superblock: &mut Superblock,
) -> io::Result<()> {
    superblock.generation += 1;
    let bytes = Chunk::from(superblock.encode());
    for copy in (superblock.spare_copy..).take(COPIES as usize) {
        ssd.flush(Via::Queue).await?;
        superblock.spare_copy = copy % COPIES;
        let offset = Layout::superblock_offset(superblock.spare_copy);
        ssd.write(Via::Queue, Class::Demand, offset, [bytes.clone()]).await?;
    }
    Ok(())
}
