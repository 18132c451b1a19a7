//! How other threads reach a queue's thread: with a job's outcome, or to make it pause.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;
use rustix::event::{EventfdFlags, PollFd, PollFlags};

pub(super) struct Mailbox<T> {
    mail: Mutex<Vec<T>>,
    must_pause: AtomicBool,
    bell: OwnedFd,
}

impl<T> Mailbox<T> {
    pub(super) fn new() -> io::Result<Self> {
        let bell = rustix::event::eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        Ok(Self { mail: Mutex::default(), must_pause: AtomicBool::new(false), bell })
    }

    pub(super) fn post(&self, letter: T) {
        let mut mail = self.mail.lock();
        mail.push(letter);
        let is_first = mail.len() == 1;
        drop(mail);
        if is_first {
            signal(&self.bell);
        }
    }

    pub(super) fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.mail.lock())
    }

    pub(super) fn set_pause(&self, must_pause: bool) {
        self.must_pause.store(must_pause, SeqCst);
        signal(&self.bell);
    }

    pub(super) fn must_pause(&self) -> bool {
        self.must_pause.load(SeqCst)
    }

    /// Sleeps until there may be something new here, or the guest's `kick` has come.
    pub(super) fn wait(&self, kick: Option<BorrowedFd<'_>>) -> io::Result<()> {
        let bell = self.bell.as_fd();
        let mut events = [bell, kick.unwrap_or(bell)]
            .map(|event| PollFd::from_borrowed_fd(event, PollFlags::IN));
        let events = &mut events[..1 + usize::from(kick.is_some())];
        rustix::io::retry_on_intr(|| rustix::event::poll(events, None))?;
        for event in events.iter().filter(|event| !event.revents().is_empty()) {
            match rustix::io::read(event, &mut [0; 8]) {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(_) | Err(rustix::io::Errno::AGAIN | rustix::io::Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }
}

/// Signals an eventfd.
pub(super) fn signal(event: impl AsFd) {
    _ = rustix::io::write(event, &1_u64.to_ne_bytes());
}
