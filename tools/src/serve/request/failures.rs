//! What becomes of a request that the cache fails.
//!
//! As a rule its sender is told. But a file system that meets an error drops what it has not
//! written, and one that is being unmounted has nobody to tell. So for that time failed requests
//! are held, and tried again until they succeed or the operator gives them up.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use bufcache::Error;
use parking_lot::Mutex;
use tokio::sync::Notify;

const RETRY: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(crate) struct Failures {
    state: Mutex<State>,
    retry: Notify,
}

#[derive(Default)]
struct State {
    is_holding: bool,
    /// Why the latest request was held.
    obstacle: Option<String>,
    first_told: Option<String>,
}

impl Failures {
    /// Holds failed requests for as long as `step` runs.
    pub(crate) fn hold_during<T>(&self, step: impl FnOnce() -> T) -> T {
        let (lasts, ended) = mpsc::channel::<()>();
        let keep_retrying = move || {
            while ended.recv_timeout(RETRY) == Err(RecvTimeoutError::Timeout) {
                self.retry.notify_waiters();
            }
        };
        thread::scope(|scope| {
            let _lasts = lasts;
            let can_retry = thread::Builder::new().spawn_scoped(scope, keep_retrying).is_ok();
            self.state.lock().is_holding = can_retry;
            let outcome = step();
            self.stop_holding();
            outcome
        })
    }

    /// What is held gets one more try.
    pub(crate) fn stop_holding(&self) {
        self.state.lock().is_holding = false;
        self.retry.notify_waiters();
    }

    pub(crate) fn is_holding(&self) -> bool {
        self.state.lock().is_holding
    }

    /// Why a request was held, if one has been since the last call.
    pub(crate) fn take_obstacle(&self) -> Option<String> {
        self.state.lock().obstacle.take()
    }

    /// The first failure that a sender was told of.
    pub(crate) fn first_told(&self) -> Option<String> {
        self.state.lock().first_told.clone()
    }

    /// Returns when it is time to try again, or gives `error` back for the sender to be told.
    pub(super) async fn hold(&self, error: Error) -> Result<(), Error> {
        let retry = self.retry.notified();
        {
            let mut state = self.state.lock();
            if !state.is_holding || matches!(error, Error::Sync(_)) {
                state.first_told.get_or_insert_with(|| error.to_string());
                return Err(error);
            }
            state.obstacle = Some(error.to_string());
        }
        retry.await;
        Ok(())
    }
}
