//! Looks out for a client's next request. Between looks the thread serves its other connections.

use std::future::poll_fn;
use std::task::{Context, Poll};
use std::time::Instant;

use crate::serve::request::polling::{Backoff, WINDOW};

/// Polls `event` for a moment, if that has been paying, and tells whether it happened.
pub(super) async fn catches(
    backoff: &mut Backoff,
    mut event: impl FnMut(&mut Context) -> Poll<()>,
) -> bool {
    let Some(_permit) = backoff.permit() else { return false };
    let start = Instant::now();
    while start.elapsed() < WINDOW {
        // This lets the runtime ask the kernel for events, without sleeping.
        tokio::task::yield_now().await;
        if poll_fn(|context| Poll::Ready(event(context).is_ready())).await {
            return backoff.note(true);
        }
    }
    backoff.note(false)
}
