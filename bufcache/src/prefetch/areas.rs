//! Guesses that an area of the disk is about to be read in full, though in no order, as when a program
//! goes through the small files of a folder.
//!
//! At an area's first, second and fourth read, the rest of it is guessed. Guessing costs no I/O: each
//! of the three kinds keeps score of how many of its blocks are then read, and is fetched only while
//! enough are.

use std::ops::Range;

use super::observation::Observation;
use crate::policy::BlockId;

/// The areas that are watched at once. About so many fit the room for prefetched blocks.
const AREAS: usize = 12;

/// An area is this part of the read-ahead, and has at most as many blocks as a word has bits.
const AREAS_A_WINDOW: u64 = 8;
const FEWEST_BLOCKS: u64 = 8;

/// The reads of an area at which the rest is guessed.
const TRIGGERS: [u32; 3] = [1, 2, 4];

/// The share of the guessed blocks that must be read, for their kind to be fetched.
const LEAST_SHARE: f32 = 0.5;

/// Looking an area's blocks up takes time. So below this share, only one guess in so many is made.
const HOPELESS_SHARE: f32 = 0.125;
const SAMPLING: u64 = 17;

/// A score remembers about this many guesses, and starts as if so many had been wrong.
const MEMORY: f32 = 32.0;
const DOUBT: f32 = 2.0;

#[derive(Clone, Copy, Default)]
struct Area {
    first: u64,
    reads: u32,
    heard_at: u64,
    /// For each trigger, a bit for each block that was guessed and is yet to be read.
    guessed: [u64; TRIGGERS.len()],
    /// The trigger whose guess was fetched.
    fetched_at: Option<usize>,
}

/// In blocks.
#[derive(Clone, Copy, Default)]
struct Score {
    guessed: f32,
    read: f32,
}

pub(super) struct Areas {
    blocks: u64,
    areas: [Area; AREAS],
    scores: [Score; TRIGGERS.len()],
    now: u64,
}

impl Areas {
    /// `None` if a `window` of so many blocks leaves no room for areas.
    pub(super) fn new(window: u64) -> Option<Self> {
        let blocks = 1 << (window / AREAS_A_WINDOW).min(u64::BITS.into()).checked_ilog2()?;
        let (areas, scores) = Default::default();
        (blocks >= FEWEST_BLOCKS).then_some(Self { blocks, areas, scores, now: 0 })
    }

    /// Learns from a read, and adds the blocks to fetch now. A reader that `is_led` by other guesses or
    /// by read-ahead needs none.
    pub(super) fn observe(
        &mut self,
        read: &Observation<'_>,
        is_led: bool,
        wanted: &mut Vec<BlockId>,
    ) {
        let Range { start, end } = read.blocks;
        // Larger reads gain little.
        if end - start > self.blocks / 4 {
            return;
        }
        let first = start & !(self.blocks - 1);
        let known = self.areas.iter().position(|area| area.reads > 0 && area.first == first);
        let Some(number) = known.or_else(|| (!is_led).then(|| self.open(first))) else { return };

        self.now += 1;
        let area = &mut self.areas[number];
        let bits = ((1 << (end - start)) - 1) << (start - first);
        for (guessed, score) in area.guessed.iter_mut().zip(&mut self.scores) {
            // A block that was fetched, and dropped before its use, has not helped.
            if !(area.fetched_at.is_some() && read.missed) {
                score.read += (*guessed & bits).count_ones() as f32;
            }
            *guessed &= !bits;
        }
        (area.reads, area.heard_at) = (area.reads.saturating_add(1), self.now);
        if let Some(trigger) = TRIGGERS.iter().position(|&reads| reads == area.reads) {
            self.guess(number, trigger, read, wanted);
        }
    }

    fn open(&mut self, first: u64) -> usize {
        let oldest = (0..AREAS).min_by_key(|&number| self.areas[number].heard_at).unwrap_or(0);
        self.areas[oldest] = Area { first, ..Area::default() };
        oldest
    }

    fn guess(
        &mut self,
        number: usize,
        trigger: usize,
        read: &Observation<'_>,
        wanted: &mut Vec<BlockId>,
    ) {
        let (area, score) = (&mut self.areas[number], &mut self.scores[trigger]);
        let size = self.blocks as f32;
        let is_likely = score.read >= LEAST_SHARE * (score.guessed + DOUBT * size);
        if score.read < HOPELESS_SHARE * score.guessed && !self.now.is_multiple_of(SAMPLING) {
            return;
        }
        let (first, end) = (area.first, read.disk.end.min(area.first + self.blocks));
        let rest = (first..end).filter(|block| !read.blocks.contains(block));
        let missing = rest.filter(|&block| !(read.is_cached)(BlockId(block)));
        // What an earlier trigger has fetched is cached by now, but would not be without that.
        let guessed = match area.fetched_at {
            Some(earlier) => area.guessed[earlier],
            None => missing.fold(0, |bits, block| bits | 1 << (block - first)),
        };
        area.guessed[trigger] = guessed;
        score.guessed += guessed.count_ones() as f32;
        if score.guessed > MEMORY * size {
            *score = Score { guessed: 0.75 * score.guessed, read: 0.75 * score.read };
        }
        if is_likely && area.fetched_at.is_none() && read.idle_depth > 0 {
            area.fetched_at = Some(trigger);
            wanted.extend(
                (first..end).filter(|block| guessed >> (block - first) & 1 == 1).map(BlockId),
            );
        }
    }
}
