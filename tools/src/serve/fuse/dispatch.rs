//! Which thread does what for a FUSE request. Waking another takes longer than serving a hit, and as
//! long as a fast disk takes for a write, so the thread that has a request does as much as it can.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bufcache::Result;
use parking_lot::Mutex;

use super::commits::Commits;
use super::polling::Lookout;
use crate::serve::request::{Export, Operation, Request, Slices, submit};

/// For a longer transfer, a wake-up matters less than a free core.
const SMALL_REQUEST: u64 = 64 << 10;

/// How long a flush waits for a thread that is sending a commit's write, before it goes the usual way.
const TURN_PATIENCE: Duration = Duration::from_millis(1);

pub(super) struct Dispatch {
    pub(super) export: Arc<Export>,
    pub(super) lookout: Lookout,
    commits: Mutex<Commits>,
    /// The right to wait for the disk. So one that hangs takes up only one thread.
    turn: Mutex<()>,
}

impl Dispatch {
    pub(super) fn new(export: Arc<Export>) -> Self {
        let commits = Mutex::new(Commits::new(Instant::now()));
        Self { export, lookout: Lookout::default(), commits, turn: Mutex::new(()) }
    }

    /// Calls `reply` now or later, and returns when it is time to ask the kernel for another request.
    pub(super) fn serve(
        &self,
        request: Request,
        payload: &[u8],
        reply: impl FnOnce(Result<Slices>) + Send + 'static,
    ) {
        self.lookout.note_request();
        let Request { operation, fua, .. } = request;
        let (offset, length) = (request.bytes.start, request.length());
        if let Operation::Flush = operation {
            self.flush(request, reply);
            return self.lookout.look();
        }
        let is_in_commit = matches!(operation, Operation::Write) && !fua && self.note_write();
        submit(&self.export, request, payload, reply);
        if length > SMALL_REQUEST {
            return;
        }
        if is_in_commit && let Some(_turn) = self.turn.try_lock() {
            // After a failure the blocks are still dirty, and the flush will tell.
            contain(|| _ = self.export.cache().write_out(offset, length));
        }
        self.lookout.look();
    }

    /// Any other disk is so far away that a commit's writes had better go together.
    fn is_local(&self) -> bool {
        self.export.is_plain_file && self.export.cache().tier().is_none()
    }

    fn note_write(&self) -> bool {
        self.is_local() && self.commits.lock().note_write(Instant::now())
    }

    fn flush(&self, request: Request, reply: impl FnOnce(Result<Slices>) + Send + 'static) {
        self.commits.lock().note_flush(Instant::now());
        match self.turn.try_lock_for(TURN_PATIENCE) {
            Some(_turn) => contain(|| self.export.start_job(request, Vec::new()).flush_here(reply)),
            None => submit(&self.export, request, &[], reply),
        }
    }
}

/// A panic fails one request, by dropping its reply, and leaves the thread to serve the next.
fn contain(work: impl FnOnce()) {
    _ = catch_unwind(AssertUnwindSafe(work));
}
