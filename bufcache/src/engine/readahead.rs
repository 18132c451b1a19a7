//! Reads ahead of streams, into loose frames. The policy hears of such a block only when it is
//! used, so read-ahead can neither push out what the policy keeps nor pass for reuse.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::Engine;
use super::disk::Requests;
use super::streams::{ReadAheadLimits, Streams};
use crate::policy::BlockId;
use crate::table::Need;

pub(super) struct ReadAhead {
    streams: Streams,
    budget: u64,
    /// Blocks in the order in which they were read ahead. Many will have been used since.
    history: VecDeque<BlockId>,
}

impl ReadAhead {
    pub(super) fn new(limits: ReadAheadLimits) -> Self {
        Self { streams: Streams::new(limits), budget: limits.budget, history: VecDeque::new() }
    }
}

impl Engine {
    /// Adds reads of the blocks that are likely to follow `request`.
    pub(super) fn plan_read_ahead(
        &self,
        request: Range<u64>,
        missed: bool,
        requests: &mut Requests,
    ) {
        let Some(readahead) = &self.readahead else { return };
        let counts = &self.table.ahead;
        let mut state = readahead.lock();
        state.streams.judge(counts.used.load(Relaxed), counts.wasted.load(Relaxed));
        let next = state.streams.observe(request, missed);
        let budget = state.budget;
        drop(state);

        let on_device = (next.start..next.end.min(self.geometry().blocks())).map(BlockId);
        let wanted: Vec<_> = on_device.filter(|&block| !self.table.seems_cached(block)).collect();
        if wanted.is_empty() {
            return;
        }

        loop {
            let mut state = readahead.lock();
            let is_crowded = counts.waiting() + wanted.len() as u64 > budget
                || state.history.len() as u64 > 8 * budget;
            let Some(oldest) = state.history.pop_front_if(|_| is_crowded) else { break };
            drop(state);
            self.table.lock(oldest).give_up_ahead(oldest);
        }

        let mut locks = self.table.locks();
        let frames: Vec<_> =
            wanted.iter().filter_map(|&b| locks.of(b).claim_ahead(b, budget)).collect();
        drop(locks);
        // Only now: a block that another thread took off the history too early would stay for ever.
        readahead.lock().history.extend(frames.iter().map(|frame| frame.block()));
        self.plan_loads(frames.into_iter().map(Need::Whole), None, requests);
    }
}
