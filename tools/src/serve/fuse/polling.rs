//! Looks out for the kernel's next request for a moment after each one, as the other front ends
//! [do](crate::serve::request::polling).

use std::os::fd::OwnedFd;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::serve::request::polling::Backoff;

/// Longer than a socket's, since a reply and the next request both pass through the loop device's
/// threads.
const WINDOW: Duration = Duration::from_micros(300);

#[derive(Default)]
pub(super) struct Lookout {
    /// A second descriptor of the connection.
    pub(super) connection: OnceLock<OwnedFd>,
    /// Held for the length of a look.
    backoff: Mutex<Backoff>,
    /// Since the look began, another thread has taken a request.
    is_overtaken: AtomicBool,
}

impl Lookout {
    /// This thread has taken a request.
    pub(super) fn note_request(&self) {
        self.is_overtaken.store(true, Relaxed);
    }

    /// `IN` if a request is waiting, and `ERR` once the kernel has let go of the mount.
    pub(super) fn events(&self) -> PollFlags {
        let Some(connection) = self.connection.get() else { return PollFlags::empty() };
        let mut events = [PollFd::new(connection, PollFlags::IN)];
        _ = poll(&mut events, Some(&Timespec::default()));
        events[0].revents()
    }

    /// Returns when a request has come, or it is time to sleep.
    pub(super) fn look(&self) {
        let Some(mut backoff) = self.backoff.try_lock() else { return };
        let Some(_permit) = backoff.permit() else { return };
        self.is_overtaken.store(false, Relaxed);
        let start = Instant::now();
        while !self.is_overtaken.load(Relaxed) && self.events().is_empty() {
            if start.elapsed() > WINDOW {
                backoff.note(false);
                return;
            }
            // The thread that is to send the request may be waiting for this core.
            thread::yield_now();
        }
        backoff.note(true);
    }
}
