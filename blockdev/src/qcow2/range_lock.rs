//! Keeps two threads from giving the same guest cluster a new place at once.

use std::ops::Range;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub(super) struct RangeLock {
    held: Mutex<Vec<Range<u64>>>,
    released: Condvar,
}

pub(super) struct RangeGuard<'a> {
    lock: &'a RangeLock,
    range: Range<u64>,
}

impl RangeLock {
    pub(super) fn lock(&self, range: Range<u64>) -> RangeGuard<'_> {
        let mut held = self.held.lock();
        while held.iter().any(|other| other.start < range.end && range.start < other.end) {
            self.released.wait(&mut held);
        }
        held.push(range.clone());
        RangeGuard { lock: self, range }
    }
}

impl Drop for RangeGuard<'_> {
    fn drop(&mut self) {
        self.lock.held.lock().retain(|other| *other != self.range);
        self.lock.released.notify_all();
    }
}
