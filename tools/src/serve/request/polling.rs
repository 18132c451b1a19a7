//! Whether to look out for a client's next request for a moment before the thread sleeps, since
//! waking it takes longer than serving a hit.
//!
//! A client for whom the looks come to nothing gets them ever more rarely, and at most half of the
//! cores look at once.

use std::sync::LazyLock;
use std::thread;
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};

/// How long a look lasts.
pub(crate) const WINDOW: Duration = Duration::from_micros(100);
const MOST_SKIPS: u32 = 1024;

static PERMITS: LazyLock<Semaphore> = LazyLock::new(|| Semaphore::new(cores() / 2));

pub(crate) fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

#[derive(Default)]
pub(crate) struct Backoff {
    /// The waits to sleep through before the next look.
    skips: u32,
    /// The same, after a look that fails.
    penalty: u32,
}

impl Backoff {
    /// To be held for the length of a look. Without one, the thread should sleep at once.
    pub(crate) fn permit(&mut self) -> Option<SemaphorePermit<'static>> {
        if self.skips > 0 {
            self.skips -= 1;
            return None;
        }
        PERMITS.try_acquire().ok()
    }

    /// Learns from a look's outcome, and passes it on.
    pub(crate) fn note(&mut self, is_caught: bool) -> bool {
        if is_caught {
            self.penalty /= 2;
        } else {
            self.skips = self.penalty;
            self.penalty = (4 * self.penalty + 1).min(MOST_SKIPS);
        }
        is_caught
    }
}
