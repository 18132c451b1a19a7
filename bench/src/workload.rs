//! Sequences of reads that every side of a comparison gets alike.

use std::ops::Range;

use rand::seq::SliceRandom;
use rand_distr::{Distribution, Zipf};

use crate::rig::{BLOCK, seeded};

pub const SCAN_REQUEST: usize = 128 << 10;
const HOT_READS_BETWEEN: usize = 8;

pub type Reads = Vec<Range<usize>>;

pub fn scan(bytes: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    bytes.step_by(SCAN_REQUEST).map(|at| at..at + SCAN_REQUEST)
}

/// Ranks from 1 to `count`, with a skew of 0.9.
pub fn zipf(count: u64) -> impl Iterator<Item = u64> {
    let ranks = Zipf::new(count as f64, 0.9).expect("both are positive");
    ranks.sample_iter(seeded(1)).map(|rank| rank as u64)
}

/// Zipf reads of the bytes before `hot_end`, between which the rest is scanned `scans` times.
pub fn hot_set_with_scans(hot_end: usize, size: usize, scans: usize) -> Reads {
    let mut by_rank: Vec<_> = (0..hot_end).step_by(BLOCK).collect();
    by_rank.shuffle(&mut seeded(2));
    let offsets = zipf(by_rank.len() as u64).map(|rank| by_rank[rank as usize - 1]);
    let mut hot = offsets.map(|at| at..at + BLOCK);

    let mut reads = Reads::new();
    for read in (0..scans).flat_map(|_| scan(hot_end..size)) {
        reads.extend(hot.by_ref().take(HOT_READS_BETWEEN).chain([read]));
    }
    reads
}
