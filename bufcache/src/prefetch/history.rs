//! The latest reads that the policy could not serve, in order, and where each was last.

use std::ops::Range;

use crate::policy::BlockId;
use crate::policy::parts::hash;

/// What one read costs: its first block, its length, and a place in the index.
const READ_BYTES: u64 = 8 + 2 + 4;

/// In a length, the mark of a read that was guessed beforehand.
const FORESEEN: u16 = 1 << 15;

/// Places of the index that a read may take.
const WAYS: usize = 2;

/// A place in the history, which is a ring.
pub(super) type Position = u32;

pub(super) struct Entry {
    pub(super) blocks: Range<u64>,
    pub(super) was_foreseen: bool,
}

pub(super) struct History {
    starts: Vec<u64>,
    lengths: Vec<u16>,
    /// Positions, by the hash of the first block. It forgets some, and `starts` tells which are true.
    index: Vec<[Position; WAYS]>,
    capacity: u32,
    head: Position,
}

impl History {
    /// A history of at most `bytes`, which it touches only as it fills unless `is_preallocated`.
    pub(super) fn new(bytes: u64, is_preallocated: bool) -> Self {
        let capacity = (bytes / READ_BYTES).clamp(WAYS as u64, u32::MAX.into()) as usize;
        let mut history = Self {
            starts: vec![0; capacity],
            lengths: vec![0; capacity],
            index: vec![[0; WAYS]; capacity / WAYS],
            capacity: capacity as u32,
            head: 0,
        };
        if is_preallocated {
            // Zeros would not do: the compiler knows that they are there already.
            history.starts.fill(u64::MAX);
            history.lengths.fill(FORESEEN);
            history.index.fill([1; WAYS]);
        }
        history
    }

    /// Appends a read, and returns where the last one with the same first block is.
    pub(super) fn push(&mut self, read: &Range<u64>, was_foreseen: bool) -> Option<Position> {
        let bucket =
            ((u128::from(hash(BlockId(read.start))) * self.index.len() as u128) >> 64) as usize;
        let is_same = |&at: &Position| {
            self.starts[at as usize] == read.start && self.lengths[at as usize] & !FORESEEN > 0
        };
        let [newer, older] = self.index[bucket];
        let last = [newer, older].into_iter().find(is_same);
        self.index[bucket] = [self.head, if last == Some(newer) { older } else { newer }];

        let length = (read.end - read.start).min((FORESEEN - 1).into()) as u16;
        self.starts[self.head as usize] = read.start;
        self.lengths[self.head as usize] = length | if was_foreseen { FORESEEN } else { 0 };
        let replaced = self.head;
        self.head = self.next(self.head);
        last.filter(|&at| at != replaced)
    }

    /// The reads that followed the one at `position`, each with its own.
    pub(super) fn after(&self, position: Position) -> impl Iterator<Item = (Position, Entry)> {
        let positions = std::iter::successors(Some(self.next(position)), |&at| Some(self.next(at)));
        positions.take_while(|&at| at != self.head).map(|at| {
            let (start, length) = (self.starts[at as usize], self.lengths[at as usize]);
            let blocks = start..start.saturating_add((length & !FORESEEN).into());
            (at, Entry { blocks, was_foreseen: length & FORESEEN != 0 })
        })
    }

    fn next(&self, position: Position) -> Position {
        if position + 1 == self.capacity { 0 } else { position + 1 }
    }
}
