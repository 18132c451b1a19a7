//! Writes, zeroing, discards and flushes.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bufcache_blockdev::{Class, Request, Zeroing};

use super::state::{State, Volume, duplicate};
use crate::tier::directory::Usage;
use crate::tier::format::{Entry, Kind, Position};
use crate::tier::port::{self, Chunk, Reply, Via};

/// How exactly the age of the oldest pending change is known.
const AGE_STEP: Duration = Duration::from_millis(100);

/// A batch that takes longer than this is taken for a sign that the origin is away.
const SLOW_BATCH: Duration = Duration::from_secs(2);

/// Entries that are appended together.
struct Change {
    entries: Vec<(Entry, Chunk)>,
    blocks: Range<u64>,
    is_scan: bool,
    is_transient: bool,
}

impl Volume {
    /// Writes `bytes`, which are whole blocks, from block `first`.
    pub(crate) async fn write(
        self: &Arc<Self>,
        via: Via,
        class: Class,
        first: u64,
        bytes: Chunk,
    ) -> io::Result<()> {
        let (size, writes_back) = (self.layout.block_bytes(), self.mode.writes_back());
        let blocks = first..first + (bytes.len() / size) as u64;
        let send =
            |first, bytes| self.origin.write(via, class, self.layout.bytes_of(first), [bytes]);
        let (is_scan, is_transient) = {
            let directory = &mut self.lock().directory;
            let is_scan = directory.is_scan(&blocks);
            (is_scan, is_scan && !directory.has_spare_space())
        };
        if is_transient && !writes_back {
            self.lock().counters.bypassed += blocks.end - first;
            // Its record takes room until the origin has flushed, so it too gets only a scan's share.
            let change = Change { is_transient, ..self.range_change(Kind::Bypass, blocks) };
            return self.write_through(via, change, || send(first, bytes)).await;
        }

        let kind = if writes_back { Kind::Dirty } else { Kind::Through };
        for blocks in parts(blocks, self.longest_append() as u64) {
            let (start, count) = (blocks.start, (blocks.end - blocks.start) as usize);
            let part = bytes.part((start - first) as usize * size, count * size);
            let entry = |(bytes, block): (Chunk, _)| {
                (Entry::new(kind, block, self.codec.checksum(&bytes)), bytes)
            };
            let entries = part.blocks(size).zip(start..).map(entry).collect();
            let change = Change { entries, blocks, is_scan, is_transient };
            match writes_back {
                true => _ = self.log(&change).await?,
                false => self.write_through(via, change, || send(start, part)).await?,
            }
        }
        Ok(())
    }

    /// Zeroes `blocks` as `how` says, or else discards them.
    pub(crate) async fn erase(
        self: &Arc<Self>,
        via: Via,
        blocks: Range<u64>,
        how: Option<Zeroing>,
    ) -> io::Result<()> {
        for blocks in parts(blocks, 1 << 31) {
            let kind = match how {
                _ if !self.mode.writes_back() => Kind::Bypass,
                Some(how) if how.keep_allocated => Kind::ZeroAllocated,
                Some(_) => Kind::Zero,
                None => Kind::Discard,
            };
            let change = self.range_change(kind, blocks.clone());
            match self.mode.writes_back() {
                true => _ = self.log(&change).await?,
                false => {
                    self.write_through(via, change, || self.erase_origin(via, blocks, how)).await?
                }
            }
        }
        Ok(())
    }

    pub(crate) async fn flush(self: &Arc<Self>, via: Via) -> io::Result<()> {
        if !self.mode.writes_back() {
            return self.flush_origin(via).await;
        }
        let end = {
            let mut state = self.lock();
            state.is_after_flush = true;
            state.flushes += 1;
            state.changes_end
        };
        self.sync(via, end).await?;
        self.lock().deletion.as_ref().map_or(Ok(()), |error| Err(duplicate(error)))
    }

    /// The flush of `through` mode. The drain makes some too, so a failure must be remembered for
    /// the user's next one, unless the origin has lost nothing by it.
    pub(super) async fn flush_origin(&self, via: Via) -> io::Result<()> {
        let can_recover = self.origin.device()?.keeps_unflushed_data();
        let covers = self.lock().answered();
        let outcome = self.origin.flush(via).await;
        let state = &mut *self.lock();
        match (&state.origin_failure, &outcome) {
            (Some(earlier), _) => return Err(duplicate(earlier)),
            (None, Ok(())) => state.origin_flushed = state.origin_flushed.max(covers),
            (None, Err(error)) => state.origin_failure = (!can_recover).then(|| duplicate(error)),
        }
        outcome
    }

    pub(super) fn erase_origin(&self, via: Via, blocks: Range<u64>, how: Option<Zeroing>) -> Reply {
        let offset = self.layout.bytes_of(blocks.start);
        let length = self.layout.bytes_of(blocks.end).min(self.origin.size) - offset;
        self.origin.request(via, |done| match how {
            Some(how) => Request::WriteZeroes { offset, length, how, done },
            None => Request::Discard { offset, length, done },
        })
    }

    fn range_change(&self, kind: Kind, blocks: Range<u64>) -> Change {
        let entry = Entry::new(kind, blocks.start, (blocks.end - blocks.start) as u32);
        let entries = vec![(entry, self.zeros.clone())];
        Change { entries, blocks, is_scan: false, is_transient: false }
    }

    /// Makes `change` durable in the log, and only then has `send` make it on the origin.
    async fn write_through(
        self: &Arc<Self>,
        via: Via,
        change: Change,
        send: impl FnOnce() -> Reply,
    ) -> io::Result<()> {
        let logged = match self.log(&change).await {
            Ok(logged) => logged,
            Err(_) if self.lock().failure.is_some() => {
                self.when(|state| (state.is_abandoned || state.is_closed).then_some(())).await;
                return send().await;
            }
            Err(error) => return Err(error),
        };
        self.sync_or_abandon(via, logged.end).await;
        let outcome = send().await;
        if outcome.is_err() && change.entries[0].0.kind.has_data() {
            self.retract(via, change.blocks).await;
        }
        self.lock().writing_through.remove(&logged.start);
        outcome
    }

    /// After a failed write the origin may hold anything, so the log's copy must never count as
    /// clean. Saying so cannot wait for the drain, which is waiting for this write.
    async fn retract(self: &Arc<Self>, via: Via, blocks: Range<u64>) {
        let retraction = self.range_change(Kind::Bypass, blocks);
        let end = self.when(|state| {
            if self.fits(state, 1, 0) {
                self.append_change(state, &retraction);
                return Some(state.directory.head());
            }
            self.upkeep_bell.ring();
            let is_hopeless = state.is_closed || self.is_past_dirty_limit(state);
            let outcome = if is_hopeless { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) };
            self.check_ssd(state, outcome).is_err().then_some(Position::MAX)
        });
        self.sync_or_abandon(via, end.await).await;
    }

    async fn sync_or_abandon(self: &Arc<Self>, via: Via, end: Position) {
        if self.sync(via, end).await.is_err() {
            self.when(|state| (state.is_abandoned || state.is_closed).then_some(())).await;
        }
    }

    /// Appends `change` once there is room. If it must wait for the drain and that fails, so does it.
    async fn log(self: &Arc<Self>, change: &Change) -> io::Result<Range<Position>> {
        let mut failures = None;
        let logged = self.when(|state| {
            if let Err(failure) = self.check_ssd(state, Ok(())) {
                return Some(Err(failure));
            }
            if let Some(error) = &state.deletion {
                return Some(Err(duplicate(error)));
            }
            if state.is_closed {
                return Some(Err(port::closed()));
            }
            let failures = *failures.get_or_insert(state.progress.failures);
            let has_room = self.has_room(state, change.entries.len());
            if self.must_wait_for_drain(state, change) {
                state.progress.is_urgent = true;
                self.drain_bell.ring();
                let is_hopeless = state.progress.failures > failures && self.is_full(state);
                let cause = state.progress.error.as_ref().filter(|_| is_hopeless)?;
                let message =
                    format!("the SSD tier {} is full, and cannot drain: {cause}", self.name);
                return Some(Err(io::Error::new(cause.kind(), message)));
            }
            let start = state.directory.head();
            has_room.then(|| {
                self.append_change(state, change);
                if !self.mode.writes_back() {
                    state.writing_through.insert(start);
                }
                Ok(start..state.directory.head())
            })
        });
        let logged = logged.await;
        self.write_behind();
        logged
    }

    fn append_change(&self, state: &mut State, change: &Change) {
        let Range { start, end } = change.blocks;
        state.fetches.retain(|fetch| fetch.blocks.end <= start || end <= fetch.blocks.start);

        let progress = &mut state.progress;
        if progress.ages.is_empty() {
            self.drain_bell.ring();
        }
        if progress.ages.back().is_none_or(|(_, since)| since.elapsed() >= AGE_STEP) {
            progress.ages.push_back((state.directory.head(), Instant::now()));
        }
        progress.allowance = progress.allowance.saturating_sub(change.entries.len() as u64);

        let usage = Usage { is_transient: change.is_transient, ..Usage::default() };
        for (entry, bytes) in &change.entries {
            let entry =
                Entry { follows_flush: std::mem::take(&mut state.is_after_flush), ..*entry };
            self.append(state, entry, usage, bytes.clone(), change.is_scan);
        }
        state.changes_end = state.directory.head();
    }

    /// The most slots that pending changes may keep from being reclaimed.
    fn dirty_limit(&self) -> u64 {
        self.layout.slots() * 3 / 4
    }

    fn is_full(&self, state: &State) -> bool {
        state.directory.pending_slots() >= self.dirty_limit()
    }

    /// Whether the changes that took no notice of the limit leave nothing to reclaim.
    pub(super) fn is_past_dirty_limit(&self, state: &State) -> bool {
        state.directory.pending_slots() > self.dirty_limit() + self.layout.start_of(1)
    }

    fn must_wait_for_drain(&self, state: &State, change: &Change) -> bool {
        let (pending, progress) = (state.directory.pending_slots(), &state.progress);
        let is_origin_away = || {
            progress.error.is_some()
                || progress.busy_since.is_some_and(|it| it.elapsed() > SLOW_BATCH)
        };
        // A scan could otherwise push out most of what is cached, only to wait all the same.
        let has_had_its_share =
            change.is_transient && pending > self.layout.slots() / 8 && !is_origin_away();
        let is_throttled = pending > self.dirty_limit() / 2 && progress.allowance == 0;
        self.is_full(state) || has_had_its_share || is_throttled
    }

    /// Grants writers a tenth of the room that is left. As that happens at every tick, they slow
    /// down as the log fills, instead of running at full speed into a wall.
    pub(super) fn renew_allowance(&self, state: &mut State) {
        let left = self.dirty_limit().saturating_sub(state.directory.pending_slots());
        state.progress.allowance = left / 10 + 1;
    }
}

/// How a range of this kind is zeroed, or `None` if it is discarded.
pub(super) fn zeroing(kind: Kind) -> Option<Zeroing> {
    (kind != Kind::Discard).then(|| Zeroing::default().keep_allocated(kind == Kind::ZeroAllocated))
}

/// `blocks` in parts of at most `longest`.
fn parts(blocks: Range<u64>, longest: u64) -> impl Iterator<Item = Range<u64>> {
    let end = blocks.end;
    blocks.step_by(longest as usize).map(move |start| start..end.min(start + longest))
}
