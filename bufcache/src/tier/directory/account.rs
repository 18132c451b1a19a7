//! What the log holds for one disk.

use std::collections::BTreeMap;

use super::ranges::RangeChanges;
use super::scans::Scans;
use crate::tier::format::{Layout, Position};

/// A sequential run is a scan beyond this, or beyond a sixteenth of a smaller tier.
const SCAN_BYTES: u64 = 4 << 20;

/// What a disk may count on, and what it may not exceed, in live blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Quota {
    pub(crate) reserved: u64,
    pub(crate) ceiling: Option<u64>,
}

pub(super) struct Account {
    pub(super) live: u64,
    pub(super) pending: u64,
    /// The segments that its pending entries *pin*, by sequence number, with how many each has.
    pub(super) pinned: BTreeMap<u64, u32>,
    /// None of its entries before this is pending.
    pub(super) drained: Position,
    pub(super) ranges: RangeChanges,
    pub(super) scans: Scans,
    pub(super) quota: Quota,
    /// The slot where the search for a block to evict goes on, when it is at its ceiling.
    pub(super) hand: u32,
}

impl Account {
    pub(super) fn new(layout: Layout) -> Self {
        let slots = layout.slots();
        Self {
            live: 0,
            pending: 0,
            pinned: BTreeMap::new(),
            drained: 0,
            ranges: RangeChanges::default(),
            scans: Scans::new(layout.blocks_in(SCAN_BYTES).min(slots / 16), slots / 2),
            quota: Quota::default(),
            hand: 0,
        }
    }

    pub(super) fn is_at_ceiling(&self) -> bool {
        self.quota.ceiling.is_some_and(|ceiling| self.live >= ceiling)
    }
}
