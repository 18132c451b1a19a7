//! The distinct blocks of a trace.

use std::ops::RangeInclusive;

use bufcache::policy::BlockId;
use foldhash::HashMap;

const WORD_BITS: u64 = u64::BITS as u64;

/// A set of blocks, in which neighbours cost a bit each.
#[derive(Default)]
pub(crate) struct Footprint {
    words: HashMap<u64, u64>,
    blocks: u64,
}

impl Footprint {
    #[inline]
    pub(crate) fn insert(&mut self, BlockId(block): BlockId) {
        let (word, bit) = (self.words.entry(block / WORD_BITS).or_default(), block % WORD_BITS);
        self.blocks += !*word >> bit & 1;
        *word |= 1 << bit;
    }

    pub(crate) fn blocks(&self) -> u64 {
        self.blocks
    }

    /// The runs of consecutive blocks, in rising order.
    pub(crate) fn runs(&self) -> Vec<RangeInclusive<u64>> {
        let mut runs: Vec<RangeInclusive<u64>> = Vec::new();
        for block in self.in_order() {
            match runs.last_mut() {
                Some(run) if run.end() + 1 == block => *run = *run.start()..=block,
                _ => runs.push(block..=block),
            }
        }
        runs
    }

    pub(crate) fn in_order(&self) -> impl Iterator<Item = u64> {
        let mut words: Vec<_> = self.words.iter().map(|(&index, &word)| (index, word)).collect();
        words.sort_unstable();
        words.into_iter().flat_map(|(index, word)| {
            let without_lowest = |word: &u64| Some(word & (word - 1)).filter(|&rest| rest != 0);
            std::iter::successors(Some(word), without_lowest)
                .map(move |word| index * WORD_BITS + u64::from(word.trailing_zeros()))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_block_counts_once_and_neighbours_form_runs() {
        let mut footprint = Footprint::default();
        for block in [u64::MAX, 64, 63, 5, 64, 65, 0] {
            footprint.insert(BlockId(block));
        }
        assert_eq!(footprint.blocks(), 6);
        assert_eq!(footprint.runs(), [0..=0, 5..=5, 63..=65, u64::MAX..=u64::MAX]);
    }
}
