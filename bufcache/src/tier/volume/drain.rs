//! Bringing the origin up to date, a batch at a time.
//!
//! In `through` mode the writers have sent their changes themselves, and only the flush is left.

use std::collections::VecDeque;
use std::io;
use std::time::Instant;

use bufcache_blockdev::Class;

use super::change::zeroing;
use super::read::lost;
use super::state::{Own, Volume};
use crate::tier::directory::Batch;
use crate::tier::format::{Entry, Label, Position};
use crate::tier::mode::TierMode;
use crate::tier::port::{self, Chunk, Via, duplicate};
use crate::tier::store::State;

/// The most data that a batch holds in memory. Many disks that drain at once share four times that.
const BATCH_BYTES: u64 = 16 << 20;
const LEAST_BATCH_BYTES: u64 = 256 << 10;

/// The most blocks that are written together, well within what one system call takes.
const LONGEST_RUN: usize = 512;

/// What to do about a dirty block that is damaged, or that the origin cannot write.
pub(crate) enum BadBlocks<'l> {
    /// Fail, and leave the batch pending.
    Stop,
    /// Leave the origin's older bytes there, and list the block.
    Skip(&'l mut Vec<u64>),
}

impl Volume {
    /// Retires the changes that are pending now, but for those that their writers are still sending.
    pub(crate) async fn drain(&self, bad_blocks: BadBlocks<'_>) -> io::Result<()> {
        self.in_turn(self.drain_batches(bad_blocks)).await
    }

    /// Retires all the changes that are pending now. The disk is being resized.
    pub(crate) async fn drain_fully(&self) -> io::Result<()> {
        let end = self.with(|_, own| own.changes_end);
        let is_sending = |own: &Own| own.writing_through.keys().next().is_some_and(|&it| it < end);
        self.when(|_, own| (!is_sending(own)).then_some(())).await;
        self.drain(BadBlocks::Stop).await?;
        let state = self.store.lock();
        if self.has_retired(&state, end) || self.is_bypassed(&state) {
            Ok(())
        } else {
            Err(port::closed())
        }
    }

    pub(crate) fn has_retired(&self, state: &State, end: Position) -> bool {
        state.directory.pending(self.disk).next().is_none_or(|oldest| oldest.position >= end)
    }

    async fn drain_batches(&self, mut bad_blocks: BadBlocks<'_>) -> io::Result<()> {
        let end = self.with(|state, own| {
            state.drains += 1;
            own.changes_end
        });
        // If the SSD has failed, what it holds durably is still worth saving.
        let synced = self.store.sync(Via::Queue, end).await;
        let mut outcome = Ok(());
        while outcome.is_ok()
            && let Some(batch) = self.with(|state, own| self.next_batch(state, own, end))
        {
            outcome = self.carry_out(batch, &mut bad_blocks).await;
        }
        let outcome = if self.mode.writes_back() { outcome.and(synced) } else { outcome };
        self.with(|state, own| {
            state.drains -= 1;
            own.progress.failures += u64::from(outcome.is_err());
            own.progress.error = outcome.as_ref().err().map(duplicate);
        });
        outcome
    }

    fn next_batch(&self, state: &State, own: &mut Own, end: Position) -> Option<Batch> {
        if self.has_retired(state, end) || own.is_over(state) || self.is_bypassed(state) {
            return None;
        }
        (own.progress.busy_since, own.needs_settling) = (Some(Instant::now()), true);
        // What a user's flush has covered already needs none of ours.
        let is_covered = !self.mode.writes_back() && !self.has_retired(state, own.origin_flushed);
        let durable = if is_covered { own.origin_flushed } else { own.answered(state) };
        let bytes = (4 * BATCH_BYTES / state.drains).clamp(LEAST_BATCH_BYTES, BATCH_BYTES);
        let most_writes = self.layout.blocks_in(bytes) as usize;
        Batch::next(&state.directory, self.disk, self.mode, durable, most_writes)
    }

    async fn carry_out(&self, batch: Batch, bad_blocks: &mut BadBlocks<'_>) -> io::Result<()> {
        if self.mode.writes_back() {
            self.check_order()?;
            let writes = self.load_writes(&batch, bad_blocks).await?;
            if self.label().is_settled {
                let _ = self.commit(|label| label.is_settled = false).await;
                self.check_order()?;
            }
            let ranges: Vec<_> =
                batch.ranges.iter().copied().filter(|range| range.kind.needs_drain()).collect();
            let sent = async {
                self.erase_ranges(&ranges).await?;
                self.write_runs(&writes).await
            };
            match (sent.await, bad_blocks) {
                (Err(_), BadBlocks::Skip(lost)) => self.salvage(&ranges, &writes, lost).await?,
                (sent, _) => sent?,
            }
            self.origin.flush(Via::Queue).await?;
        } else if self.with(|_, own| own.origin_flushed) < batch.end {
            self.flush_origin(Via::Queue).await?;
        }

        let zeros = self.codec.checksum(&self.store.zeros);
        // Without this commit, the next start only drains the batch again.
        let retire = |label: &mut Label| {
            label.landmarks.iter_mut().for_each(|it| batch.apply_to(self.disk, it, zeros));
            (label.drained, label.is_settled) = (batch.end, false);
        };
        let _ = self.commit(retire).await;
        self.check_order()?;
        self.update(|state, own| {
            state.directory.retire_before(self.disk, batch.end);
            let ages = &mut own.progress.ages;
            match state.directory.pending(self.disk).next() {
                Some(oldest) => {
                    let reached = ages.partition_point(|(start, _)| *start <= oldest.position);
                    ages.drain(..reached.saturating_sub(1));
                }
                None => *ages = VecDeque::new(),
            }
            (own.progress.error, own.progress.granted) = (None, None);
        });
        Ok(())
    }

    /// A failed SSD cannot store how far the drain has come, so the next start would send old
    /// intervals over newer ones. `ordered` must stop for that, while `back` saves what it can.
    fn check_order(&self) -> io::Result<()> {
        match self.mode {
            TierMode::Ordered => self.store.check_ssd(&mut self.store.lock(), Ok(())),
            _ => Ok(()),
        }
    }

    /// The blocks to write, in order, with their bytes.
    async fn load_writes(
        &self,
        batch: &Batch,
        bad_blocks: &mut BadBlocks<'_>,
    ) -> io::Result<Vec<(u64, Chunk)>> {
        let mut versions: Vec<_> = batch.writes.values().copied().collect();
        versions.sort_unstable_by_key(|version| version.slot);
        let mut writes = Vec::with_capacity(versions.len());
        for (version, bytes) in versions.iter().zip(self.store.load(Via::Queue, &versions).await) {
            match (bytes, &mut *bad_blocks) {
                (Some(bytes), _) => writes.push((version.entry.block, bytes)),
                (None, BadBlocks::Skip(skipped)) => skipped.push(version.entry.block),
                (None, BadBlocks::Stop) => return Err(lost(self, version.entry.block)),
            }
        }
        writes.sort_unstable_by_key(|(block, _)| *block);
        Ok(writes)
    }

    /// Sends them together, except that one waits for earlier ones that it overlaps.
    async fn erase_ranges(&self, mut ranges: &[Entry]) -> io::Result<()> {
        let depth = self.origin.device()?.limits().depth.max(1);
        let overlap = |a: &Entry, b: &Entry| a.block < b.blocks().end && b.block < a.blocks().end;
        while !ranges.is_empty() {
            let is_apart =
                |&next: &usize| !ranges[..next].iter().any(|it| overlap(it, &ranges[next]));
            let count = (0..ranges.len().min(depth)).take_while(is_apart).count();
            let erase = |it: &Entry| self.erase_origin(Via::Queue, it.blocks(), zeroing(it.kind));
            let erasures = ranges[..count].iter().map(erase).collect();
            port::all(erasures).await?;
            ranges = &ranges[count..];
        }
        Ok(())
    }

    /// Merges neighbours, and keeps as many requests in flight as suits the origin.
    async fn write_runs(&self, writes: &[(u64, Chunk)]) -> io::Result<()> {
        let limits = self.origin.device()?.limits();
        let longest = (limits.largest_request / self.layout.block_bytes()).clamp(1, LONGEST_RUN);
        let runs = writes.chunk_by(|a, b| a.0 + 1 == b.0).flat_map(|run| run.chunks(longest));
        let mut in_flight = Vec::new();
        let mut outcome = Ok(());
        for run in runs {
            if in_flight.len() >= limits.depth.max(1) {
                outcome = in_flight.remove(0).await;
                if outcome.is_err() {
                    break;
                }
            }
            let offset = self.offset_of(run[0].0);
            let blocks = run.iter().map(|(_, bytes)| bytes.clone());
            in_flight.push(self.origin.write(Via::Queue, Class::WriteBack, offset, blocks));
        }
        outcome.and(port::all(in_flight).await)
    }
}
