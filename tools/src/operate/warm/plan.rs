//! Fits a saved list to the cache that starts, whose block size and capacity may be new.
//!
//! The blocks of the last start come first, in their order, and then the others that were cached.
//! If not all fit, the start gets the room that the cached blocks leave, or a third if that is more.

use std::ops::Range;

use super::format::BlockList;
use super::start::{Runs, first_uses};

/// A list that is too long is thinned in stretches of this many blocks, so that runs stay runs.
const STRETCH: u64 = 16;

pub struct Plan<'l> {
    list: &'l BlockList,
    block_size: u64,
    room: u64,
    /// The runs of the start, of which the first `preloaded` have room.
    start: Vec<Range<u64>>,
    preloaded: usize,
    /// The blocks of those runs.
    early: Runs,
    /// How many other blocks were cached.
    others: u64,
}

impl<'l> Plan<'l> {
    pub fn new(list: &'l BlockList, block_size: u64, room: u64) -> Self {
        let start = first_uses(list.start(), block_size);
        let early = Runs::default();
        let mut plan = Self { list, block_size, room, start, preloaded: 0, early, others: 0 };
        let cached = count(plan.other_runs());
        plan.preload_start(u64::MAX);
        if count(plan.start.iter().cloned()) + plan.others > room {
            plan.preload_start(room.saturating_sub(cached).max(room / 3));
        }
        plan
    }

    /// Takes as many runs of the start as have at most `blocks` between them.
    fn preload_start(&mut self, mut blocks: u64) {
        (self.preloaded, self.early) = (0, Runs::default());
        while let Some(run) = self.start.get(self.preloaded)
            && let Some(left) = blocks.checked_sub(run.end - run.start)
        {
            self.early.insert(run.clone());
            (self.preloaded, blocks) = (self.preloaded + 1, left);
        }
        self.others = count(self.other_runs());
    }

    /// How many blocks are preloaded in all.
    pub fn size(&self) -> u64 {
        self.room.min(count(self.start().0.iter().cloned()) + self.others)
    }

    /// The runs of the start that are preloaded, and those for which there is no room.
    pub fn start(&self) -> (&[Range<u64>], &[Range<u64>]) {
        self.start.split_at(self.preloaded)
    }

    /// What is preloaded after the start, in rising order. The list does not rank its blocks, so
    /// each part of it gets the same share.
    pub fn other_blocks(&self) -> impl Iterator<Item = u64> {
        let size = self.size() - count(self.start().0.iter().cloned());
        let stretches = self.other_runs().flat_map(|run| {
            let starts = run.clone().step_by(STRETCH as usize);
            starts.map(move |start| start..run.end.min(start.saturating_add(STRETCH)))
        });
        let (mut seen, mut taken) = (0, 0);
        let is_taken = move |stretch: &Range<u64>| {
            let length = u128::from(stretch.end - stretch.start);
            seen += length;
            let is_due = taken * u128::from(self.others) < seen * u128::from(size);
            taken += if is_due { length } else { 0 };
            is_due
        };
        stretches.filter(is_taken).flatten().take(size as usize)
    }

    /// The blocks of the new size that hold any cached byte and do not come early, each once.
    fn other_runs(&self) -> impl Iterator<Item = Range<u64>> {
        let mut covered = 0;
        self.list.cached().flat_map(move |bytes| {
            let start = (bytes.start / self.block_size).max(covered);
            covered = bytes.end.div_ceil(self.block_size);
            self.early.missing(start..covered)
        })
    }
}

fn count(runs: impl Iterator<Item = Range<u64>>) -> u64 {
    runs.map(|run| run.end - run.start).sum()
}

#[cfg(test)]
mod tests {
    use super::super::format::Image;
    use super::*;

    fn planned(cached: &[u64], start: &[Range<u64>], block_size: u64, room: u64) -> Vec<u64> {
        let image = Image { size: (1 << 30) + 512, name: 0, file: 0 };
        let list = BlockList::new("", image, 4096, cached, start);
        let plan = Plan::new(&list, block_size, room);
        let start = plan.start().0.iter().cloned().flatten();
        let blocks: Vec<_> = start.chain(plan.other_blocks()).collect();
        assert_eq!(blocks.len() as u64, plan.size());
        blocks
    }

    #[test]
    fn another_block_size_covers_the_same_bytes() {
        let saved = [0, 2, 3, 4, 9, 1 << 18];
        assert_eq!(planned(&saved, &[], 4096, 99), saved);
        assert_eq!(planned(&saved, &[9..10, 8..9], 16384, 99), [2, 0, 1, 1 << 16]);
        assert_eq!(planned(&saved, &[], 2048, 99), [0, 1, 4, 5, 6, 7, 8, 9, 18, 19, 1 << 19]);
    }

    #[test]
    fn a_smaller_cache_gets_an_even_share() {
        let blocks = planned(&(0..4000).collect::<Vec<_>>(), &[], 4096, 1000);
        assert_eq!(blocks.len(), 1000);
        assert!((480..=520).contains(&blocks.partition_point(|&block| block < 2000)));
    }

    #[test]
    fn the_start_comes_first_and_takes_a_third_of_a_cache_that_was_full() {
        let (cached, start) = ([1, 2, 3, 4, 5, 6], [30..31, 4..5, 20..22]);
        assert_eq!(planned(&cached, &start, 4096, 9), [30, 4, 20, 21, 1, 2, 3, 5, 6]);
        assert_eq!(planned(&cached, &start, 4096, 6), [30, 4, 1, 2, 3, 5]);
    }
}
