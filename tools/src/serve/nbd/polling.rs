//! Looks out for a client's next request for a moment before the thread sleeps, since waking it
//! takes longer than serving a hit.
//!
//! A connection whose looks come to nothing makes them ever more rarely, and at most half of the
//! cores look at once. Between looks the thread serves its other connections.

use std::future::poll_fn;
use std::sync::LazyLock;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;

use super::workers::cores;

const WINDOW: Duration = Duration::from_micros(100);
const MOST_SKIPS: u32 = 1024;

static PERMITS: LazyLock<Semaphore> = LazyLock::new(|| Semaphore::new(cores() / 2));

#[derive(Default)]
pub(super) struct Poller {
    /// The waits to sleep through before the next look.
    skips: u32,
    /// The same, after a look that fails.
    penalty: u32,
}

impl Poller {
    /// Polls `event` for a moment, if that has been paying, and tells whether it happened.
    pub(super) async fn catches(
        &mut self,
        mut event: impl FnMut(&mut Context) -> Poll<()>,
    ) -> bool {
        if self.skips > 0 {
            self.skips -= 1;
            return false;
        }
        let Ok(_permit) = PERMITS.try_acquire() else { return false };
        let start = Instant::now();
        while start.elapsed() < WINDOW {
            // This lets the runtime ask the kernel for events, without sleeping.
            tokio::task::yield_now().await;
            if poll_fn(|context| Poll::Ready(event(context).is_ready())).await {
                self.penalty /= 2;
                return true;
            }
        }
        self.skips = self.penalty;
        self.penalty = (4 * self.penalty + 1).min(MOST_SKIPS);
        false
    }
}
