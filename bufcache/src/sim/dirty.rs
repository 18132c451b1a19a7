//! The dirty blocks of a simulated cache, and the background writer over a disk that takes no time.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeBounds;

use super::disk::Disk;
use crate::policy::STRIPE;
use crate::table::{DirtyRule, SCAN_STEP, surroundings};

/// The 128ths of a block that are in memory.
pub(super) type Pieces = u128;

pub(super) const WHOLE: Pieces = Pieces::MAX;

pub(super) fn pieces([start, end]: [u8; 2]) -> Pieces {
    WHOLE.unbounded_shl(start.into()) & !WHOLE.unbounded_shl(end.into())
}

pub(super) struct Dirty {
    rule: DirtyRule,
    capacity: usize,
    blocks: BTreeMap<u64, Pieces>,
    /// Those that the policy has evicted.
    victims: BTreeSet<u64>,
    /// Where the sweep towards the low watermark goes on.
    sweep: u64,
}

impl Dirty {
    pub(super) fn new(rule: DirtyRule, capacity: usize) -> Self {
        Self { rule, capacity, blocks: BTreeMap::new(), victims: BTreeSet::new(), sweep: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.blocks.len()
    }

    /// What is in memory of `block`, if it is dirty.
    pub(super) fn get(&self, block: u64) -> Option<Pieces> {
        self.blocks.get(&block).copied()
    }

    pub(super) fn set(&mut self, block: u64, pieces: Pieces) {
        self.blocks.insert(block, pieces);
        self.victims.remove(&block);
    }

    pub(super) fn evict(&mut self, block: u64) {
        if self.blocks.contains_key(&block) {
            self.victims.insert(block);
        }
    }

    pub(super) fn discard(&mut self, blocks: impl RangeBounds<u64>) {
        for block in self.within(blocks) {
            self.remove(block);
        }
    }

    /// Writes the dirty ones of `blocks`, and returns their number.
    pub(super) fn flush(&mut self, blocks: impl RangeBounds<u64>, disk: &mut Disk) -> u64 {
        let blocks = self.within(blocks);
        self.write(&blocks, disk);
        blocks.len() as u64
    }

    /// Does what the background writer would now.
    pub(super) fn write_back(&mut self, disk: &mut Disk) {
        if self.victims.len() > self.rule.gathered_victims() {
            let mut blocks: Vec<_> = self.victims.iter().flat_map(|&it| self.cluster(it)).collect();
            blocks.sort_unstable();
            blocks.dedup();
            blocks.extend(surroundings(&blocks).into_iter().flat_map(|range| self.within(range)));
            blocks.sort_unstable();
            blocks.dedup();
            self.write(&blocks, disk);
        }
        let [low, high, _] =
            self.rule.percent.map(|share| self.capacity * usize::from(share) / 100);
        if self.len() > high {
            while self.len() > low {
                let next = self.blocks.range(self.sweep..).take(SCAN_STEP);
                let blocks: Vec<_> = next.map(|(&block, _)| block).collect();
                self.sweep = blocks.get(SCAN_STEP - 1).map_or(0, |last| last.wrapping_add(1));
                self.write(&blocks, disk);
            }
        }
    }

    /// A victim, with the dirty neighbours in its stripe.
    fn cluster(&self, victim: u64) -> impl Iterator<Item = u64> {
        let (first, is_dirty) = (victim - victim % STRIPE, |it: &u64| self.blocks.contains_key(it));
        let before = (first..victim).rev().take_while(is_dirty);
        before.chain((victim..=first + (STRIPE - 1)).take_while(is_dirty))
    }

    fn within(&self, blocks: impl RangeBounds<u64>) -> Vec<u64> {
        self.blocks.range(blocks).map(|(&block, _)| block).collect()
    }

    fn remove(&mut self, block: u64) -> Option<Pieces> {
        self.victims.remove(&block);
        self.blocks.remove(&block)
    }

    /// The rest of a block that is in pieces is read first.
    fn write(&mut self, blocks: &[u64], disk: &mut Disk) {
        for &block in blocks {
            if self.remove(block) != Some(WHOLE) {
                disk.complete(block);
            }
        }
        disk.write(blocks);
    }
}
