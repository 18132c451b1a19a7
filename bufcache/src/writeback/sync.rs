//! Syncs the device: once for all who ask at the same time, and never again with success after one
//! has failed, since the kernel may have dropped the pages that it could not write.

use std::io;
use std::sync::Arc;

use bufcache_blockdev::{Completion, Request};

use crate::dispatch::{Dispatcher, Operation, Requests, SubmitMode, Ticket};
use crate::error::duplicate;
use crate::primitives::Mutex;
use crate::signal::Signal;
use crate::{Error, Result};

pub(super) struct Syncer {
    dispatcher: Arc<Dispatcher>,
    state: Mutex<State>,
    ended: Signal,
    /// The device keeps what it could not sync, so a failure concerns only those who waited for it.
    can_recover: bool,
}

#[derive(Default)]
struct State {
    is_running: bool,
    /// The device's count of changes as of the start of the last sync that succeeded.
    durable: Option<u64>,
    failures: u64,
    failure: Option<io::Error>,
}

impl Syncer {
    pub(super) fn new(dispatcher: &Arc<Dispatcher>) -> Self {
        let keeps_data = dispatcher.with_device(|device| device.keeps_unflushed_data());
        Self {
            dispatcher: Arc::clone(dispatcher),
            state: Mutex::default(),
            ended: Signal::default(),
            can_recover: keeps_data == Some(true),
        }
    }

    /// Fails if a sync has failed for good.
    pub(super) fn check(&self) -> Result<()> {
        match &self.state.lock().failure {
            Some(cause) if !self.can_recover => Err(Error::Sync(duplicate(cause))),
            _ => Ok(()),
        }
    }

    pub(super) fn is_size_durable(&self) -> bool {
        self.state.lock().durable.unwrap_or(0) >= self.dispatcher.changes_at_resize()
    }

    /// Makes durable every change that the device has finished.
    pub(super) async fn sync(self: &Arc<Self>, mode: SubmitMode) -> Result<()> {
        let (changes, failures) = (self.dispatcher.changes(), self.state.lock().failures);
        let verdict = |state: &State| match &state.failure {
            Some(cause) if !self.can_recover => Some(Err(Error::Sync(duplicate(cause)))),
            _ if state.durable >= Some(changes) => Some(Ok(())),
            Some(cause) if state.failures > failures => {
                Some(Err(Error::NotSynced(duplicate(cause))))
            }
            _ => None,
        };
        loop {
            let was_running = {
                let mut state = self.state.lock();
                if let Some(verdict) = verdict(&state) {
                    return verdict;
                }
                std::mem::replace(&mut state.is_running, true)
            };
            if !was_running {
                self.start(mode);
            }
            let is_over = |state: &State| !state.is_running || verdict(state).is_some();
            self.ended.until(|| is_over(&self.state.lock())).await;
        }
    }

    fn start(self: &Arc<Self>, mode: SubmitMode) {
        let done = Box::new(Running {
            syncer: Arc::clone(self),
            covers: self.dispatcher.changes(),
            result: Err(io::ErrorKind::Interrupted.into()),
            ticket: Ticket::new(&self.dispatcher, None, Operation::Sync, 0..0),
        });
        self.dispatcher.submit(Requests::from_iter([Request::Flush { done }]), mode);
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
            Err(cause) => {
                (state.failures, state.failure) = (state.failures + 1, Some(duplicate(cause)))
            }
        }
        drop(state);
        if let Err(cause) = &self.result
            && !self.syncer.can_recover
        {
            tracing::error!(%cause, "the device failed to sync; every later flush will fail");
        }
        self.syncer.ended.notify();
    }
}
