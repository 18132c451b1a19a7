//! The requests that one caller has in flight, and the first of them to fail.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use bufcache_blockdev::Limits;

use crate::primitives::{AtomicU64, Mutex};
use crate::signal::{Bell, Signal};
use crate::{Error, Result};

/// A device gets no more than this in flight, whatever it says.
const DEEPEST: usize = 1 << 12;
const MOST_BYTES: u64 = 64 << 20;

/// After so many failures and no success, a device is taken to fail everything.
const HOPELESS_FAILURES: u64 = 256;

/// This many splits search 16 MiB of bad 4 KiB blocks. A device that fails more than that in a row
/// is not tried block by block.
const MOST_FRUITLESS_SPLITS: u64 = 4096;

pub(crate) struct Batch {
    /// One caller's write-back keeps at most this much in flight, so reads find a short queue. The
    /// parts of failed writes may be more requests, but are no more bytes.
    most_requests: u64,
    most_bytes: u64,
    requests: AtomicU64,
    bytes: AtomicU64,
    error: Mutex<Option<Error>>,
    /// Requests that have failed, and that have succeeded, since the error was last taken.
    failures: AtomicU64,
    successes: AtomicU64,
    /// Failed requests that were split, since one last succeeded.
    fruitless_splits: AtomicU64,
    progress: Signal,
    bell: Option<Arc<Bell>>,
}

impl Batch {
    pub(crate) fn new(limits: &Limits) -> Self {
        let depth = limits.depth.clamp(1, DEEPEST) as u64;
        Self {
            most_requests: 2 * depth,
            most_bytes: depth.saturating_mul(limits.best_request as u64).clamp(1, MOST_BYTES),
            requests: AtomicU64::new(0),
            bytes: AtomicU64::new(0),
            error: Mutex::default(),
            failures: AtomicU64::new(0),
            successes: AtomicU64::new(0),
            fruitless_splits: AtomicU64::new(0),
            progress: Signal::default(),
            bell: None,
        }
    }

    /// The same batch, which also rings `bell` as its requests end.
    pub(crate) fn ringing(self, bell: &Arc<Bell>) -> Self {
        Self { bell: Some(Arc::clone(bell)), ..self }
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
        match &mut *self.error.lock() {
            Some(first) => first.absorb(&error),
            none => *none = Some(error),
        }
    }

    pub(super) fn count_failure(&self) {
        self.failures.fetch_add(1, SeqCst);
    }

    pub(super) fn count_success(&self) {
        self.successes.fetch_add(1, SeqCst);
        self.fruitless_splits.store(0, Relaxed);
    }

    pub(super) fn grant_split(&self) -> bool {
        self.fruitless_splits.fetch_add(1, Relaxed) < MOST_FRUITLESS_SPLITS
    }

    /// Whether many requests have failed, and none has succeeded. Whoever gives up for this reason
    /// has an error to report.
    pub(crate) fn is_hopeless(&self) -> bool {
        self.failures.load(SeqCst) >= HOPELESS_FAILURES
            && self.successes.load(SeqCst) == 0
            && self.error.lock().is_some()
    }

    pub(crate) fn take_error(&self) -> Option<Error> {
        let error = self.error.lock().take()?;
        self.failures.store(0, SeqCst);
        self.successes.store(0, SeqCst);
        Some(error)
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.requests.load(SeqCst) == 0
    }

    pub(crate) fn is_full(&self) -> bool {
        self.requests.load(SeqCst) >= self.most_requests
            || self.bytes.load(SeqCst) >= self.most_bytes
    }

    fn is_half_empty(&self) -> bool {
        self.requests.load(SeqCst) <= self.most_requests / 2
            && self.bytes.load(SeqCst) <= self.most_bytes / 2
    }

    /// Waits until there is room for many requests, so that they can go out together.
    pub(crate) async fn room(&self) {
        if self.is_full() {
            self.progress.until(|| self.is_half_empty()).await;
        }
    }

    pub(crate) async fn finish(&self) -> Result<()> {
        self.progress.until(|| self.is_idle()).await;
        self.take_error().map_or(Ok(()), Err)
    }
}
