//! The pending changes that cover ranges of blocks: zeroing, discards and bypasses.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::tier::format::{Kind, Position};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct RangeChange {
    end: u64,
    pub(super) kind: Kind,
    pub(super) position: Position,
}

/// The newest such change of each block. The ranges are kept apart, and filed by their start.
#[derive(Default)]
pub(super) struct RangeChanges(BTreeMap<u64, RangeChange>);

impl RangeChanges {
    pub(super) fn get(&self, block: u64) -> Option<RangeChange> {
        self.0.range(..=block).next_back().map(|(_, &change)| change).filter(|it| block < it.end)
    }

    pub(super) fn insert(&mut self, blocks: Range<u64>, kind: Kind, position: Position) {
        if blocks.is_empty() {
            return;
        }
        self.split_at(blocks.start);
        self.split_at(blocks.end);
        self.0.extract_if(blocks.clone(), |_, _| true).for_each(drop);
        self.0.insert(blocks.start, RangeChange { end: blocks.end, kind, position });
    }

    pub(super) fn retire_before(&mut self, end: Position) {
        self.0.retain(|_, change| change.position >= end);
    }

    fn split_at(&mut self, block: u64) {
        if let Some((_, change)) = self.0.range_mut(..block).next_back()
            && change.end > block
        {
            let rest = *change;
            change.end = block;
            self.0.insert(block, rest);
        }
    }
}
