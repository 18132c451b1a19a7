//! Fetches what the predictor asks for, into reserve frames. The policy hears of such a block only
//! when it is used, so prefetching can neither push out what the policy keeps nor pass for reuse.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::observation::Observation;
use super::predictor::{Fates, Fetch, Predictor};
use super::streams::ReadAheadLimits;
use crate::dispatch::{Loader, Requests};
use crate::policy::BlockId;
use crate::primitives::Mutex;
use crate::table::{Need, Table};

/// One serves all the disks of a table.
pub(crate) struct Prefetcher {
    table: Arc<Table>,
    limits: ReadAheadLimits,
    predictor: CachePadded<Mutex<Predictor>>,
}

impl Prefetcher {
    pub(crate) fn new(table: &Arc<Table>, limits: ReadAheadLimits) -> Self {
        let predictor = Mutex::new(Predictor::new(limits)).into();
        Self { table: Arc::clone(table), limits, predictor }
    }

    /// Hears of a `read` that was no plain hit, and adds reads of the blocks that are likely to
    /// follow it. It `missed` if the device has to supply some of its blocks.
    pub(crate) fn plan(
        &self,
        loader: &Loader,
        read: Range<u64>,
        missed: bool,
        requests: &mut Requests,
    ) {
        let is_cached = |block| self.table.seems_cached(block);
        let (disk, idle_depth) = (loader.geometry().blocks(), loader.idle_depth());
        let read = Observation { blocks: read, missed, disk, idle_depth, is_cached: &is_cached };

        let (mut predictor, counts) = (self.predictor.lock(), &self.table.ahead);
        let fates = Fates { used: counts.used.load(Relaxed), wasted: counts.wasted.load(Relaxed) };
        let prediction = predictor.predict(&read, fates);
        drop(predictor);
        self.fetch(loader, prediction.blocks(is_cached), requests);
    }

    /// The same for a read that its caller says is sequential. It tops the window up when half of
    /// that is gone.
    pub(crate) fn plan_sequential(
        &self,
        loader: &Loader,
        read: Range<u64>,
        requests: &mut Requests,
    ) {
        let (window, end) = (self.limits.window, loader.geometry().blocks().end);
        if !self.table.seems_cached(BlockId(read.end + window / 2)) {
            let next = (read.end..end.min(read.end + window)).map(BlockId);
            let missing = next.filter(|&block| !self.table.seems_cached(block));
            self.fetch(loader, missing.map(Fetch::ahead).collect(), requests);
        }
    }

    /// Takes `reads` as an order that is likely to come.
    pub(crate) fn expect(&self, reads: impl Iterator<Item = Range<u64>>) {
        self.predictor.lock().expect(reads);
    }

    fn fetch(&self, loader: &Loader, wanted: Vec<Fetch>, requests: &mut Requests) {
        if wanted.is_empty() {
            return;
        }
        self.make_room(wanted.len() as u64);

        let (mut locks, budget) = (self.table.locks(), self.limits.budget);
        let claim = |it: Fetch| Some((it, locks.of(it.block).claim_ahead(it.block, budget)?));
        let (started, frames): (Vec<_>, Vec<_>) = wanted.into_iter().filter_map(claim).unzip();
        drop(locks);
        // Only now: a block that another thread gave up before it was claimed would stay for ever.
        self.predictor.lock().note_started(started);
        loader.plan(frames.into_iter().map(Need::Whole), None, requests);
    }

    pub(crate) fn give_up_all(&self) {
        self.make_room(self.limits.budget);
    }

    /// Gives up the oldest unused blocks, until `blocks` more fit the budget.
    fn make_room(&self, blocks: u64) {
        loop {
            let oldest = self.predictor.lock().make_room(self.table.ahead.waiting(), blocks);
            let Some(oldest) = oldest else { return };
            let was_unused = self.table.lock(oldest.block).give_up_ahead(oldest.block);
            if was_unused {
                self.predictor.lock().note_wasted(oldest);
            }
        }
    }
}
