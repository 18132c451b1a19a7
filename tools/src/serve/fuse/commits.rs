//! Tells when a client is committing: a few small writes and a flush, again and again.
//!
//! Such writes are about to be flushed in any case. To send them to the disk at once lets the disk work
//! while the answer goes up through the kernel, and the flush comes down.

use std::time::{Duration, Instant};

/// A commit has at most so many writes, and ends so soon after the one before.
const MOST_WRITES: u32 = 8;
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

/// So many commits in a row make another likely.
const PROOF: u32 = 8;

pub(super) struct Commits {
    flushed_at: Instant,
    writes: u32,
    streak: u32,
}

impl Commits {
    pub(super) fn new(now: Instant) -> Self {
        Self { flushed_at: now, writes: 0, streak: 0 }
    }

    /// Notes a write, and tells whether it is probably a part of a commit.
    pub(super) fn note_write(&mut self, now: Instant) -> bool {
        self.writes = self.writes.saturating_add(1);
        self.streak >= PROOF && self.is_like_commit(now)
    }

    pub(super) fn note_flush(&mut self, now: Instant) {
        let streak = self.streak.saturating_add(self.writes.min(1));
        *self =
            Self { streak: if self.is_like_commit(now) { streak } else { 0 }, ..Self::new(now) };
    }

    fn is_like_commit(&self, now: Instant) -> bool {
        self.writes <= MOST_WRITES && now - self.flushed_at <= LONGEST_PAUSE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_few_writes_between_frequent_flushes_count() {
        let mut now = Instant::now();
        let mut commits = Commits::new(now);
        let mut commit = |writes, milliseconds| {
            now += Duration::from_millis(milliseconds);
            let early = (0..writes).filter(|_| commits.note_write(now)).count();
            commits.note_flush(now);
            early
        };
        assert!((0..20).all(|_| commit(2, 100) + commit(50, 1) == 0));
        assert_eq!([(); 10].map(|()| commit(2, 1)), [0, 0, 0, 0, 0, 0, 0, 0, 2, 2]);
        assert_eq!([commit(0, 1), commit(50, 1), commit(2, 1)], [0, 8, 0]);
    }
}
