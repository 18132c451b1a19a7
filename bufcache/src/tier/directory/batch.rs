//! What the drain sends to the origin between two of its flushes.

use std::collections::BTreeMap;

use super::log::{Directory, Version};
use crate::policy::DiskId;
use crate::tier::format::{Entry, Kind, Landmark, Position};
use crate::tier::mode::TierMode;

/// The most entries that one batch looks at.
const MOST_ENTRIES: usize = 1 << 16;

/// A disk's oldest pending changes, merged. Carrying out the ranges in order, and then the writes in
/// any order, has the effect of them all.
pub(crate) struct Batch {
    /// It stands for every pending entry before this.
    pub(crate) end: Position,
    pub(crate) ranges: Vec<Entry>,
    /// By block.
    pub(crate) writes: BTreeMap<u64, Version>,
}

impl Batch {
    /// Takes entries before `durable` until it has `most_writes`. `None` if there are none.
    pub(crate) fn next(
        directory: &Directory,
        disk: DiskId,
        mode: TierMode,
        durable: Position,
        most_writes: usize,
    ) -> Option<Self> {
        let mut batch = Self { end: durable, ranges: Vec::new(), writes: BTreeMap::new() };
        let mut taken = 0;
        for version in directory.pending(disk).take_while(|version| version.position < durable) {
            let Version { entry, position, .. } = version;
            let starts_interval = mode == TierMode::Ordered && entry.follows_flush && taken > 0;
            if starts_interval || taken == MOST_ENTRIES || batch.writes.len() == most_writes {
                batch.end = position;
                break;
            }
            taken += 1;

            // An old version may be left out only for one that a power cut cannot take away.
            let is_replaced = |newest| position < newest && newest < durable;
            if !entry.kind.has_data() {
                batch.writes.extract_if(entry.blocks(), |_, _| true).for_each(drop);
                batch.ranges.push(entry);
            } else if mode != TierMode::Back
                || !directory.newest(entry.block).is_some_and(is_replaced)
            {
                batch.writes.insert(entry.block, version);
            }
        }
        (taken > 0).then_some(batch)
    }

    /// Brings a landmark up to date with this batch. `zeros` is the checksum of a block of those.
    pub(crate) fn apply_to(&self, disk: DiskId, landmark: &mut Landmark, zeros: u32) {
        let block = disk.first_block().0 + landmark.block;
        if let Some(version) = self.writes.get(&block) {
            landmark.checksum = Some(version.entry.value);
        } else if let Some(range) = self.ranges.iter().rfind(|it| it.blocks().contains(&block)) {
            landmark.checksum =
                matches!(range.kind, Kind::Zero | Kind::ZeroAllocated).then_some(zeros);
        }
    }
}
