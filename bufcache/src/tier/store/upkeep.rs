//! Keeping the log usable: reclaiming segments and writing checkpoints. One task at a time may do
//! this. It never waits for an origin's data, so it goes on while one is away.

use std::io;
use std::sync::Arc;

use bufcache_blockdev::Class;

use super::append::write_superblock;
use super::state::{State, Store};
use super::tail::Tail;
use crate::policy::Slot;
use crate::tier::format::{COPIES, Entry, Kind, Phase, Superblock};
use crate::tier::port::{self, Chunk, Via};

/// The mark that a failed SSD gets, if it can still take one.
pub(crate) const FAILED_MARK: &str = "failed";

/// After this many flushes, upkeep looks for a segment to prepare.
const FLUSHES_TO_PREPARE: u64 = 16;

/// The most writes of summaries that are in flight.
const SUMMARY_WINDOW: usize = 64;

impl Store {
    /// Does what is due.
    pub(crate) async fn upkeep(self: &Arc<Self>) -> io::Result<()> {
        self.ease(|state| state.ticks += 1);
        if self.lock().failure.is_some() {
            self.abandon().await;
            return Ok(());
        }
        let has_reclaimed = self.reclaim().await;
        if has_reclaimed || self.is_replay_long(&self.lock()) {
            self.checkpoint(|_| ()).await?;
        }
        self.prepare_segment().await
    }

    /// Makes the whole log durable, and says so in the superblock if it ends with a change. Damage
    /// to the last records can then not pass for a write that a power cut tore.
    pub(crate) async fn seal(self: &Arc<Self>) -> io::Result<()> {
        let head = self.lock().directory.head();
        self.sync(Via::Queue, head).await?;
        let is_vouched_for = {
            let state = self.lock();
            state.superblock.durable >= state.changes_end
        };
        if is_vouched_for {
            return Ok(());
        }
        self.commit(|superblock| superblock.durable = superblock.durable.max(head)).await
    }

    fn is_replay_long(&self, state: &State) -> bool {
        let unsummarised = self.layout.sequence_of(state.directory.head()) - state.summarised;
        unsummarised > 2 * state.directory.round_segments()
    }

    /// Frees a round of segments if that is needed, and tells whether it did.
    async fn reclaim(self: &Arc<Self>) -> bool {
        let victims = {
            let state = &mut *self.lock();
            let is_needed = state.directory.needs_reclaiming();
            if is_needed { state.directory.victims(state.tail.written) } else { Vec::new() }
        };
        for &victim in &victims {
            let survivors = {
                let state = self.lock();
                let survivors = state.directory.survivors(victim);
                // The blocks of reserved shares can be more than one round has room for.
                let can_move = state.directory.is_worth_moving(&survivors)
                    && self.fits(&state, survivors.len(), 0);
                if victim != victims[0] && !can_move {
                    continue;
                }
                survivors
            };
            let loaded = self.load(Via::Queue, &survivors).await;
            {
                let state = &mut *self.lock();
                for (survivor, bytes) in survivors.into_iter().zip(loaded) {
                    let usage = state.directory.usage_after_move(survivor);
                    if let (Some(usage), Some(bytes), true) = (usage, bytes, self.fits(state, 1, 0))
                    {
                        let entry = Entry { kind: Kind::Clean, ..survivor.entry };
                        state.tail.append(&mut state.directory, entry, usage, bytes);
                    }
                }
                state.directory.reclaim(victim);
            }
            self.write_behind();
        }
        !victims.is_empty()
    }

    /// Stores the state of all segments, and then a superblock that points to it, with `change`.
    pub(crate) async fn checkpoint(
        self: &Arc<Self>,
        change: impl FnOnce(&mut Superblock),
    ) -> io::Result<()> {
        let (checkpoint, number, finished, head, limit) = {
            let State { directory, superblock, summarised, .. } = &*self.lock();
            let checkpoint = directory.checkpoint();
            let finished = directory.segments_in(*summarised..checkpoint.replay_from);
            (checkpoint, superblock.checkpoint + 1, finished, directory.head(), directory.limit())
        };
        // It shows old versions as replaced, so what replaced them must not be lost.
        self.sync(Via::Queue, head).await?;

        for segments in finished.chunks(SUMMARY_WINDOW) {
            let summaries = segments.iter().flat_map(|&(sequence, segment)| {
                let (first, count) =
                    (segment * self.layout.segment_slots, self.layout.segment_slots);
                let entries = self.lock().directory.entries(Slot(first), count as usize);
                let bytes = Chunk::from(self.codec.encode_summary(sequence, &entries));
                (0..COPIES)
                    .map(move |copy| (self.layout.summary_offset(segment, copy), bytes.clone()))
            });
            self.write_all(summaries.collect()).await?;
        }
        let bytes = Chunk::from(self.codec.encode_checkpoint(number, &checkpoint));
        let copies =
            (0..COPIES).map(|it| (self.layout.checkpoint_offset(number, it), bytes.clone()));
        self.write_all(copies.collect()).await?;

        self.commit(|superblock| {
            (superblock.checkpoint, superblock.durable) = (number, head);
            change(superblock);
        })
        .await?;
        self.update(|state| (state.summarised, state.usable) = (checkpoint.replay_from, limit));
        Ok(())
    }

    /// A checkpoint that leaves nothing to replay. Nothing may be appended during it, or later.
    pub(crate) async fn last_checkpoint(
        self: &Arc<Self>,
        change: impl FnOnce(&mut Superblock),
    ) -> io::Result<()> {
        let head = self.lock().directory.head();
        self.sync(Via::Queue, head).await?;
        {
            let state = &mut *self.lock();
            state.directory.start_afresh();
            state.tail = Tail::new(self.layout, state.directory.head());
        }
        self.checkpoint(change).await
    }

    async fn write_all(&self, writes: Vec<(u64, Chunk)>) -> io::Result<()> {
        let write = |(offset, bytes)| self.ssd.write(Via::Queue, Class::WriteBack, offset, [bytes]);
        let writes = writes.into_iter().map(write).collect();
        let outcome = port::all(writes).await;
        self.update(|state| self.check_ssd(state, outcome))
    }

    /// Under a load of many flushes, writes zeros over a part of the file that the head will reach
    /// soon, if it was never written. A first write there makes each sync commit the file system's
    /// journal too.
    async fn prepare_segment(&self) -> io::Result<()> {
        let (start, slot) = {
            let state = &mut *self.lock();
            if state.flushes < FLUSHES_TO_PREPARE {
                return Ok(());
            }
            state.flushes = 0;
            let start = self.layout.start_of(self.layout.sequence_of(state.directory.head()) + 1);
            match state.directory.slot_at(start) {
                Some(slot) => (start, slot),
                None => return Ok(()),
            }
        };
        let (offset, length) = (self.layout.slot_offset(slot.0), self.layout.segment_bytes());
        if !self.ssd.device()?.extent(offset, length as u64).is_ok_and(|extent| extent.is_hole) {
            return Ok(());
        }
        let usable = {
            let state = &mut *self.lock();
            if state.directory.head() >= start {
                return Ok(());
            }
            // Requests leave the reserve alone, so the head stops short of the segment meanwhile.
            let short = state.usable.min(start + state.directory.reserve());
            std::mem::replace(&mut state.usable, short)
        };
        let outcome = self.write_all(vec![(offset, Chunk::zeros(length))]).await;
        self.update(|state| state.usable = usable);
        outcome
    }

    /// Before `through` mode goes on without a failed SSD, it leaves word of that there if it can.
    /// The SSD's clean copies are about to go stale. Each disk sees to its own origin.
    async fn abandon(&self) {
        if self.mode.writes_back() || self.lock().is_abandoned {
            return;
        }
        let mut superblock = Superblock { phase: Phase::Failed, ..self.claim_superblock().await };
        let is_stored = write_superblock(&self.ssd, &mut superblock).await.is_ok();
        let is_marked = self.ssd.device().and_then(|ssd| ssd.set_mark(Some(FAILED_MARK))).is_ok();
        self.update(|state| {
            (state.is_committing, state.is_abandoned) = (false, true);
            state.is_failure_stored = is_stored || is_marked;
        });
    }
}
