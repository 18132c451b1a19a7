//! Finds sequential streams among interleaved reads, and says how far to read ahead of each.
//!
//! It hears only of reads that were not plain hits, so a stream may have gaps where blocks were
//! resident. Its requests may also arrive a little out of order, from a queue or several threads.

use std::ops::Range;

/// Streams that are followed at once. A read that continues none starts one in place of the oldest.
const STREAMS: usize = 64;

/// A stream that was silent for this many reads no longer shares the budget or resists replacement.
const SILENCE: u64 = 512;

/// The fewest and the most blocks that a stream may need to have read before it is trusted.
const PROOF: Range<u64> = 4..4096;

/// Blocks whose fate is awaited before the proof is adjusted.
const VERDICT_BLOCKS: u64 = 256;

/// Limits on prefetching.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ReadAheadLimits {
    /// How many blocks ahead of one stream.
    pub(crate) window: u64,
    /// How many unused blocks in all.
    pub(crate) budget: u64,
    /// The bytes of the history, if prefetching is learned.
    pub(crate) history: Option<u64>,
    /// Whether those are taken at once.
    pub(crate) is_preallocated: bool,
}

#[derive(Clone, Copy, Default)]
struct Stream {
    /// The block after the last that was asked for.
    next: u64,
    /// The block after the last that was read ahead.
    ahead: u64,
    /// Blocks read, less blocks skipped.
    run: u64,
    is_confirmed: bool,
    heard_at: u64,
}

impl Stream {
    fn continues_with(&self, read: &Range<u64>) -> bool {
        let slack = if self.is_confirmed { (4 * (read.end - read.start)).max(8) } else { 0 };
        // A read that is not aligned begins in the block where the last one ended.
        let earliest = self.next.saturating_sub(slack + 1);
        self.run > 0 && (earliest..=self.ahead + slack).contains(&read.start)
    }
}

pub(super) struct Streams {
    limits: ReadAheadLimits,
    streams: [Stream; STREAMS],
    now: u64,
    followed_at: u64,
    /// The run that earns read-ahead. It rises while read-ahead is wasted.
    proof: u64,
    /// The totals of used and wasted blocks at the last verdict.
    judged: (u64, u64),
}

impl Streams {
    pub(super) fn new(limits: ReadAheadLimits) -> Self {
        let streams = [Stream::default(); STREAMS];
        Self { limits, streams, now: SILENCE, followed_at: 0, proof: PROOF.start, judged: (0, 0) }
    }

    /// Notes a read, of which the device had to supply some if `missed`, and returns the blocks to
    /// read ahead, often none.
    pub(super) fn observe(&mut self, read: Range<u64>, missed: bool) -> Range<u64> {
        self.now += 1;
        let Some(number) = self.streams.iter().position(|stream| stream.continues_with(&read))
        else {
            self.start(&read);
            return 0..0;
        };

        let stream = &mut self.streams[number];
        let skipped = read.start.saturating_sub(stream.next);
        stream.run =
            (stream.run + read.end - read.start).saturating_sub(skipped).clamp(1, 4 * PROOF.end);
        stream.is_confirmed |= read.end > stream.next;
        stream.heard_at = self.now;
        if read.end <= stream.next {
            return 0..0;
        }
        // A miss among the blocks that were read ahead means that those were dropped.
        stream.ahead = if missed { read.end } else { stream.ahead.max(read.end) };
        stream.next = read.end;
        if stream.run < self.proof { 0..0 } else { self.top_up(number) }
    }

    /// Whether the latest read belongs to a stream that is being read ahead.
    pub(super) fn is_following(&self) -> bool {
        self.followed_at == self.now
    }

    /// Reads ahead in steps of half a window, so that the requests are long and one is always out.
    fn top_up(&mut self, number: usize) -> Range<u64> {
        self.followed_at = self.now;
        let is_rival = |stream: &&Stream| self.is_live(stream) && stream.run >= self.proof;
        let share = self.limits.budget / self.streams.iter().filter(is_rival).count().max(1) as u64;
        let stream = &mut self.streams[number];
        let window = (2 * stream.run).min(self.limits.window).min(share).max(1);
        if stream.ahead - stream.next > window / 2 {
            return 0..0;
        }
        let start = std::mem::replace(&mut stream.ahead, stream.next + window);
        start..stream.ahead
    }

    fn is_live(&self, stream: &Stream) -> bool {
        stream.is_confirmed && self.now - stream.heard_at < SILENCE
    }

    fn start(&mut self, read: &Range<u64>) {
        let worth = |number: &usize| {
            let stream = &self.streams[*number];
            stream.heard_at + if stream.is_confirmed { SILENCE } else { 0 }
        };
        let oldest = (0..STREAMS).min_by_key(worth).unwrap_or(0);
        self.streams[oldest] = Stream {
            next: read.end,
            ahead: read.end,
            run: read.end - read.start,
            is_confirmed: false,
            heard_at: self.now,
        };
    }

    /// Takes the running totals of blocks that were read ahead and then used, or dropped unused.
    pub(super) fn judge(&mut self, used: u64, wasted: u64) {
        let (new_used, new_wasted) = (used - self.judged.0, wasted.saturating_sub(self.judged.1));
        if new_used + new_wasted < VERDICT_BLOCKS {
            return;
        }
        self.judged = (used, wasted);
        if 3 * new_wasted > new_used {
            self.proof = (2 * self.proof).min(PROOF.end);
        } else if 16 * new_wasted < new_used {
            self.proof = (self.proof - self.proof / 4).max(PROOF.start);
        }
    }
}
