//! Decides what to prefetch, and what to give up to make room. It is a plain state machine.
//!
//! It hears only of reads with a block that the policy did not have, be that a miss or prefetched.
//! So a plain hit costs it nothing, and it goes on ahead of a reader for as long as it is right.

use std::collections::VecDeque;
use std::ops::Range;

use super::learner::Learner;
use super::observation::Observation;
use super::streams::{ReadAheadLimits, Streams};
use crate::policy::BlockId;

/// The running totals of prefetched blocks that were then used, or dropped unused.
#[derive(Clone, Copy, Default)]
pub(crate) struct Fates {
    pub(crate) used: u64,
    pub(crate) wasted: u64,
}

pub(crate) struct Predictor {
    streams: Streams,
    learner: Option<Learner>,
    /// The most blocks that may wait for their first use.
    budget: u64,
    /// Blocks in the order in which they were prefetched. Many will have been used since.
    started: VecDeque<Fetch>,
    /// The wasted blocks that were guesses, for which the streams are not to blame.
    wasted_guesses: u64,
}

/// A block to prefetch.
#[derive(Clone, Copy)]
pub(crate) struct Fetch {
    pub(crate) block: BlockId,
    is_guess: bool,
}

impl Fetch {
    /// A block ahead of a sequential reader.
    pub(super) fn ahead(block: BlockId) -> Self {
        Self { block, is_guess: false }
    }
}

/// What is worth fetching after a read.
pub(crate) struct Prediction {
    stream: Range<u64>,
    guessed: Vec<BlockId>,
}

impl Prediction {
    /// The blocks that are not cached, rising.
    pub(crate) fn blocks(self, is_cached: impl Fn(BlockId) -> bool) -> Vec<Fetch> {
        let guessed = self.guessed.into_iter().map(|block| Fetch { block, is_guess: true });
        let ahead = self.stream.map(BlockId).filter(|&block| !is_cached(block)).map(Fetch::ahead);
        let mut fetches: Vec<_> = guessed.chain(ahead).collect();
        fetches.sort_by_key(|fetch| fetch.block);
        fetches.dedup_by_key(|fetch| fetch.block);
        fetches
    }
}

impl Predictor {
    pub(crate) fn new(limits: ReadAheadLimits) -> Self {
        Self {
            streams: Streams::new(limits),
            learner: limits
                .history
                .map(|bytes| Learner::new(bytes, limits.is_preallocated, limits.window)),
            budget: limits.budget,
            started: VecDeque::new(),
            wasted_guesses: 0,
        }
    }

    pub(crate) fn predict(&mut self, read: &Observation<'_>, fates: Fates) -> Prediction {
        self.streams.judge(fates.used, fates.wasted.saturating_sub(self.wasted_guesses));
        let next = self.streams.observe(read.blocks.clone(), read.missed);
        let guess = |learner: &mut Learner| learner.observe(read, self.streams.is_following());
        let guessed = self.learner.as_mut().map(guess).unwrap_or_default();
        Prediction { stream: next.start..next.end.min(read.disk.end), guessed }
    }

    /// Takes `reads` as an order that is likely to come.
    pub(crate) fn expect(&mut self, reads: impl Iterator<Item = Range<u64>>) {
        if let Some(learner) = &mut self.learner {
            reads.for_each(|read| learner.expect(&read));
        }
    }

    /// The next block to give up if it is still unused, until `wanted` more fit beside the `waiting`.
    pub(crate) fn make_room(&mut self, waiting: u64, wanted: u64) -> Option<Fetch> {
        let is_crowded =
            waiting + wanted > self.budget || self.started.len() as u64 > 8 * self.budget;
        self.started.pop_front_if(|_| is_crowded)
    }

    /// What [`make_room`](Self::make_room) named was indeed unused.
    pub(crate) fn note_wasted(&mut self, fetch: Fetch) {
        self.wasted_guesses += u64::from(fetch.is_guess);
    }

    pub(crate) fn note_started(&mut self, blocks: impl IntoIterator<Item = Fetch>) {
        self.started.extend(blocks);
    }
}
