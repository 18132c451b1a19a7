//! A trace's reuse distances: for each reference, how many distinct blocks were used since the last
//! one to its block, that block included. An LRU cache hits exactly the distances up to its size.
//!
//! Of a large footprint only a share of the blocks is followed, as in SHARDS (Waldspurger et al.,
//! FAST 2015), so memory has a bound.

use std::hash::BuildHasher;

use anyhow::Result;
use bufcache::sim::Event;
use foldhash::HashMap;
use foldhash::quality::FixedState;

use super::survey::Survey;

/// About the most blocks that are followed.
const MOST_BLOCKS: u64 = 1 << 20;

pub(crate) struct Reuse {
    /// One block in this many was followed, so shorter distances are not told apart.
    pub(crate) least: u64,
    /// The references with a distance of up to `least`, up to twice that, and so on.
    pub(crate) counts: Vec<u64>,
    /// The references to a block that was never used, or dropped since.
    pub(crate) first_uses: u64,
}

impl Reuse {
    pub(super) fn of(survey: &Survey) -> Result<Self> {
        let least = survey.footprint.div_ceil(MOST_BLOCKS).next_power_of_two();
        let is_followed = |block: u64| FixedState::with_seed(0).hash_one(block) & (least - 1) == 0;
        let mut reuse = Self { least, counts: Vec::new(), first_uses: 0 };
        let (mut stack, mut references) = (Stack::default(), 0);
        survey.spool.for_each_batch(|events| {
            for event in events {
                match *event {
                    Event::Reference(reference) => {
                        references += 1;
                        if is_followed(reference.block.0) {
                            let distance = stack.refer(reference.block.0);
                            reuse.count(distance, u64::from(references > survey.warmup));
                        }
                    }
                    Event::Discard { first, .. } => _ = stack.remove(first.0),
                    _ => {}
                }
            }
        })?;
        Ok(reuse)
    }

    fn count(&mut self, distance: Option<usize>, weight: u64) {
        let Some(distance) = distance else { return self.first_uses += weight };
        let bar = distance.next_power_of_two().ilog2() as usize;
        self.counts.resize(self.counts.len().max(bar + 1), 0);
        self.counts[bar] += weight;
    }
}

/// LRU's stack. Each block has the time of its last use, and a Fenwick tree counts those times.
#[derive(Default)]
struct Stack {
    times: HashMap<u64, usize>,
    tree: Vec<i32>,
    now: usize,
}

impl Stack {
    /// Moves `block` to the top, and returns how deep it was, from 1.
    fn refer(&mut self, block: u64) -> Option<usize> {
        let depth = self.remove(block);
        if self.now + 1 >= self.tree.len() {
            self.renumber();
        }
        self.push(block);
        depth
    }

    fn push(&mut self, block: u64) {
        self.now += 1;
        self.times.insert(block, self.now);
        self.add(self.now, 1);
    }

    fn remove(&mut self, block: u64) -> Option<usize> {
        let time = self.times.remove(&block)?;
        self.add(time, -1);
        let nodes =
            std::iter::successors(Some(time), |&at| Some(at & (at - 1)).filter(|&at| at > 0));
        let older: i32 = nodes.map(|at| self.tree[at]).sum();
        Some(self.times.len() - older as usize + 1)
    }

    fn add(&mut self, mut at: usize, change: i32) {
        while let Some(node) = self.tree.get_mut(at) {
            *node += change;
            at += 1 << at.trailing_zeros();
        }
    }

    /// Closes the gaps between the times, and leaves room for three times as many more.
    fn renumber(&mut self) {
        let mut blocks: Vec<_> = self.times.drain().map(|(block, time)| (time, block)).collect();
        blocks.sort_unstable();
        (self.tree, self.now) = (vec![0; 4 * blocks.len() + 1024], 0);
        blocks.into_iter().for_each(|(_, block)| self.push(block));
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn depths_are_those_in_a_plain_list() {
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut stack, mut list) = (Stack::default(), Vec::new());
        for _ in 0..10_000 {
            let block = random.random_range(0..200);
            let depth = list.iter().position(|&other| other == block).map(|at| at + 1);
            list.retain(|&other| other != block);
            if random.random_bool(0.1) {
                assert_eq!(stack.remove(block), depth);
            } else {
                assert_eq!(stack.refer(block), depth);
                list.insert(0, block);
            }
        }
    }
}
