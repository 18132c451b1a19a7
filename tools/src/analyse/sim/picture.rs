//! A trace seen from afar: a grid of block against time, each cell with its commonest pattern.
//!
//! The grid is drawn from an even, seeded sample of bounded size. The shares count every reference.

use bufcache::policy::{BlockId, Detector, Pattern};
use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::trace::{Blocks, Footprint, Reference};

const COLUMNS: u64 = 420;
const ROWS: u64 = 170;
const MAX_SAMPLES: usize = 1 << 18;

/// The names of the classes, in the order of their numbers.
pub(crate) const CLASSES: [&str; 3] = ["sequential", "looping", "other"];

pub(crate) struct Picture {
    pub(crate) references: u64,
    pub(crate) blocks: u64,
    pub(crate) class_counts: [u64; CLASSES.len()],
    pub(crate) columns: usize,
    /// From the lowest block up. Each covers as many distinct blocks as the next.
    pub(crate) rows: Vec<Row>,
    /// Row by row, the class of each cell that has references.
    pub(crate) cells: Vec<Option<u8>>,
    pub(crate) files: Vec<String>,
}

/// Where a row starts.
pub(crate) struct Row {
    /// An index into [`Picture::files`].
    pub(crate) file: usize,
    pub(crate) block: u64,
}

struct Point {
    time: u64,
    block: u64,
    class: u8,
    /// A sample stays while this is at least the sampler's level, which halves them at each step.
    level: u8,
}

pub(super) struct Sampler {
    detector: Detector,
    rng: Xoshiro256PlusPlus,
    samples: Vec<Point>,
    level: u8,
    time: u64,
    class_counts: [u64; CLASSES.len()],
}

impl Sampler {
    pub(super) fn new() -> Self {
        Self {
            detector: Detector::new(),
            rng: Xoshiro256PlusPlus::seed_from_u64(0),
            samples: Vec::new(),
            level: 0,
            time: 0,
            class_counts: [0; CLASSES.len()],
        }
    }

    pub(super) fn observe(&mut self, reference: &Reference) {
        let class = match self.detector.observe(reference.block, reference.origin).pattern {
            Pattern::Sequential => 0,
            Pattern::Looping => 1,
            _ => 2,
        };
        self.class_counts[usize::from(class)] += 1;

        let level = self.rng.next_u64().leading_zeros() as u8;
        if level >= self.level {
            self.samples.push(Point { time: self.time, block: reference.block.0, class, level });
        }
        if self.samples.len() >= MAX_SAMPLES {
            self.level += 1;
            self.samples.retain(|sample| sample.level >= self.level);
        }
        self.time += 1;
    }

    /// The picture of `trace`, which has been observed to its end and has references.
    pub(super) fn finish(self, footprint: &Footprint, trace: &Blocks) -> Picture {
        let starts = row_starts(footprint);
        let columns = COLUMNS.min(self.time) as usize;
        let mut votes = vec![[0_u32; CLASSES.len()]; starts.len() * columns];
        for sample in &self.samples {
            let row = starts.partition_point(|&start| start <= sample.block) - 1;
            let column = u128::from(sample.time) * columns as u128 / u128::from(self.time);
            votes[row * columns + column as usize][usize::from(sample.class)] += 1;
        }
        let winner = |votes: &[u32; CLASSES.len()]| {
            let (most, class) = votes.iter().zip(0..).max()?;
            (*most > 0).then_some(class)
        };

        let mut files: Vec<String> = Vec::new();
        let mut row_from = |&start: &u64| {
            let (name, block) = trace.locate(BlockId(start));
            if files.last().is_none_or(|last| last != name) {
                files.push(name.to_owned());
            }
            Row { file: files.len() - 1, block }
        };
        Picture {
            references: self.time,
            blocks: footprint.blocks(),
            class_counts: self.class_counts,
            columns,
            rows: starts.iter().map(&mut row_from).collect(),
            cells: votes.iter().map(winner).collect(),
            files,
        }
    }
}

/// The first block of each row.
fn row_starts(footprint: &Footprint) -> Vec<u64> {
    let (blocks, rows) = (footprint.blocks(), ROWS.min(footprint.blocks()));
    let mut starts = Vec::new();
    for (rank, block) in (0..).zip(footprint.in_order()) {
        if rank * rows >= starts.len() as u64 * blocks {
            starts.push(block);
        }
    }
    starts
}
