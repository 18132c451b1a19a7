//! A count-min sketch of four-bit counters: how often a block was referred to lately, or a little more.

use crate::policy::BlockId;

/// The four counters of a block lie in one group of this many words, to share a cache line or two.
const GROUP: usize = 8;
const MOST: u64 = 15;
/// A sketch starts no larger than this, so a huge cache that stays empty is cheap.
const FIRST_WORDS: u32 = 1 << 20;

/// What a sketch knows a block by.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Fingerprint(u32);

impl From<BlockId> for Fingerprint {
    #[inline]
    fn from(block: BlockId) -> Self {
        Self((super::hash(block) >> 32) as u32)
    }
}

/// Sixteen counters for each block of the cache.
#[derive(Debug)]
pub(crate) struct Sketch {
    words: Vec<u64>,
}

impl Sketch {
    pub fn new(capacity: u32) -> Self {
        Self { words: vec![0; (capacity.min(FIRST_WORDS) as usize).next_power_of_two().max(GROUP)] }
    }

    /// Grows, if it must, to serve `blocks`. Estimates stay as they are.
    #[inline]
    pub fn fit(&mut self, blocks: u32) {
        if self.words.len() < blocks as usize {
            self.words.extend_from_within(..);
        }
    }

    #[inline]
    pub fn prefetch(&self, block: Fingerprint) {
        let counters = self.counters(block);
        crate::cpu::prefetch(&self.words[counters[0].0]);
        crate::cpu::prefetch(&self.words[counters[3].0]);
    }

    #[inline]
    pub fn estimate(&self, block: Fingerprint) -> u64 {
        let counts = self.counters(block).map(|(word, shift)| self.words[word] >> shift & MOST);
        counts.into_iter().fold(MOST, u64::min)
    }

    #[inline]
    pub fn increment(&mut self, block: Fingerprint) {
        for (word, shift) in self.counters(block) {
            let word = &mut self.words[word];
            *word += u64::from(*word >> shift & MOST != MOST) << shift;
        }
    }

    /// Halves every count, so that old references fade.
    pub fn halve(&mut self) {
        for word in &mut self.words {
            *word = *word >> 1 & 0x7777_7777_7777_7777;
        }
    }

    /// The word and the shift of each of the block's counters.
    #[inline]
    fn counters(&self, Fingerprint(hash): Fingerprint) -> [(usize, usize); 4] {
        let group = (hash as usize).wrapping_mul(GROUP) & (self.words.len() - 1);
        let choices = (u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 44) as usize;
        std::array::from_fn(|row| {
            let choice = choices >> (5 * row);
            (group + 2 * row + (choice & 1), (choice >> 1 & 15) * 4)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn estimates_are_mostly_exact_never_low_and_survive_growth_and_halving() {
        let mut sketch = Sketch::new(1000);
        let blocks = || (0..1000).map(|block| (Fingerprint::from(BlockId(block)), block % 20));
        for (block, count) in blocks() {
            (0..count).for_each(|_| sketch.increment(block));
        }
        sketch.fit(2000);
        sketch.halve();
        let excess =
            |(block, count): (_, u64)| sketch.estimate(block).checked_sub(count.min(MOST) / 2);
        assert!(blocks().all(|block| excess(block).is_some()));
        assert!(blocks().filter(|&block| excess(block) == Some(0)).count() > 980);
    }
}
