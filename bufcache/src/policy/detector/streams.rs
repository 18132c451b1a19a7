//! The runs that are growing now. Thousands may be interleaved.
//!
//! A stream is filed under the segment of the block that it expects next, so it moves once a
//! segment, and a fast stream does not push slow ones out.

use super::contexts::Habits;
use super::runs::Pass;
use super::segment::{SEGMENT_BLOCKS, hash_segment, set_index};
use crate::policy::access::Run;

/// The consecutive blocks that make a run.
pub(super) const MIN_RUN: u8 = 3;

const SETS: usize = 1024;
const WAYS: usize = 4;

/// A stream that is not yet a run must go on within this many references. Otherwise random
/// references to a small range would sooner or later line up.
const PATIENCE: u32 = 1024;

/// A stream may read its last block again within this many references, as unaligned requests do.
const REPEAT_WINDOW: u32 = 32;

/// Consecutive blocks of one file, read in ascending order.
#[derive(Clone, Copy, Default)]
pub(super) struct Stream {
    pub file: u32,
    /// The latest block, and when it was read.
    pub last: u64,
    pub time: u32,
    /// The blocks so far, saturating. Zero marks a free entry.
    pub length: u8,
    /// What the latest block was found to be.
    pub run: Run,
    pub pass: Pass,
    pub habits: Habits,
}

/// What a reference did to its stream.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    Advanced,
    Repeated,
}

impl Stream {
    #[inline]
    fn idle(&self, now: u32) -> u32 {
        if self.length == 0 { u32::MAX } else { now.wrapping_sub(self.time) }
    }

    #[inline]
    fn expects(&self, file: u32, block: u64, now: u32) -> bool {
        block.checked_sub(1) == Some(self.last)
            && self.file == file
            && (self.length >= MIN_RUN || self.idle(now) <= PATIENCE)
    }

    #[inline]
    fn just_read(&self, file: u32, block: u64, now: u32) -> bool {
        self.last == block && self.file == file && self.idle(now) <= REPEAT_WINDOW
    }
}

pub(super) struct StreamTable {
    streams: Box<[Stream]>,
    /// The stream of the previous reference, which most often goes on.
    latest: usize,
}

impl StreamTable {
    pub fn new() -> Self {
        Self { streams: vec![Stream::default(); SETS * WAYS].into(), latest: 0 }
    }

    /// The stream that `block` belongs to, brought up to date. It may be a new one.
    #[inline]
    pub fn follow(&mut self, file: u32, block: u64, now: u32) -> (&mut Stream, Step) {
        let step = if let Some(index) = self.expecting(file, block, now) {
            self.advance(index, now);
            Step::Advanced
        } else if let Some(index) = self.repeating(file, block, now) {
            self.latest = index;
            Step::Repeated
        } else {
            self.place(Stream { file, last: block, time: now, length: 1, ..Stream::default() });
            Step::Advanced
        };
        (&mut self.streams[self.latest], step)
    }

    /// The stream that `block` continues. An earlier pass may have stopped at the same place, so the
    /// most recent one wins.
    #[inline]
    fn expecting(&self, file: u32, block: u64, now: u32) -> Option<usize> {
        if self.streams[self.latest].expects(file, block, now) {
            return Some(self.latest);
        }
        ways(file, block)
            .filter(|&index| self.streams[index].expects(file, block, now))
            .min_by_key(|&index| self.streams[index].idle(now))
    }

    fn repeating(&self, file: u32, block: u64, now: u32) -> Option<usize> {
        ways(file, block.wrapping_add(1))
            .find(|&index| self.streams[index].just_read(file, block, now))
    }

    #[inline]
    fn advance(&mut self, index: usize, now: u32) {
        let stream = &mut self.streams[index];
        stream.last += 1;
        stream.time = now;
        stream.length = stream.length.saturating_add(1);
        self.latest = index;

        if stream.last % SEGMENT_BLOCKS == SEGMENT_BLOCKS - 1 {
            let moved = std::mem::take(stream);
            self.place(moved);
        }
    }

    /// Files `stream` in place of the one that has been idle longest.
    fn place(&mut self, stream: Stream) {
        let ways = ways(stream.file, stream.last.wrapping_add(1));
        let first = ways.start;
        self.latest =
            ways.max_by_key(|&index| self.streams[index].idle(stream.time)).unwrap_or(first);
        self.streams[self.latest] = stream;
    }
}

/// Where a stream that expects `block` may be.
#[inline]
fn ways(file: u32, block: u64) -> std::ops::Range<usize> {
    let first = set_index(hash_segment(file, block), SETS) * WAYS;
    first..first + WAYS
}
