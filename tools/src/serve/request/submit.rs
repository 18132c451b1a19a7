//! The way in for a front end that takes requests on plain threads.

use std::sync::{Arc, mpsc};

use bufcache::{Block, Result};

use super::export::{Export, Request};
use super::job::Slices;

/// Calls `reply` now if nothing has to wait, and otherwise from the request's completion.
///
/// If the budget has no room, this thread waits for the reply, so further requests stay with their
/// sender. The front end must therefore limit a request's length.
pub(crate) fn submit(
    export: &Arc<Export>,
    request: Request,
    payload: &[u8],
    reply: impl FnOnce(Result<Slices>) + Send + 'static,
) {
    let mut hits = Vec::new();
    let Some(job) = export.start(request.clone(), payload, &mut hits) else {
        return reply(Ok(&mut Block::slices(&hits, export.part_of(&request.bytes))));
    };
    let mut account = export.budget.account(0);
    let (done, waiter) = (!account.try_take(request.cost())).then(mpsc::channel::<()>).unzip();
    job.spawn(move |outcome| {
        let _until_answered = (account, done);
        reply(outcome);
    });
    _ = waiter.map(|waiter| waiter.recv());
}

#[cfg(test)]
mod tests {
    use std::io::{self, IoSlice, IoSliceMut};
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::SeqCst;

    use bufcache::blockdev::BlockDevice;
    use bufcache::{Cache, WriteMode};

    use super::super::budget::Budget;
    use super::super::export::Operation;
    use super::*;

    /// Fails one transfer each time that it is told to.
    struct Flaky(Arc<AtomicBool>);

    impl BlockDevice for Flaky {
        fn size(&self) -> u64 {
            16 << 20
        }

        fn read_at(&self, _: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
            self.write_at(&[], offset)
        }

        fn write_at(&self, _: &[IoSlice<'_>], _: u64) -> io::Result<()> {
            if self.0.swap(false, SeqCst) { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
        }

        fn flush(&self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn a_transfer_that_is_over_the_budget_is_held_and_retried_like_any_other() {
        let (fails, data) = (Arc::<AtomicBool>::default(), vec![1; 8 << 20]);
        assert!(!Budget::new().account(0).try_take(data.len()));
        for (operation, payload) in [(Operation::Read, &[][..]), (Operation::Write, &data)] {
            let builder = Cache::builder().capacity(32 << 20).write_mode(WriteMode::Through);
            let export = Arc::new(Export::new(&builder.build(Flaky(fails.clone())).unwrap()));
            let (request, (sender, replies)) =
                (Request::new(operation, 0..8 << 20), mpsc::channel());
            fails.store(true, SeqCst);
            export.failures.hold_during(|| {
                submit(&export, request, payload, move |result| _ = sender.send(result.is_ok()));
            });
            assert_eq!(replies.try_recv(), Ok(true), "{operation:?}");
            assert!(!fails.load(SeqCst) && export.failures.first_told().is_none());
        }
    }
}
