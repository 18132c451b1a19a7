//! Tells sequential, looping and other references apart, in the style of RACE (Zhu and Jiang, IEEE
//! Transactions on Computers, 2008).
//!
//! The detector sees every reference once, before blocks are spread over shards. It follows the
//! runs that are growing now ([`streams`]), remembers the runs that were read before ([`runs`], the
//! paper's file table), and keeps the habits of each program context ([`contexts`]). All three
//! tables have a fixed size, about 2 MiB together for caches of up to half a million blocks, and a
//! reference costs O(1).
//!
//! Times are 32 bits and wrap. An entry that lies untouched for 2^32 references can so suggest a
//! wrong period, once, which costs hits at worst.

mod contexts;
mod runs;
mod segment;
mod streams;
#[cfg(test)]
mod tests;

use std::fmt;

use super::access::Run;
use super::{BlockId, Hint, Origin, Pattern};
use contexts::ContextTable;
use runs::FileTable;
use streams::{MIN_RUN, Step, Stream, StreamTable};

/// Finds the [`Pattern`] of each reference in a sequence.
///
/// ```
/// use bufcache::policy::{BlockId, Detector, Origin, Pattern};
///
/// let mut detector = Detector::new();
/// let mut read = |block| detector.observe(BlockId(block), Origin::default());
///
/// let first_pass: Vec<_> = (0..500).map(&mut read).collect();
/// assert_eq!(first_pass[499].pattern, Pattern::Sequential);
///
/// let again = read(0);
/// assert_eq!((again.pattern, again.period), (Pattern::Looping, 500));
/// ```
pub struct Detector {
    now: u32,
    streams: StreamTable,
    files: FileTable,
    contexts: ContextTable,
}

impl Detector {
    /// A detector that has seen nothing.
    pub fn new() -> Self {
        Self::for_cache(0)
    }

    /// A detector that also remembers enough runs for a very large cache, of `capacity` blocks.
    pub(crate) fn for_cache(capacity: u64) -> Self {
        Self {
            now: 0,
            streams: StreamTable::new(),
            files: FileTable::new(capacity),
            contexts: ContextTable::new(),
        }
    }

    /// Takes the next reference, and says what is known about it.
    pub fn observe(&mut self, block: BlockId, origin: Origin) -> Hint {
        self.now = self.now.wrapping_add(1);
        let (stream, step) = self.streams.follow(origin.file, block.0, self.now);
        if step == Step::Advanced {
            stream.run = trace_run(&mut self.files, stream);
        }

        // With no stack or process to go by, the stream is its own context.
        let habits = match origin.context {
            0 => &mut stream.habits,
            context => self.contexts.habits_of(context),
        };
        let period = stream.pass.period();
        if step == Step::Advanced {
            habits.count(stream.run, period);
        }
        let (pattern, period) = match stream.run {
            Run::Known => (Pattern::Looping, period),
            run => habits.predict(run),
        };
        Hint { origin, pattern, period, run: stream.run }
    }
}

impl Default for Detector {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Detector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Detector").finish_non_exhaustive()
    }
}

/// Enters the stream's latest block in the file table, if it is part of a run.
#[inline]
fn trace_run(files: &mut FileTable, stream: &mut Stream) -> Run {
    let Stream { file, last: block, time: now, length, .. } = *stream;

    // Where a file or a known run starts, there is no need to wait for a third block.
    let is_run = match length {
        1 => starts_file(file, block) || files.starts_run(file, block, now),
        MIN_RUN.. => true,
        _ => stream.run != Run::None,
    };
    if !is_run {
        return Run::None;
    }

    if stream.run == Run::None {
        for back in (1..length).rev() {
            let (block, time) = (block - u64::from(back), now.wrapping_sub(back.into()));
            files.read(&mut stream.pass, file, block, time);
        }
    }
    if files.read(&mut stream.pass, file, block, now) { Run::Known } else { Run::Fresh }
}

/// Files that share one cache have block numbers far apart, each from a round number. Knowing
/// their starts finds loops over files that are too small to make a run.
#[inline]
fn starts_file(file: u32, block: u64) -> bool {
    file != 0 && block.trailing_zeros() >= u32::BITS
}
