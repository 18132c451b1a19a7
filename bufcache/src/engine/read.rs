//! A read: hits without a lock for as long as they last, then the rest in windows.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::batch::Batch;
use super::disk::Requests;
use super::wait::Patience;
use super::{Cursor, Engine, Mode};
use crate::policy::{Access, BlockId, Hint, Origin};
use crate::table::{Blocked, Need, Pin, Shared};
use crate::{Block, Result};

/// Blocks of one read that are pinned together, and whose misses go to the device together.
#[derive(Default)]
struct Window<'t> {
    pins: SmallVec<[Pin<'t>; 2]>,
    needs: SmallVec<[Need<'t>; 2]>,
    has_cold_blocks: bool,
}

impl Engine {
    /// Block number `block`, if it is a plain hit and nothing but the policy need hear of it. A
    /// number past the end is never resident.
    #[inline(always)]
    pub(crate) fn read_unobserved(&self, block: u64) -> Option<Shared<'_>> {
        self.unobserved(Access::new(BlockId(block), Hint::default()), &(0..1))
    }

    #[inline(always)]
    fn unobserved(&self, access: Access, part: &Range<usize>) -> Option<Shared<'_>> {
        if self.monitor.is_some() || self.has_detector.load(Relaxed) || self.table.is_closed() {
            return None;
        }
        self.table.hits().try_read(access, part)
    }

    /// Fills `buffer`, if it lies within one block that [`read_unobserved`](Self::read_unobserved)
    /// finds, and tells whether it did.
    #[inline(always)]
    pub(crate) fn copy_unobserved(&self, buffer: &mut [u8], offset: u64, origin: Origin) -> bool {
        let geometry = self.geometry();
        let start = offset as usize & (geometry.block_size() - 1);
        let part = start..start + buffer.len();
        let is_inside = part.end <= geometry.block_size()
            && !part.is_empty()
            && offset.saturating_add(buffer.len() as u64) <= geometry.size;
        let access = Access::new(geometry.block_at(offset), origin.into());
        if is_inside && let Some(bytes) = self.unobserved(access, &part) {
            buffer.copy_from_slice(&bytes[part]);
            return true;
        }
        false
    }

    /// The cursor's next block, if it is a plain hit: resident, and not being changed.
    #[inline]
    pub(crate) fn read_hit(&self, cursor: &Cursor) -> Option<Shared<'_>> {
        let block = BlockId(cursor.blocks.start);
        let hits = self.table.hits();
        let bytes = hits.try_share(block)?;
        hits.log_read(&bytes, self.observe(block, cursor.origin));
        Some(bytes)
    }

    /// Hands blocks to `deliver` until one is not a plain hit.
    #[inline]
    pub(crate) fn read_hits<'e>(
        &'e self,
        cursor: &mut Cursor,
        mut deliver: impl FnMut(Shared<'e>),
    ) {
        while !cursor.is_done()
            && let Some(bytes) = self.read_hit(cursor)
        {
            deliver(bytes);
            cursor.advance();
        }
    }

    /// Pins all the blocks if all are plain hits. Otherwise nothing counts as a reference.
    pub(crate) fn read_only_hits<'e>(&'e self, cursor: &Cursor, into: &mut Vec<Block<'e>>) -> bool {
        let (start, hits) = (into.len(), self.table.hits());
        for block in cursor.blocks.clone() {
            let Some(bytes) = hits.try_share(BlockId(block)) else {
                into.truncate(start);
                return false;
            };
            into.push(Block(bytes));
        }
        for Block(bytes) in &into[start..] {
            hits.log_read(bytes, self.observe(bytes.block(), cursor.origin));
        }
        true
    }

    /// Hands each of the cursor's remaining blocks to `deliver`, in any order.
    pub(crate) async fn read_rest<'e>(
        &'e self,
        mut cursor: Cursor,
        mode: Mode,
        mut deliver: impl FnMut(Shared<'e>),
    ) -> Result<()> {
        let mut request = Some(self.geometry().blocks_of(&cursor.bytes));
        let mut failed_for_others = Vec::new();
        let mut patience = Patience::default();
        loop {
            if cursor.is_done() {
                let Some(BlockId(block)) = failed_for_others.pop() else { return Ok(()) };
                cursor.blocks = block..block + 1;
            }
            let mut window = match self.claim_window(&mut cursor) {
                Ok(window) => window,
                Err(blocked) => {
                    self.wait(blocked, BlockId(cursor.blocks.start), &mut patience).await?;
                    continue;
                }
            };
            patience = Patience::default();

            let request = request.take_if(|_| window.has_cold_blocks);
            let (batch, is_held) = self.start_reads(&mut window, request, mode);
            let pins = window.pins.into_iter();
            let pending: SmallVec<[_; 2]> =
                pins.filter_map(|pin| pin.share().map(&mut deliver).err()).collect();
            if is_held {
                self.disk.start_held().await;
            }
            if let Some(batch) = batch {
                batch.finish().await?;
            }
            for pin in pending {
                let block = pin.block();
                match pin.ready().await {
                    Some(bytes) => deliver(bytes),
                    None => failed_for_others.push(block),
                }
            }
        }
    }

    /// Reads a cursor that covers one block.
    pub(crate) async fn read_one(&self, cursor: Cursor, mode: Mode) -> Result<Shared<'_>> {
        let mut block = None;
        self.read_rest(cursor, mode, |bytes| block = Some(bytes)).await?;
        Ok(block.expect("a read that succeeds delivers each block"))
    }

    /// Claims as many blocks as can be had without waiting. A request so never waits for a frame
    /// while it holds some, and may be larger than the cache.
    fn claim_window(&self, cursor: &mut Cursor) -> Result<Window<'_>, Blocked> {
        let mut window = Window::default();
        let mut locks = self.table.locks();
        while !cursor.is_done() && window.pins.len() < self.plan.read_window {
            let access = self.access(cursor);
            let claim = match locks.of(access.block).claim_for_read(&access) {
                Ok(claim) => claim,
                Err(blocked) if window.pins.is_empty() => return Err(blocked),
                Err(_) => break,
            };
            window.pins.push(claim.pin);
            window.needs.extend(claim.need);
            window.has_cold_blocks |= !claim.was_resident;
            cursor.advance();
        }
        Ok(window)
    }

    /// Sends the window's misses to the device, and behind them what `request` suggests reading.
    /// It also tells whether the device holds them back.
    fn start_reads(
        &self,
        window: &mut Window<'_>,
        request: Option<Range<u64>>,
        mode: Mode,
    ) -> (Option<Arc<Batch>>, bool) {
        let batch = (!window.needs.is_empty()).then(Arc::<Batch>::default);
        let mut requests = Requests::new();
        self.plan_loads(window.needs.drain(..), batch.as_ref(), &mut requests);
        let demanded = requests.len();
        if let Some(request) = request {
            self.plan_read_ahead(request, demanded > 0, &mut requests);
        }
        let mode = if requests.len() > demanded { Mode::Queued } else { mode };
        (batch, self.disk.submit(requests, mode))
    }
}
