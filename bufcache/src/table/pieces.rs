//! Which bytes of a block have been written, while the rest has not been read.
//!
//! A block that arrives in pieces is often complete before anybody needs it, and then costs no read.

use std::ops::Range;

/// Separate pieces of one block, past which the rest is read to join them.
const MOST_PIECES: usize = 128;

/// Sorted ranges that do not touch.
#[derive(Debug, Default)]
pub(crate) struct Pieces(smallvec::SmallVec<[Range<u32>; 2]>);

impl Pieces {
    pub(super) fn is_too_scattered(&self) -> bool {
        self.0.len() >= MOST_PIECES
    }

    pub(super) fn add(&mut self, part: &Range<usize>) {
        let mut joined = part.start as u32..part.end as u32;
        let first = self.0.partition_point(|piece| piece.end < joined.start);
        let last = self.0.partition_point(|piece| piece.start <= joined.end);
        for piece in self.0.drain(first..last) {
            joined = joined.start.min(piece.start)..joined.end.max(piece.end);
        }
        self.0.insert(first, joined);
    }

    /// The parts of a block of `length` bytes that have not been written.
    pub(crate) fn gaps(&self, length: usize) -> impl Iterator<Item = Range<usize>> {
        let starts = [0].into_iter().chain(self.0.iter().map(|piece| piece.end as usize));
        let ends = self.0.iter().map(|piece| piece.start as usize).chain([length]);
        starts
            .zip(ends)
            .map(move |(start, end)| start..end.min(length))
            .filter(|gap| !gap.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_that_touch_or_overlap_join() {
        let mut pieces = Pieces::default();
        for part in [40..50, 10..20, 20..25, 70..80, 45..72] {
            pieces.add(&part);
        }
        assert_eq!(pieces.gaps(100).collect::<Vec<_>>(), [0..10, 25..40, 80..100]);
        pieces.add(&(0..100));
        assert_eq!(pieces.gaps(100).count(), 0);
    }
}
