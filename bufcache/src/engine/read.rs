//! A read: hits without a lock for as long as they last, then the rest in windows.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::Engine;
use super::advice::Advice;
use super::cursor::Cursor;
use super::monitor::{Call, Timer};
use crate::Result;
use crate::dispatch::{Batch, Requests, SubmitMode};
use crate::policy::{Access, BlockId, Origin};
use crate::table::{Blocked, Geometry, Keep, Need, Pin, SharedGuard};
use crate::writeback::Patience;

/// One read that is under way.
pub(crate) struct Read<'e> {
    engine: &'e Engine,
    cursor: Cursor,
    timer: Option<Timer<'e>>,
    /// Whether a wait for the device is yet to count. It does once, and only for a caller's read.
    counts_wait: bool,
    /// Whether the miss-ratio curve is to hear of it.
    is_sampled: bool,
    /// The blocks of the request, until the prefetcher has heard of them.
    unannounced: Option<Range<u64>>,
    /// Blocks that another reader failed to load, and that this one is yet to try.
    failed_for_others: Vec<BlockId>,
    advice: Advice,
}

/// Blocks of one read that are pinned together, and whose misses go to the device together.
#[derive(Default)]
struct Window<'t> {
    pins: SmallVec<[Pin<'t>; 2]>,
    needs: SmallVec<[Need<'t>; 2]>,
    has_cold_blocks: bool,
}

impl<'e> Read<'e> {
    #[inline(always)]
    fn of(engine: &'e Engine, cursor: Cursor, advice: Advice) -> Self {
        let (unannounced, failed_for_others) = (Some(cursor.blocks.clone()), Vec::new());
        Self {
            engine,
            cursor,
            timer: None,
            counts_wait: false,
            is_sampled: true,
            unannounced,
            failed_for_others,
            advice,
        }
    }

    /// A caller's read of a range.
    #[inline(always)]
    pub(crate) fn new(
        engine: &'e Engine,
        offset: u64,
        length: u64,
        origin: Origin,
        advice: Advice,
    ) -> Result<Self> {
        let cursor = Cursor::new(&engine.disk, offset, length, origin)?;
        let timer = engine.time(Call::Read, length);
        Ok(Self { timer, counts_wait: true, ..Self::of(engine, cursor, advice) })
    }

    /// A caller's read of block `number`, which is not copied.
    #[inline(always)]
    pub(crate) fn of_block(
        engine: &'e Engine,
        number: u64,
        origin: Origin,
        advice: Advice,
    ) -> Result<Self> {
        let geometry = engine.geometry();
        let cursor = Cursor::new(&engine.disk, geometry.start_of(number), 1, origin)?;
        let timer = engine.time(Call::Read, geometry.block_size() as u64);
        Ok(Self { timer, counts_wait: true, ..Self::of(engine, cursor, advice) })
    }

    /// A read that only brings a range into the cache, and so counts as no request.
    pub(crate) fn ahead(engine: &'e Engine, offset: u64, length: u64) -> Result<Self> {
        let cursor = Cursor::new(&engine.disk, offset, length, Origin::default())?;
        Ok(Self::of(engine, cursor, Advice::Normal))
    }

    /// A read of the block that a write needs whole. The write has observed the reference.
    pub(super) fn for_write(engine: &'e Engine, access: Access) -> Self {
        let blocks = access.block.0..access.block.0 + 1;
        let (geometry, origin) = (engine.geometry(), access.hint.origin);
        let bytes = geometry.bytes_of(&blocks);
        let cursor = Cursor { geometry, bytes, blocks, origin, access: Some(access) };
        Self { is_sampled: false, ..Self::of(engine, cursor, Advice::Normal) }
    }

    /// The disk as it was when the read began.
    #[inline(always)]
    pub(crate) fn geometry(&self) -> Geometry {
        self.cursor.geometry
    }

    #[inline(always)]
    pub(crate) fn is_done(&self) -> bool {
        self.cursor.is_done() && self.failed_for_others.is_empty()
    }

    /// Hands blocks to `deliver` for as long as they are plain hits: resident, and not being changed.
    #[inline(always)]
    pub(crate) fn take_hits(&mut self, mut deliver: impl FnMut(SharedGuard<'e>)) {
        let (engine, cursor) = (self.engine, &mut self.cursor);
        let first = cursor.blocks.start;
        while !cursor.is_done() {
            let Some(bytes) = engine.table.try_pin_hit(cursor.block(), false) else { break };
            engine.count_hit(&bytes, cursor.origin);
            cursor.advance();
            deliver(bytes);
        }
        engine.observer.sample(first..cursor.blocks.start, cursor.origin);
    }

    /// Appends all the blocks to `into` if all are plain hits. Otherwise nothing counts.
    pub(crate) fn all_hits<B>(
        mut self,
        into: &mut Vec<B>,
        wrap: impl Fn(SharedGuard<'e>) -> B,
        unwrap: impl Fn(&B) -> &SharedGuard<'e>,
    ) -> bool {
        let (engine, start) = (self.engine, into.len());
        for block in self.cursor.blocks.clone() {
            let Some(bytes) = engine.table.try_pin_hit(BlockId(block), false) else {
                into.truncate(start);
                self.timer.iter_mut().for_each(|timer| timer.cut_short(0));
                return false;
            };
            into.push(wrap(bytes));
        }
        for bytes in into[start..].iter().map(unwrap) {
            engine.count_hit(bytes, self.cursor.origin);
        }
        engine.observer.sample(self.cursor.blocks.clone(), self.cursor.origin);
        true
    }

    /// Hands each of the remaining blocks to `deliver`, in any order.
    pub(crate) async fn finish(
        mut self,
        mode: SubmitMode,
        mut deliver: impl FnMut(SharedGuard<'e>),
    ) -> Result<()> {
        while !self.is_done() {
            self.take_window(mode, &mut deliver).await?;
        }
        Ok(())
    }

    /// The same for the blocks that can be claimed together, which are all of most reads. It may wait
    /// for a frame, so the caller holds none.
    pub(crate) async fn take_window(
        &mut self,
        mode: SubmitMode,
        mut deliver: impl FnMut(SharedGuard<'e>),
    ) -> Result<()> {
        if self.cursor.is_done() {
            let Some(BlockId(block)) = self.failed_for_others.pop() else { return Ok(()) };
            self.cursor.blocks = block..block + 1;
        }
        let (engine, mut patience) = (self.engine, Patience::default());
        let mut window = loop {
            match self.claim_window() {
                Ok(window) => break window,
                Err(blocked) => {
                    self.note_wait();
                    engine.wait(blocked, self.cursor.block(), &mut patience).await?;
                }
            }
        };

        if window.pins.iter().any(Pin::is_incomplete) {
            self.note_wait();
        }
        let request = self.unannounced.take_if(|_| window.has_cold_blocks);
        let (batch, is_held) = self.start_loads(&mut window, request, mode);
        let pins = window.pins.into_iter();
        let pending: SmallVec<[_; 2]> =
            pins.filter_map(|pin| pin.share().map(&mut deliver).err()).collect();
        if is_held {
            engine.dispatcher.start_held().await;
        }
        if let Some(batch) = batch {
            batch.finish().await?;
        }
        for pin in pending {
            let block = pin.block();
            match pin.ready().await {
                Some(bytes) => deliver(bytes),
                None => self.failed_for_others.push(block),
            }
        }
        Ok(())
    }

    /// Sends for as many blocks as can be had without waiting, up to half of the pool.
    pub(crate) fn start(mut self) {
        let blocks = &mut self.cursor.blocks;
        let most = self.engine.table.budget.capacity().div_ceil(2);
        blocks.end = blocks.end.min(blocks.start + most as u64);
        while !self.is_done()
            && let Ok(mut window) = self.claim_window()
        {
            let mut requests = Requests::new();
            self.engine.ahead_loader.plan(window.needs.drain(..), None, &mut requests);
            self.engine.dispatcher.submit(requests, SubmitMode::Queued);
        }
    }

    /// Finishes a read of one block.
    pub(crate) async fn finish_block(self, mode: SubmitMode) -> Result<SharedGuard<'e>> {
        let mut block = None;
        self.finish(mode, |bytes| block = Some(bytes)).await?;
        Ok(block.expect("a read that succeeds delivers each block"))
    }

    fn note_wait(&mut self) {
        if std::mem::take(&mut self.counts_wait) {
            self.engine.waiting_reads.fetch_add(1, Relaxed);
        }
    }

    /// Claims as many blocks as can be had without waiting. A request so never waits for a frame
    /// while it holds some, and may be larger than the cache.
    fn claim_window(&mut self) -> Result<Window<'e>, Blocked> {
        let (mut window, first) = (Window::default(), self.cursor.blocks.start);
        let mut locks = self.engine.table.locks();
        let (most, keep) = (self.engine.pool.read_window(), self.advice.keep(Keep::Yes));
        while !self.cursor.is_done() && window.pins.len() < most {
            let access = self.cursor.access(&self.engine.observer);
            let claim = match locks.of(access.block).claim_for_read(&access, keep) {
                Ok(claim) => claim,
                Err(blocked) if window.pins.is_empty() => return Err(blocked),
                Err(_) => break,
            };
            window.pins.push(claim.pin);
            window.needs.extend(claim.need);
            window.has_cold_blocks |= !claim.was_resident;
            self.cursor.advance();
        }
        drop(locks);
        if self.is_sampled {
            self.engine.observer.sample(first..self.cursor.blocks.start, self.cursor.origin);
        }
        Ok(window)
    }

    /// Sends the window's misses to the device, and behind them what `request` suggests reading.
    /// It also tells whether the device holds them back.
    fn start_loads(
        &self,
        window: &mut Window<'_>,
        request: Option<Range<u64>>,
        mode: SubmitMode,
    ) -> (Option<Arc<Batch>>, bool) {
        let Engine { dispatcher, loader, ahead_loader, pool, .. } = self.engine;
        let batch = (!window.needs.is_empty()).then(|| Arc::new(Batch::new(&dispatcher.limits)));
        let mut requests = Requests::new();
        loader.plan(window.needs.drain(..), batch.as_ref(), &mut requests);
        let demanded = requests.len();
        if let (Some(prefetcher), Some(request)) = (&pool.prefetcher, request) {
            match self.advice {
                Advice::Sequential => {
                    prefetcher.plan_sequential(ahead_loader, request, &mut requests)
                }
                _ => prefetcher.plan(ahead_loader, request, demanded > 0, &mut requests),
            }
        }
        let mode = if requests.len() > demanded { SubmitMode::Queued } else { mode };
        (batch, dispatcher.submit(requests, mode))
    }
}
