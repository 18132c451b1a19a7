//! When each reference's block is next used: what `opt` must know.

use std::sync::Arc;

use super::Event;
use crate::policy::parts::Residents;
use crate::policy::parts::SlotTable;
use crate::policy::{BlockId, NEVER};

/// Batches are read this far ahead, to hide the wait for memory.
const LOOKAHEAD: usize = 16;

/// The future of one trace, at four bytes a reference. Clones share it, so it is worked out once
/// for all sizes. A reuse more than four billion references away counts as none.
#[derive(Clone, Debug)]
pub struct NextUses {
    pub(crate) distances: Arc<Vec<u32>>,
    distinct_blocks: u64,
}

impl NextUses {
    /// The future of a trace that is in memory.
    pub fn of(trace: &[Event]) -> Self {
        let mut builder = Self::builder();
        builder.feed(trace);
        builder.finish()
    }

    /// Starts on a trace that comes in batches.
    pub fn builder() -> NextUsesBuilder {
        NextUsesBuilder {
            seen: Residents::new(u32::MAX),
            last_use: SlotTable::new(0),
            distances: Vec::new(),
        }
    }

    /// The references in the trace.
    pub fn references(&self) -> u64 {
        self.distances.len() as u64
    }

    /// The trace's footprint.
    pub fn distinct_blocks(&self) -> u64 {
        self.distinct_blocks
    }
}

/// Works out [`NextUses`] in one forward pass.
#[derive(Debug)]
pub struct NextUsesBuilder {
    seen: Residents,
    /// The length of the trace after the block's last reference, or 0 if it was discarded since.
    last_use: SlotTable<usize>,
    distances: Vec<u32>,
}

impl NextUsesBuilder {
    /// Takes the next events of the trace.
    pub fn feed(&mut self, events: &[Event]) {
        for (at, event) in events.iter().enumerate() {
            if let Some(Event::Reference(ahead)) = events.get(at + LOOKAHEAD) {
                self.seen.prefetch(ahead.block);
            }
            match *event {
                Event::Reference(reference) => self.refer(reference.block),
                Event::Discard { first, count } => {
                    for slot in self.seen.within(first, count) {
                        self.last_use[slot] = 0;
                    }
                }
                Event::Flush => {}
            }
        }
    }

    /// Ends the trace.
    pub fn finish(mut self) -> NextUses {
        self.distances.shrink_to_fit();
        NextUses { distances: Arc::new(self.distances), distinct_blocks: self.seen.len().into() }
    }

    fn refer(&mut self, block: BlockId) {
        self.distances.push(NEVER);
        let now = self.distances.len();
        let slot = self.seen.find(block).unwrap_or_else(|| self.seen.insert(block));
        if let Some(&last @ 1..) = self.last_use.get(slot) {
            self.distances[last - 1] = u32::try_from(now - last).unwrap_or(NEVER);
        }
        self.last_use.set(slot, now);
    }
}
