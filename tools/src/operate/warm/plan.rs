//! Fits a saved list to the cache that starts, whose block size and capacity may be new.

use std::ops::Range;

use super::format::BlockList;

/// A list that is too long is thinned in stretches of this many blocks, so that runs stay runs.
const STRETCH: u64 = 16;

pub struct Plan {
    list: BlockList,
    block_size: u64,
    /// The blocks of the new size that the list covers.
    listed: u64,
    room: u64,
}

impl Plan {
    pub fn new(list: BlockList, block_size: u64, room: u64) -> Self {
        let listed = rescale(&list, block_size).map(|run| run.end - run.start).sum();
        Self { list, block_size, listed, room }
    }

    pub fn size(&self) -> u64 {
        self.listed.min(self.room)
    }

    /// In rising order. The list does not rank its blocks, so each part of it gets the same share.
    pub fn blocks(&self) -> impl Iterator<Item = u64> {
        let (size, listed) = (u128::from(self.size()), u128::from(self.listed));
        let stretches = rescale(&self.list, self.block_size).flat_map(|run| {
            let starts = run.clone().step_by(STRETCH as usize);
            starts.map(move |start| start..run.end.min(start.saturating_add(STRETCH)))
        });
        let (mut seen, mut taken) = (0, 0);
        let is_taken = move |stretch: &Range<u64>| {
            let length = u128::from(stretch.end - stretch.start);
            seen += length;
            let is_due = taken * listed < seen * size;
            taken += if is_due { length } else { 0 };
            is_due
        };
        stretches.filter(is_taken).flatten().take(self.size() as usize)
    }
}

/// The blocks of `block_size` that hold any of the listed bytes, each once.
fn rescale(list: &BlockList, block_size: u64) -> impl Iterator<Item = Range<u64>> {
    let mut covered = 0;
    list.byte_ranges().map(move |bytes| {
        let run = (bytes.start / block_size).max(covered)..bytes.end.div_ceil(block_size);
        covered = run.end;
        run
    })
}

#[cfg(test)]
mod tests {
    use super::super::format::{Image, encode};
    use super::*;

    fn planned(saved: &[u64], block_size: u64, room: u64) -> Vec<u64> {
        let image = Image { size: (1 << 30) + 512, name: 0, file: 0 };
        let plan =
            Plan::new(BlockList::decode(encode(image, 4096, saved)).unwrap(), block_size, room);
        let blocks: Vec<_> = plan.blocks().collect();
        assert_eq!(blocks.len() as u64, plan.size());
        blocks
    }

    #[test]
    fn another_block_size_covers_the_same_bytes() {
        let saved = [0, 2, 3, 4, 9, 1 << 18];
        assert_eq!(planned(&saved, 4096, 99), saved);
        assert_eq!(planned(&saved, 16384, 99), [0, 1, 2, 1 << 16]);
        assert_eq!(planned(&saved, 2048, 99), [0, 1, 4, 5, 6, 7, 8, 9, 18, 19, 1 << 19]);
    }

    #[test]
    fn a_smaller_cache_gets_an_even_share() {
        let blocks = planned(&(0..4000).collect::<Vec<_>>(), 4096, 1000);
        assert_eq!(blocks.len(), 1000);
        assert!((480..=520).contains(&blocks.partition_point(|&block| block < 2000)));
    }
}
