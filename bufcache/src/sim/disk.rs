//! What lies under a simulated cache: a disk that only counts, perhaps behind an SSD tier.

use std::ops::{Range, RangeInclusive};

use super::Report;
use crate::tier::TierModel;

pub(super) struct Disk {
    tier: Option<TierModel>,
    read: u64,
    written: u64,
}

impl Disk {
    pub(super) fn new(tier: Option<TierModel>) -> Self {
        Self { tier, read: 0, written: 0 }
    }

    /// Reads `blocks`, for a caller that waits if `is_demand`.
    pub(super) fn read(&mut self, blocks: &[u64], is_demand: bool) {
        self.read += blocks.len() as u64;
        if let Some(tier) = &mut self.tier {
            runs(blocks).for_each(|run| tier.read(run, is_demand));
        }
    }

    /// Reads the rest of a block that was written in part.
    pub(super) fn complete(&mut self, block: u64) {
        self.read += 1;
        self.tier.iter_mut().for_each(|tier| tier.complete(block));
    }

    pub(super) fn write(&mut self, blocks: &[u64]) {
        self.written += blocks.len() as u64;
        if let Some(tier) = &mut self.tier {
            tier.write(runs(blocks));
        }
    }

    pub(super) fn discard(&mut self, blocks: RangeInclusive<u64>) {
        if let Some(tier) = &mut self.tier {
            tier.discard(blocks);
        }
    }

    pub(super) fn add_to(&self, report: &mut Report) {
        report.ssd_hits = self.tier.as_ref().map_or(0, TierModel::hits);
        let unasked = self.tier.as_ref().map_or(0, TierModel::fetched_ahead);
        report.disk_reads = self.read - report.ssd_hits + unasked;
        report.write_backs = self.written;
    }
}

fn runs(blocks: &[u64]) -> impl Iterator<Item = Range<u64>> {
    let runs = blocks.chunk_by(|block, next| block.checked_add(1) == Some(*next));
    runs.map(|run| run[0]..run[0].saturating_add(run.len() as u64))
}
