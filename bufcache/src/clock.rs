//! The time that the cache's timers go by. A test may stop it for its thread, and move it by hand.

use std::time::{Duration, Instant};

use crate::primitives::thread;

#[cfg(test)]
thread_local! {
    static SIMULATED: std::cell::Cell<Option<Instant>> = const { std::cell::Cell::new(None) };
}

pub(crate) fn now() -> Instant {
    #[cfg(test)]
    if let Some(now) = SIMULATED.get() {
        return now;
    }
    Instant::now()
}

pub(crate) fn sleep(time: Duration) {
    #[cfg(test)]
    if let Some(now) = SIMULATED.get() {
        skip_to(now + time);
        return thread::sleep(Duration::ZERO);
    }
    thread::sleep(time);
}

/// Stops this thread's clock at `time`, unless it is past that.
#[cfg(test)]
pub(crate) fn skip_to(time: Instant) {
    SIMULATED.set(Some(time.max(now())));
}
