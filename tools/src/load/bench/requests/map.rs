//! fio's random map: which blocks have had their turn.
//!
//! Each level has a bit for every word of the one below, set when that word is full. So the next
//! free block is found in a few steps, however full the map is.

pub(super) struct Map {
    blocks: u64,
    levels: Vec<Vec<u64>>,
}

impl Map {
    pub(super) fn new(blocks: u64) -> Self {
        let (mut levels, mut bits) = (Vec::new(), blocks);
        while levels.is_empty() || bits > 1 {
            let mut words = vec![0; bits.div_ceil(64) as usize];
            if !bits.is_multiple_of(64) {
                words[bits as usize / 64] = u64::MAX << (bits % 64);
            }
            bits = words.len() as u64;
            levels.push(words);
        }
        Self { blocks, levels }
    }

    /// The first free block from `block` on, going round at the end.
    pub(super) fn next_free(&self, block: u64) -> Option<u64> {
        self.search(0, block).or_else(|| self.search(0, 0))
    }

    fn search(&self, level: usize, from: u64) -> Option<u64> {
        let words = self.levels.get(level)?;
        let free = !words.get(from as usize / 64)? >> (from % 64);
        if free != 0 {
            return Some(from + u64::from(free.trailing_zeros()));
        }
        let word = self.search(level + 1, from / 64 + 1)?;
        Some(word * 64 + u64::from(words[word as usize].trailing_ones()))
    }

    /// Takes up to `count` blocks from `first`, until one is taken already, and says how many.
    pub(super) fn take_run(&mut self, first: u64, count: u64) -> u64 {
        (first..first + count).take_while(|&block| self.take(block)).count() as u64
    }

    /// Whether `block` was free.
    pub(super) fn take(&mut self, block: u64) -> bool {
        if block >= self.blocks || self.levels[0][block as usize / 64] & 1 << (block % 64) != 0 {
            return false;
        }
        let mut bit = block;
        for words in &mut self.levels {
            let word = &mut words[bit as usize / 64];
            *word |= 1 << (bit % 64);
            if *word != u64::MAX {
                break;
            }
            bit /= 64;
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_next_free_block_is_found_until_none_is_left() {
        for blocks in [1, 63, 64, 65, 4096, 4097, 9000] {
            let (mut map, mut free) = (Map::new(blocks), BTreeSet::from_iter(0..blocks));
            for turn in 0..blocks {
                let from = turn * turn * 7919 % blocks;
                let expected = *free.range(from..).next().or(free.first()).unwrap();
                assert_eq!(map.next_free(from), Some(expected));
                assert!(map.take(expected) && free.remove(&expected) && !map.take(expected));
            }
            assert_eq!(map.next_free(blocks / 2), None);
        }
    }
}
