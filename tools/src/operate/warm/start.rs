//! The order in which a disk is read after it has been opened: its *start*.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::format::MOST_START_RUNS;

/// The first reads of a disk, in bytes. Once it is full, a read costs it no lock.
#[derive(Default)]
pub(super) struct StartLog {
    reads: Mutex<Vec<Range<u64>>>,
    is_full: AtomicBool,
}

impl StartLog {
    #[inline]
    pub(super) fn note(&self, bytes: &Range<u64>) {
        if !self.is_full.load(Relaxed) {
            let mut reads = self.reads.lock();
            match reads.len() {
                MOST_START_RUNS.. => self.is_full.store(true, Relaxed),
                _ => reads.push(bytes.clone()),
            }
        }
    }

    pub(super) fn reads(&self) -> Vec<Range<u64>> {
        self.reads.lock().clone()
    }

    pub(super) fn len(&self) -> usize {
        self.reads.lock().len()
    }
}

/// The blocks that `reads` of bytes touch, in order, and each only the first time.
pub(super) fn first_uses(
    reads: impl IntoIterator<Item = Range<u64>>,
    block_size: u64,
) -> Vec<Range<u64>> {
    let (mut seen, mut runs) = (Runs::default(), Vec::new());
    for bytes in reads.into_iter().filter(|bytes| !bytes.is_empty()) {
        let blocks = bytes.start / block_size..bytes.end.div_ceil(block_size);
        runs.extend(seen.missing(blocks.clone()));
        seen.insert(blocks);
    }
    runs
}

/// A set of blocks, as runs that do not touch.
#[derive(Default)]
pub(super) struct Runs {
    start_by_end: BTreeMap<u64, u64>,
}

impl Runs {
    pub(super) fn insert(&mut self, mut run: Range<u64>) {
        while let Some((&end, &start)) = self.start_by_end.range(run.start..).next()
            && start <= run.end
        {
            self.start_by_end.remove(&end);
            run = run.start.min(start)..run.end.max(end);
        }
        self.start_by_end.insert(run.end, run.start);
    }

    /// The parts of `run` that are not in the set.
    pub(super) fn missing(&self, run: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let held = self.start_by_end.range(run.start..).map(|(&end, &start)| start..end);
        let held = held.take_while(move |held| held.start < run.end);
        let gaps = held
            .chain(std::iter::once(run.end..run.end))
            .scan(run.start, |from, held| Some(std::mem::replace(from, held.end)..held.start));
        gaps.filter(|gap| !gap.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_start_names_each_block_once_in_the_order_of_first_use() {
        let reads = [50..61, 0..10, 55..58, 30..30, 5..95, 90..100, 100..101];
        assert_eq!(first_uses(reads, 10), [5..7, 0..1, 1..5, 7..10, 10..11]);
    }
}
