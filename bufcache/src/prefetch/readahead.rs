//! Reads ahead of streams, into reserve frames. The policy hears of such a block only when it is
//! used, so read-ahead can neither push out what the policy keeps nor pass for reuse.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::streams::{ReadAheadLimits, Streams};
use crate::dispatch::{Loader, Requests};
use crate::policy::BlockId;
use crate::primitives::Mutex;
use crate::table::{Need, Table};

/// One serves all the disks of a table.
pub(crate) struct Prefetcher {
    table: Arc<Table>,
    /// How far ahead of one stream.
    window: u64,
    /// The most blocks that may wait for their first use.
    budget: u64,
    state: CachePadded<Mutex<State>>,
}

struct State {
    streams: Streams,
    /// Blocks in the order in which they were read ahead. Many will have been used since.
    history: VecDeque<BlockId>,
}

impl Prefetcher {
    pub(crate) fn new(table: &Arc<Table>, limits: ReadAheadLimits) -> Self {
        let state = State { streams: Streams::new(limits), history: VecDeque::new() };
        let ReadAheadLimits { window, budget } = limits;
        Self { table: Arc::clone(table), window, budget, state: Mutex::new(state).into() }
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
        self.fetch(loader, self.predict(read, missed), requests);
    }

    /// The same for a read that its caller says is sequential. It tops the window up when half of
    /// that is gone.
    pub(crate) fn plan_sequential(
        &self,
        loader: &Loader,
        read: Range<u64>,
        requests: &mut Requests,
    ) {
        if !self.table.seems_cached(BlockId(read.end + self.window / 2)) {
            self.fetch(loader, read.end..read.end + self.window, requests);
        }
    }

    fn fetch(&self, loader: &Loader, blocks: Range<u64>, requests: &mut Requests) {
        let on_device = (blocks.start..blocks.end.min(loader.geometry().blocks().end)).map(BlockId);
        let wanted: Vec<_> = on_device.filter(|&block| !self.table.seems_cached(block)).collect();
        if wanted.is_empty() {
            return;
        }
        self.make_room(wanted.len() as u64);

        let mut locks = self.table.locks();
        let frames: Vec<_> =
            wanted.iter().filter_map(|&b| locks.of(b).claim_ahead(b, self.budget)).collect();
        drop(locks);
        // Only now: a block that another thread took off the history too early would stay for ever.
        self.state.lock().history.extend(frames.iter().map(|frame| frame.block()));
        loader.plan(frames.into_iter().map(Need::Whole), None, requests);
    }

    fn predict(&self, read: Range<u64>, missed: bool) -> Range<u64> {
        let counts = &self.table.ahead;
        let mut state = self.state.lock();
        state.streams.judge(counts.used.load(Relaxed), counts.wasted.load(Relaxed));
        state.streams.observe(read, missed)
    }

    /// Gives up the oldest unused blocks, until `blocks` more fit the budget.
    fn make_room(&self, blocks: u64) {
        loop {
            let mut state = self.state.lock();
            let is_crowded = self.table.ahead.waiting() + blocks > self.budget
                || state.history.len() as u64 > 8 * self.budget;
            let Some(oldest) = state.history.pop_front_if(|_| is_crowded) else { return };
            drop(state);
            self.table.lock(oldest).give_up_ahead(oldest);
        }
    }
}
