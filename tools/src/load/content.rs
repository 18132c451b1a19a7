//! What each byte of the disk should hold.
//!
//! Data follows from its offset and from the write that put it there, so a stale, torn or misplaced
//! block shows, no two blocks are alike, and nothing but the number of the last write is kept.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::payload::Payload;

/// Where some bytes came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Version {
    /// The image held them at the start.
    Original,
    /// The write with this number, from 1.
    Written(u64),
    /// A write that began at this offset, with data of its own choice.
    Chosen(u64, Recipe),
    /// They were discarded, and may be anything.
    Discarded,
}

/// The data of one write that has a [`Payload`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Recipe {
    pub(super) payload: Arc<Payload>,
    /// The write's offset in its file.
    pub(super) position: u64,
    /// Of the random bytes; below 2^63.
    pub(super) seed: u64,
}

impl Recipe {
    /// Fills `buffer` with the first bytes of the write.
    pub(super) fn fill(&self, buffer: &mut [u8]) {
        if self.payload.compressible < 100 {
            fill(buffer, 0, self.seed);
        }
        self.payload.apply(buffer, self.position);
    }
}

/// Fills `buffer` with what write number `write` puts at `offset`. A scratch image is write 0.
pub(super) fn fill(buffer: &mut [u8], offset: u64, write: u64) {
    let salt = (write + 1).wrapping_mul(0xd6e8_feb8_6659_fd93);
    let word = |index: u64| {
        let mixed = (index ^ salt).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9).rotate_left(32).to_le_bytes()
    };
    let (head, rest) = buffer.split_at_mut(buffer.len().min(offset.wrapping_neg() as usize % 8));
    head.copy_from_slice(&word(offset / 8)[offset as usize % 8..][..head.len()]);

    let (words, tail) = rest.as_chunks_mut::<8>();
    let first = offset.div_ceil(8);
    words.iter_mut().zip(first..).for_each(|(bytes, index)| *bytes = word(index));
    tail.copy_from_slice(&word(first + words.len() as u64)[..tail.len()]);
}

/// The version of every byte.
#[derive(Default)]
pub(super) struct Shadow {
    /// Each version holds from its offset to the next.
    changes: BTreeMap<u64, Version>,
    writes: u64,
}

impl Shadow {
    /// Records a write, and returns its number.
    pub(super) fn write(&mut self, range: Range<u64>) -> u64 {
        self.writes += 1;
        self.set(range, Version::Written(self.writes));
        self.writes
    }

    pub(super) fn discard(&mut self, range: Range<u64>) {
        self.set(range, Version::Discarded);
    }

    pub(super) fn set(&mut self, range: Range<u64>, version: Version) {
        let after = self.version_at(range.end);
        self.changes.extract_if(range.clone(), |_, _| true).for_each(drop);
        self.changes.extend([(range.start, version), (range.end, after)]);
    }

    fn version_at(&self, offset: u64) -> Version {
        self.changes
            .range(..=offset)
            .next_back()
            .map_or(Version::Original, |(_, version)| version.clone())
    }

    /// `range`, which is not empty, cut where its version changes.
    pub(super) fn versions(&self, range: Range<u64>) -> Vec<(Range<u64>, Version)> {
        let mut parts = vec![(range.clone(), self.version_at(range.start))];
        for (&offset, version) in self.changes.range(range.start + 1..range.end) {
            parts.last_mut().expect("there is a first part").0.end = offset;
            parts.push((offset..range.end, version.clone()));
        }
        parts
    }

    /// The bytes that hold a write, in ranges no longer than `limit` unless one write was.
    pub(super) fn written(&self, limit: u64) -> Vec<Range<u64>> {
        let mut ranges: Vec<Range<u64>> = Vec::new();
        for ((&start, version), &end) in self.changes.iter().zip(self.changes.keys().skip(1)) {
            match ranges.last_mut() {
                _ if !matches!(version, Version::Written(_) | Version::Chosen(..)) => {}
                Some(last) if last.end == start && end - last.start <= limit => last.end = end,
                _ => ranges.push(start..end),
            }
        }
        ranges
    }
}

#[cfg(test)]
mod tests {
    use super::Version::*;
    use super::*;

    #[test]
    fn any_part_of_a_write_holds_the_same_bytes_as_the_whole() {
        let (mut whole, mut other) = ([0; 40], [0; 40]);
        fill(&mut whole, 800, 7);
        for start in 0..40 {
            for end in start..=40 {
                fill(&mut other[start..end], 800 + start as u64, 7);
                assert_eq!(other[start..end], whole[start..end]);
            }
        }
        fill(&mut other, 800, 8);
        assert_ne!(other, whole);
    }

    #[test]
    fn later_changes_cover_earlier_ones() {
        let mut shadow = Shadow::default();
        shadow.write(10..50);
        shadow.write(20..30);
        shadow.discard(25..40);
        let expected = [
            (5..10, Original),
            (10..20, Written(1)),
            (20..25, Written(2)),
            (25..40, Discarded),
            (40..50, Written(1)),
            (50..60, Original),
        ];
        assert_eq!(shadow.versions(5..60), expected);
        assert_eq!(shadow.written(100), [10..25, 40..50]);
    }
}
