//! Finds a journal that is written in pieces smaller than a block.
//!
//! The cache above must read the rest of such a block before it can write it, so each commit would
//! wait for the origin. Where those reads follow one another, the next blocks are fetched early.

use std::collections::VecDeque;
use std::ops::Range;

/// The journals that are followed at once.
const STREAMS: usize = 16;

/// The most blocks between two reads of one journal, and how many are fetched ahead at most.
const LONGEST_STEP: u64 = 32;
const WINDOW: u64 = 128;

struct Stream {
    first: u64,
    last: u64,
    /// The end of what has been fetched.
    fetched: u64,
}

/// The most recently used stream comes first.
#[derive(Default)]
pub(crate) struct Appends(VecDeque<Stream>);

impl Appends {
    /// Notes the read of a block that was written in part, and returns the blocks to fetch.
    pub(crate) fn observe(&mut self, block: u64) -> Range<u64> {
        let follows = |it: &Stream| (it.last..=it.last + LONGEST_STEP).contains(&block);
        let found = self.0.iter().position(follows).and_then(|place| self.0.remove(place));
        let Stream { first, fetched, .. } =
            found.unwrap_or(Stream { first: block, last: block, fetched: block });
        // The window grows with the stream, so two neighbours by chance cost little.
        let window = (4 * (block - first)).min(WINDOW);
        let start = fetched.max(block + 1);
        let end = if start - block <= window / 2 { block + 1 + window } else { start };
        self.0.truncate(STREAMS - 1);
        self.0.push_front(Stream { first, last: block, fetched: end });
        start..end
    }
}
