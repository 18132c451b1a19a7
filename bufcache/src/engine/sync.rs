//! Syncs the device: once for all who ask at the same time, and never again with success after one
//! has failed, since the kernel may have dropped the pages that it could not write.

use std::io;
use std::sync::Arc;

use bufcache_blockdev::{Completion, Request};
use parking_lot::Mutex;

use super::Mode;
use super::disk::{Disk, Operation, Requests, Ticket};
use crate::error::duplicate;
use crate::signal::Signal;
use crate::{Error, Result};

#[derive(Default)]
pub(super) struct Syncer {
    state: Mutex<State>,
    ended: Signal,
}

#[derive(Default)]
struct State {
    is_running: bool,
    /// The device's count of changes as of the start of the last sync that succeeded.
    durable: Option<u64>,
    failure: Option<io::Error>,
}

impl State {
    fn verdict(&self, changes: u64) -> Option<Result<()>> {
        match &self.failure {
            Some(cause) => Some(Err(Error::Sync(duplicate(cause)))),
            None => (self.durable >= Some(changes)).then_some(Ok(())),
        }
    }
}

impl Syncer {
    /// Makes durable every change that the device has finished.
    pub(super) async fn sync(self: &Arc<Self>, disk: &Arc<Disk>, mode: Mode) -> Result<()> {
        let changes = disk.changes();
        loop {
            let was_running = {
                let mut state = self.state.lock();
                if let Some(verdict) = state.verdict(changes) {
                    return verdict;
                }
                std::mem::replace(&mut state.is_running, true)
            };
            if !was_running {
                self.start(disk, mode);
            }
            let is_over = |state: &State| !state.is_running || state.verdict(changes).is_some();
            self.ended.until(|| is_over(&self.state.lock())).await;
        }
    }

    fn start(self: &Arc<Self>, disk: &Arc<Disk>, mode: Mode) {
        let done = Box::new(Running {
            syncer: Arc::clone(self),
            covers: disk.changes(),
            result: Err(io::ErrorKind::Interrupted.into()),
            ticket: Ticket::new(disk, None, Operation::Sync, 0..0),
        });
        disk.submit(Requests::from_iter([Request::Flush { done }]), mode);
    }
}

struct Running {
    syncer: Arc<Syncer>,
    covers: u64,
    result: io::Result<()>,
    ticket: Ticket,
}

impl Completion for Running {
    fn complete(mut self: Box<Self>, result: io::Result<()>) {
        self.result = result.as_ref().copied().map_err(duplicate);
        self.ticket.answer(result);
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let mut state = self.syncer.state.lock();
        state.is_running = false;
        match &self.result {
            Ok(()) => state.durable = Some(self.covers),
            Err(cause) => state.failure = Some(duplicate(cause)),
        }
        drop(state);
        if let Err(cause) = &self.result {
            tracing::error!(%cause, "the device failed to sync; every later flush will fail");
        }
        self.syncer.ended.notify();
    }
}
