//! The way in for a front end that takes requests on plain threads.

use std::sync::{Arc, mpsc};

use bufcache::{IoOptions, Result};

use super::budget::Account;
use super::export::{Export, Request};
use super::inline;

/// The bytes of a read, in order. Those of a hit are still in their frames.
pub(crate) type Slices<'s> = &'s mut dyn Iterator<Item = &'s [u8]>;

/// Calls `reply` now if nothing has to wait, and otherwise from the request's completion.
///
/// If the budget has no room, this thread waits for the reply, so further requests stay with their
/// sender. The front end must therefore limit a request's length.
pub(crate) fn submit(
    export: &Arc<Export>,
    request: Request,
    payload: &[u8],
    reply: impl FnOnce(Result<Slices<'_>>) + Send + 'static,
) {
    let mut hits = Vec::new();
    let Some(job) = export.start(request.clone(), payload, &mut hits) else {
        let mut slices = hits.iter().map(|block| &block[export.part_of(block, &request.bytes)]);
        return reply(Ok(&mut slices));
    };
    let mut account = Account::new(0);
    let (done, waiter) = (!account.try_take(request.cost())).then(mpsc::channel::<()>).unzip();
    inline::spawn(async move {
        let _until_answered = (account, done);
        match job.run(IoOptions::new().alone(true)).await {
            Ok(data) => reply(Ok(&mut std::iter::once(&data[..]))),
            Err(error) => reply(Err(error)),
        }
    });
    _ = waiter.map(|waiter| waiter.recv());
}
