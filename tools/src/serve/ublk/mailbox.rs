//! The way of a result to its queue's thread, which alone may give it to the kernel.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::event::{EventfdFlags, eventfd};

/// A tag, and the number of bytes that were moved or a negative `errno`.
pub(super) type Answer = (u16, i32);

pub(super) struct Mailbox {
    state: Mutex<State>,
    /// It is written to only if the thread may be asleep, so never for a hit.
    pub(super) bell: OwnedFd,
}

struct State {
    answers: Vec<Answer>,
    is_asleep: bool,
}

impl Mailbox {
    pub(super) fn new(depth: u16) -> io::Result<Self> {
        let state = State { answers: Vec::with_capacity(depth.into()), is_asleep: false };
        Ok(Self { state: state.into(), bell: eventfd(0, EventfdFlags::CLOEXEC)? })
    }

    /// Takes the answers in exchange for an empty list. The next one rings the bell.
    pub(super) fn collect_and_sleep(&self, empty: &mut Vec<Answer>) {
        let mut state = self.state.lock();
        std::mem::swap(&mut state.answers, empty);
        state.is_asleep = true;
    }

    pub(super) fn wake_up(&self) {
        self.state.lock().is_asleep = false;
    }
}

/// The duty to answer a request. If a task panics, its request so fails and does not hang.
pub(super) struct Reply {
    mailbox: Arc<Mailbox>,
    answer: Answer,
}

impl Reply {
    pub(super) fn new(mailbox: &Arc<Mailbox>, tag: u16) -> Self {
        Self { mailbox: Arc::clone(mailbox), answer: (tag, -libc::EIO) }
    }

    pub(super) fn send(mut self, result: i32) {
        self.answer.1 = result;
    }
}

impl Drop for Reply {
    fn drop(&mut self) {
        let mut state = self.mailbox.state.lock();
        state.answers.push(self.answer);
        let was_asleep = std::mem::take(&mut state.is_asleep);
        drop(state);
        if was_asleep {
            _ = rustix::io::write(&self.mailbox.bell, &1u64.to_ne_bytes());
        }
    }
}
