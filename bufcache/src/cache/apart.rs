//! Blocking work for a caller that must not block.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::signal::Signal;
use crate::{Error, Result};

/// Runs `work` on a thread of its own, to its end even if the future is dropped.
pub(super) async fn apart<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let shared = Arc::new((Mutex::new(None), Signal::default()));
    let its_shared = Arc::clone(&shared);
    let run = move || {
        let outcome = catch_unwind(AssertUnwindSafe(work));
        *its_shared.0.lock() = Some(outcome);
        its_shared.1.notify();
    };
    std::thread::Builder::new()
        .name("bufcache-call".into())
        .spawn(run)
        .map_err(Error::Resources)?;

    let (outcome, ended) = &*shared;
    ended.until(|| outcome.lock().is_some()).await;
    let outcome = outcome.lock().take().expect("it has ended");
    outcome.unwrap_or_else(|panic| resume_unwind(panic))
}
