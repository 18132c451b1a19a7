//! The requests that one caller has in flight, and the first of them to fail.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use crate::primitives::{AtomicU64, Mutex};
use crate::signal::{Bell, Signal};
use crate::{Error, Result};

/// One caller's write-back keeps at most this much in flight, so reads find a short queue.
const MOST_REQUESTS: u64 = 64;
const MOST_BYTES: u64 = 8 << 20;

#[derive(Default)]
pub(super) struct Batch {
    requests: AtomicU64,
    bytes: AtomicU64,
    error: Mutex<Option<Error>>,
    /// Requests that have failed, and that have succeeded, since the error was last taken.
    failures: AtomicU64,
    successes: AtomicU64,
    progress: Signal,
    bell: Option<Arc<Bell>>,
}

impl Batch {
    /// A batch that also rings `bell` as its requests end.
    pub(super) fn ringing(bell: &Arc<Bell>) -> Self {
        Self { bell: Some(Arc::clone(bell)), ..Self::default() }
    }

    pub(super) fn add(&self, bytes: u64) {
        self.requests.fetch_add(1, SeqCst);
        self.bytes.fetch_add(bytes, SeqCst);
    }

    pub(super) fn remove(&self, bytes: u64) {
        self.bytes.fetch_sub(bytes, SeqCst);
        self.requests.fetch_sub(1, SeqCst);
        if self.is_idle() || self.is_half_empty() {
            self.progress.notify();
            self.bell.iter().for_each(|bell| bell.ring());
        }
    }

    pub(super) fn fail(&self, error: Error) {
        self.error.lock().get_or_insert(error);
        self.failures.fetch_add(1, SeqCst);
    }

    pub(super) fn succeed(&self) {
        self.successes.fetch_add(1, SeqCst);
    }

    /// Whether many requests have failed, and none has succeeded. Whoever gives up for this reason
    /// has an error to report.
    pub(super) fn is_hopeless(&self) -> bool {
        self.failures.load(SeqCst) >= 4 * MOST_REQUESTS && self.successes.load(SeqCst) == 0
    }

    pub(super) fn take_error(&self) -> Option<Error> {
        let error = self.error.lock().take()?;
        self.failures.store(0, SeqCst);
        self.successes.store(0, SeqCst);
        Some(error)
    }

    pub(super) fn is_idle(&self) -> bool {
        self.requests.load(SeqCst) == 0
    }

    pub(super) fn is_full(&self) -> bool {
        self.requests.load(SeqCst) >= MOST_REQUESTS || self.bytes.load(SeqCst) >= MOST_BYTES
    }

    fn is_half_empty(&self) -> bool {
        self.requests.load(SeqCst) <= MOST_REQUESTS / 2 && self.bytes.load(SeqCst) <= MOST_BYTES / 2
    }

    /// Waits until there is room for many requests, so that they can go out together.
    pub(super) async fn room(&self) {
        if self.is_full() {
            self.progress.until(|| self.is_half_empty()).await;
        }
    }

    pub(super) async fn finish(&self) -> Result<()> {
        self.progress.until(|| self.is_idle()).await;
        self.take_error().map_or(Ok(()), Err)
    }
}
