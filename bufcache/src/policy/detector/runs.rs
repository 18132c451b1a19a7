//! The file table: the runs that were read before, when, and with what period.
//!
//! A run is stored in pieces, one for each segment that it crosses, so that any block finds its
//! run by one hash lookup. A pass over a known run moves its blocks, one by one, from the old piece
//! to a new one. Runs that overlap, grow, or are entered in the middle so need no special case,
//! and each part keeps its own period.

use super::segment::{SEGMENT_BLOCKS, hash_segment, set_index};

const WAYS: usize = 8;

/// The least and most sets, which hold 4 and 67 million blocks of long runs.
const SETS: (u64, u64) = (1 << 14, 1 << 18);

/// The blocks of one segment that were last read by the same pass.
#[derive(Clone, Copy, Default)]
struct Piece {
    /// Names the file and the segment, with [`HEAD`] in the lowest bit.
    tag: u32,
    /// One bit for each block. With none, the entry is free.
    blocks: u32,
    /// When the first block was read.
    time: u32,
    /// The exponential average of the times between passes. Zero after the first pass.
    period: u32,
}

/// Set in a tag if the piece's first block is the first of its run.
const HEAD: u32 = 1;

impl Piece {
    #[inline]
    fn holds(&self, place: Place) -> bool {
        self.tag & !HEAD == place.tag && self.blocks & place.bit != 0
    }
}

/// Where a block is filed.
#[derive(Clone, Copy)]
struct Place {
    set: usize,
    tag: u32,
    bit: u32,
}

impl Place {
    #[inline]
    fn of(file: u32, block: u64, sets: usize) -> Self {
        let hash = hash_segment(file, block);
        let tag = ((hash ^ (hash >> 31)) as u32) << 1;
        Self { set: set_index(hash, sets), tag, bit: 1 << (block % SEGMENT_BLOCKS) }
    }
}

/// A stream's way through the table.
#[derive(Clone, Copy, Default)]
pub(super) struct Pass {
    /// The way of the piece that the pass is filling, once it has one.
    filling: Option<u8>,
    /// The time of the piece that the previous block came from.
    source_time: u32,
    period: u32,
}

impl Pass {
    /// The period of the run at the latest block, or zero if that block was fresh.
    #[inline]
    pub fn period(&self) -> u32 {
        self.period
    }

    /// Takes the period from a piece, once, when the pass enters it.
    #[inline]
    fn come_from(&mut self, source: &Piece, now: u32) {
        if self.period != 0 && self.source_time == source.time {
            return;
        }
        let interval = now.wrapping_sub(source.time).max(1);
        self.source_time = source.time;
        self.period = if source.period == 0 { interval } else { source.period.midpoint(interval) };
    }
}

pub(super) struct FileTable {
    sets: Box<[[Piece; WAYS]]>,
}

impl FileTable {
    /// A table with a set for each segment that a cache of `capacity` blocks holds.
    pub fn new(capacity: u64) -> Self {
        let sets = (capacity / SEGMENT_BLOCKS).clamp(SETS.0, SETS.1);
        Self { sets: vec![[Piece::default(); WAYS]; sets as usize].into() }
    }

    /// Whether a known run starts at `block`, and went on the last time that `block` was read.
    #[inline]
    pub fn starts_run(&self, file: u32, block: u64, now: u32) -> bool {
        let age = |piece: &Piece| now.wrapping_sub(piece.time);
        self.find(file, block).is_some_and(|head| {
            head.tag & HEAD != 0
                && u64::from(head.blocks.trailing_zeros()) == block % SEGMENT_BLOCKS
                && self.find(file, block.wrapping_add(1)).is_some_and(|next| age(next) <= age(head))
        })
    }

    #[inline]
    fn find(&self, file: u32, block: u64) -> Option<&Piece> {
        let place = Place::of(file, block, self.sets.len());
        self.sets[place.set].iter().find(|piece| piece.holds(place))
    }

    /// Records that `pass` read its next block, and says whether a known run held it.
    #[inline]
    pub fn read(&mut self, pass: &mut Pass, file: u32, block: u64, now: u32) -> bool {
        let place = Place::of(file, block, self.sets.len());
        let set = &mut self.sets[place.set];
        let was_known = pass.period != 0;

        match set.iter_mut().find(|piece| piece.holds(place)) {
            Some(source) => {
                pass.come_from(source, now);
                if source.blocks & (place.bit - 1) == 0 {
                    source.tag &= !HEAD;
                }
                source.blocks &= !place.bit;
            }
            None => pass.period = 0,
        }

        let known = pass.period != 0;
        let previous = Place { bit: place.bit >> 1, ..place };
        match pass.filling.map(|way| &mut set[usize::from(way)]) {
            Some(piece) if known == was_known && piece.holds(previous) => piece.blocks |= place.bit,
            _ => open_piece(set, pass, place, now),
        }
        known
    }
}

/// Starts a piece for `pass`, in a free entry or else in place of the oldest.
fn open_piece(set: &mut [Piece; WAYS], pass: &mut Pass, place: Place, now: u32) {
    let age = |piece: &Piece| match piece.blocks {
        0 => u32::MAX,
        _ => now.wrapping_sub(piece.time),
    };
    let way = (0..WAYS).max_by_key(|&way| age(&set[way])).unwrap_or(0);
    let tag = if pass.filling.is_none() { place.tag | HEAD } else { place.tag };

    set[way] = Piece { tag, blocks: place.bit, time: now, period: pass.period };
    pass.filling = Some(way as u8);
}
