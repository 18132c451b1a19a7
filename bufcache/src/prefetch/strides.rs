//! Finds reads that lie an equal distance apart, forwards or backwards, among others.

use std::ops::Range;

/// How many reads it looks back on. Half as many strides may be interleaved.
const RECENT: usize = 16;

#[derive(Default)]
pub(super) struct Strides {
    /// First blocks, the latest first.
    recent: [u64; RECENT],
}

impl Strides {
    /// Notes a read, and returns the step that led to it twice in a row, if one did. Reads that
    /// overlap make no stride.
    pub(super) fn observe(&mut self, read: &Range<u64>) -> Option<i64> {
        let length = read.end - read.start;
        let step = (0..RECENT / 2).find_map(|age| {
            let last = self.recent[age];
            let step = read.start.wrapping_sub(last) as i64;
            let is_repeated = self.recent[age + 1..].contains(&last.wrapping_sub(step as u64));
            (is_repeated && step.unsigned_abs() >= length).then_some(step)
        });
        self.recent.rotate_right(1);
        self.recent[0] = read.start;
        step
    }
}
