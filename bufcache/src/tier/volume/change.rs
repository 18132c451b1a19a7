//! Writes, zeroing, discards and flushes.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bufcache_blockdev::{Class, Request, Zeroing};

use super::read::append;
use super::state::{Own, Volume};
use crate::tier::directory::Usage;
use crate::tier::format::{Entry, Kind, Position};
use crate::tier::port::{self, Chunk, Reply, Via, duplicate};
use crate::tier::store::State;

/// How exactly the age of the oldest pending change is known.
const AGE_STEP: Duration = Duration::from_millis(100);

/// How long a disk with nothing to drain waits for other disks to make room.
const PATIENCE: Duration = Duration::from_secs(10);

/// Entries that are appended together.
struct Change {
    entries: Vec<(Entry, Chunk)>,
    blocks: Range<u64>,
    is_scan: bool,
    is_transient: bool,
}

enum Attempt {
    Over(io::Result<Range<Position>>),
    /// It must wait for a drain. This is the store's count of easings.
    Wait(u64),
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
        let send = |first, bytes| self.origin.write(via, class, self.offset_of(first), [bytes]);
        let (is_scan, is_transient) = {
            let directory = &mut self.store.lock().directory;
            let is_scan = directory.is_scan(&blocks);
            (is_scan, is_scan && !directory.has_spare_space(self.disk))
        };
        if is_transient && !writes_back {
            self.with(|_, own| own.counters.bypassed += blocks.end - first);
            // Its record takes room until the origin has flushed, so it too gets only a scan's share.
            let change = Change { is_transient, ..self.range_change(Kind::Bypass, blocks) };
            return self.write_through(via, change, || send(first, bytes)).await;
        }

        let kind = if writes_back { Kind::Dirty } else { Kind::Through };
        for blocks in parts(blocks, self.longest_append as u64) {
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

    /// Drops the copies of `blocks`, of which none is dirty, and leaves the origin as it is.
    pub(crate) async fn forget(self: &Arc<Self>, blocks: Range<u64>) -> io::Result<()> {
        for blocks in parts(blocks, 1 << 31) {
            let change = self.range_change(Kind::Bypass, blocks);
            match self.mode.writes_back() {
                true => _ = self.log(&change).await?,
                false => {
                    self.write_through(Via::Queue, change, || Box::pin(async { Ok(()) })).await?
                }
            }
        }
        Ok(())
    }

    pub(crate) async fn flush(self: &Arc<Self>, via: Via) -> io::Result<()> {
        if !self.mode.writes_back() {
            return self.flush_origin(via).await;
        }
        let end = self.with(|state, own| {
            own.is_after_flush = true;
            state.flushes += 1;
            own.changes_end
        });
        self.store.sync(via, end).await?;
        self.with(|state, own| {
            let error = state.deletion.as_ref().or(own.resize_failure.as_ref());
            error.map_or(Ok(()), |error| Err(duplicate(error)))
        })
    }

    /// The flush of `through` mode. The drain makes some too, so a failure must be remembered for
    /// the user's next one, unless the origin has lost nothing by it.
    pub(crate) async fn flush_origin(&self, via: Via) -> io::Result<()> {
        let can_recover = self.origin.device()?.keeps_unflushed_data();
        let covers = self.with(|state, own| own.answered(state));
        let outcome = self.origin.flush(via).await;
        self.with(|_, own| {
            match (&own.origin_failure, &outcome) {
                (Some(earlier), _) => return Err(duplicate(earlier)),
                (None, Ok(())) => own.origin_flushed = own.origin_flushed.max(covers),
                (None, Err(error)) => own.origin_failure = (!can_recover).then(|| duplicate(error)),
            }
            outcome
        })
    }

    pub(super) fn erase_origin(&self, via: Via, blocks: Range<u64>, how: Option<Zeroing>) -> Reply {
        let offset = self.offset_of(blocks.start);
        let length = self.offset_of(blocks.end).min(self.origin.size()) - offset;
        self.origin.request(via, |done| match how {
            Some(how) => Request::WriteZeroes { offset, length, how, done },
            None => Request::Discard { offset, length, done },
        })
    }

    fn range_change(&self, kind: Kind, blocks: Range<u64>) -> Change {
        let entry = Entry::new(kind, blocks.start, (blocks.end - blocks.start) as u32);
        let entries = vec![(entry, self.store.zeros.clone())];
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
            Err(_) if self.with(|state, own| state.failure.is_some() && !own.is_over(state)) => {
                self.abandoned().await;
                return send().await;
            }
            Err(error) => return Err(error),
        };
        self.sync_or_abandon(via, logged.end).await;
        let outcome = send().await;
        if outcome.is_err() && change.entries[0].0.kind.has_data() {
            self.retract(via, change.blocks).await;
        }
        let is_awaited = self
            .with(|_, own| own.writing_through.remove(&logged.start).is_some() && own.is_resizing);
        if is_awaited {
            self.store.update(|_| ());
        }
        outcome
    }

    /// After a failed write the origin may hold anything, so the log's copy must never count as
    /// clean. Saying so cannot wait for the drain, which is waiting for this write.
    async fn retract(self: &Arc<Self>, via: Via, blocks: Range<u64>) {
        let retraction = self.range_change(Kind::Bypass, blocks);
        let end = self.when(|state, own| {
            if self.store.fits(state, 1, 0) {
                self.append_change(state, own, &retraction);
                return Some(state.directory.head());
            }
            self.store.upkeep_bell.ring();
            let is_hopeless = state.is_closed || self.is_past_all_limits(state);
            let outcome = if is_hopeless { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) };
            self.store.check_ssd(state, outcome).is_err().then_some(Position::MAX)
        });
        self.sync_or_abandon(via, end.await).await;
    }

    async fn sync_or_abandon(self: &Arc<Self>, via: Via, end: Position) {
        if self.store.sync(via, end).await.is_err() {
            self.abandoned().await;
        }
    }

    /// Appends `change` once there is room. If it must wait for the drain and that fails, so does it.
    async fn log(self: &Arc<Self>, change: &Change) -> io::Result<Range<Position>> {
        let mut since = None;
        loop {
            match self.when(|state, own| self.try_to_log(state, own, change, &mut since)).await {
                Attempt::Wait(easings) => self.store.eased_since(easings).await,
                Attempt::Over(logged) => {
                    self.store.write_behind();
                    return logged;
                }
            }
        }
    }

    /// `since` is when it first had to wait for a drain, and how often that had failed by then.
    fn try_to_log(
        &self,
        state: &mut State,
        own: &mut Own,
        change: &Change,
        since: &mut Option<(Instant, u64)>,
    ) -> Option<Attempt> {
        let fail = |error| Some(Attempt::Over(Err(error)));
        if own.is_over(state) {
            return fail(port::closed());
        }
        let errors = [&state.failure, &state.deletion, &own.resize_failure];
        if let Some(error) = errors.into_iter().flatten().next() {
            return fail(duplicate(error));
        }
        let has_room = self.store.has_room(state, change.entries.len());
        if self.must_wait_for_drain(state, own, change.is_transient) {
            own.hurry_drain();
            let (start, failures) = *since.get_or_insert((Instant::now(), own.progress.failures));
            let name = &self.store.name;
            return match &own.progress.error {
                Some(cause) if own.progress.failures > failures && self.is_full(state, own) => {
                    let message = format!("the SSD tier {name} is full, and cannot drain: {cause}");
                    fail(io::Error::new(cause.kind(), message))
                }
                _ if state.directory.pending_entries(self.disk) == 0
                    && start.elapsed() > PATIENCE =>
                {
                    let message = format!("the SSD tier {name} is full of other disks' dirty data");
                    fail(io::Error::new(io::ErrorKind::StorageFull, message))
                }
                _ => Some(Attempt::Wait(state.easings)),
            };
        }
        let start = state.directory.head();
        has_room.then(|| {
            self.append_change(state, own, change);
            if !self.mode.writes_back() {
                own.writing_through.insert(start, Instant::now());
            }
            Attempt::Over(Ok(start..state.directory.head()))
        })
    }

    fn append_change(&self, state: &mut State, own: &mut Own, change: &Change) {
        let Range { start, end } = change.blocks;
        own.fetches.retain(|fetch| fetch.blocks.end <= start || end <= fetch.blocks.start);

        if own.progress.ages.is_empty() {
            own.wake_drainer();
        }
        let progress = &mut own.progress;
        if progress.ages.back().is_none_or(|(_, since)| since.elapsed() >= AGE_STEP) {
            progress.ages.push_back((state.directory.head(), Instant::now()));
        }
        progress.allowance = progress.allowance.saturating_sub(change.entries.len() as u64);

        let usage = Usage { is_transient: change.is_transient, ..Usage::default() };
        for (entry, bytes) in &change.entries {
            let entry = Entry { follows_flush: std::mem::take(&mut own.is_after_flush), ..*entry };
            append(state, own, (entry, bytes.clone()), usage, change.is_scan);
        }
        (own.changes_end, state.changes_end) = (state.directory.head(), state.directory.head());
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
