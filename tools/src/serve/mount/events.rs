//! What can ask a mount to end: a user, a signal, or the kernel when it lets go of the cache.

use std::io;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::operate::control::Unmount;

/// How long the kernel may hold on to an unmounted file system before we take it to be in use.
pub(super) const RELEASE: Duration = Duration::from_secs(10);

const SIGNALS: [i32; 3] = [SIGINT, SIGTERM, SIGHUP];

/// For a child that the cache needs in order to stop, and that gets the same signals.
pub(super) fn ignore_signals() -> io::Result<()> {
    SIGNALS
        .into_iter()
        .try_for_each(|signal| signal_hook::flag::register(signal, Arc::default()).map(drop))
}

pub(super) enum Event {
    Unmount(Unmount),
    Signal,
    Released,
}

/// Whether the kernel has let go of the FUSE mount or the ublk device.
#[derive(Default)]
pub(super) struct Release {
    has_happened: Mutex<bool>,
    changed: Condvar,
    probe: OnceLock<Box<dyn Fn() -> bool + Send + Sync>>,
}

impl Release {
    pub(super) fn wait(&self, patience: Duration) -> bool {
        let mut has_happened = self.has_happened.lock();
        self.changed.wait_while_for(&mut has_happened, |has_happened| !*has_happened, patience);
        *has_happened || self.probe.get().is_some_and(|probe| probe())
    }

    /// From now on a wait that runs out asks `probe` too.
    pub(super) fn also_ask(&self, probe: impl Fn() -> bool + Send + Sync + 'static) {
        _ = self.probe.set(Box::new(probe));
    }
}

pub(crate) struct Events {
    pub(super) sender: Sender<Event>,
    pub(super) receiver: Receiver<Event>,
    pub(super) release: Arc<Release>,
}

impl Events {
    /// From here on a signal asks for an unmount, and no longer kills.
    pub(super) fn new() -> io::Result<Self> {
        let (sender, receiver) = mpsc::channel();
        let (mut signals, forward) = (Signals::new(SIGNALS)?, sender.clone());
        std::thread::Builder::new().name("bufcache-signals".into()).spawn(move || {
            signals.forever().try_for_each(|_| forward.send(Event::Signal).ok());
        })?;
        Ok(Self { sender, receiver, release: Arc::default() })
    }

    /// What to call when the kernel has let go.
    pub(super) fn on_release(&self) -> impl FnOnce() + Send + use<> {
        let (release, sender) = (Arc::clone(&self.release), self.sender.clone());
        move || {
            *release.has_happened.lock() = true;
            release.changed.notify_all();
            let _ = sender.send(Event::Released);
        }
    }
}
