//! The clients that are connected, and the order for them to stop.
//!
//! A client that reconnects may have left requests behind in its old socket. So a newcomer is served
//! only when every hung-up connection to its export has stopped taking up requests.

use std::convert::Infallible;
use std::io;
use std::os::fd::OwnedFd;
use std::pin::Pin;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::net::Shutdown;
use tokio::sync::{SetOnce, watch};
use tokio::time::{Instant, sleep, timeout_at};

use super::listing::Listing;

/// How long a newcomer waits for a client that has closed only its sending side.
const FAREWELL: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Peers {
    connected: watch::Sender<Vec<Arc<Peer>>>,
}

struct Peer {
    socket: Arc<OwnedFd>,
    intake: watch::Sender<Intake>,
    /// Set as the handshake ends.
    listing: OnceLock<Weak<Listing>>,
    stop: SetOnce<()>,
}

/// Whether a connection takes up requests.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Intake {
    Open,
    /// It will go on only if its socket is still alive.
    Paused,
    #[default]
    Closed,
}

/// A connection's entry among the peers, until it is dropped. Its methods borrow futures, since one
/// that is passed by value would take up room twice in the connection's task.
pub(super) struct Registration {
    peers: Arc<Peers>,
    peer: Arc<Peer>,
}

impl Peers {
    pub(super) fn count(&self) -> usize {
        self.connected.borrow().len()
    }

    /// The clients of `listing`, and those that may yet choose it.
    pub(super) fn count_for(&self, listing: &Arc<Listing>) -> usize {
        let counts = |peer: &&Arc<Peer>| peer.export().is_none_or(|it| it == Arc::as_ptr(listing));
        self.connected.borrow().iter().filter(counts).count()
    }

    pub(super) fn register(self: &Arc<Self>, socket: OwnedFd) -> Registration {
        let (intake, listing, stop) = Default::default();
        let peer = Arc::new(Peer { socket: socket.into(), intake, listing, stop });
        self.connected.send_modify(|peers| peers.push(Arc::clone(&peer)));
        Registration { peers: Arc::clone(self), peer }
    }

    /// Calls `tidy` a little after clients have come or gone.
    pub(super) async fn after_changes(&self, tidy: impl Fn()) -> Infallible {
        let mut changes = self.connected.subscribe();
        loop {
            _ = changes.changed().await;
            sleep(Duration::from_secs(1)).await;
            tidy();
        }
    }

    /// Orders the clients of `listing` to stop, or else all. The future ends when they have gone.
    pub(super) fn stop(&self, listing: Option<&Arc<Listing>>) -> impl Future<Output = ()> {
        let is_meant = move |peer: &Arc<Peer>| {
            listing.is_none_or(|listing| peer.export() == Some(Arc::as_ptr(listing)))
        };
        let mut connected = self.connected.subscribe();
        connected
            .borrow()
            .iter()
            .filter(|peer| is_meant(peer))
            .for_each(|peer| _ = peer.stop.set(()));
        async move { _ = connected.wait_for(|peers| !peers.iter().any(is_meant)).await }
    }
}

impl Peer {
    fn export(&self) -> Option<*const Listing> {
        self.listing.get().map(Weak::as_ptr)
    }

    /// Whether the socket reports `event`, an error, or that it is closed both ways.
    fn reports(&self, event: PollFlags) -> bool {
        let mut polled = [PollFd::new(&self.socket, event)];
        let at_once = Timespec::default();
        rustix::io::retry_on_intr(|| rustix::event::poll(&mut polled, Some(&at_once))) == Ok(1)
    }

    fn is_dead(&self) -> bool {
        self.reports(PollFlags::empty())
    }

    async fn has_stopped(&self) {
        let is_over = |intake: &Intake| match intake {
            Intake::Open => false,
            Intake::Paused => self.is_dead(),
            Intake::Closed => true,
        };
        _ = self.intake.subscribe().wait_for(is_over).await;
    }
}

impl Registration {
    pub(super) fn socket(&self) -> &Arc<OwnedFd> {
        &self.peer.socket
    }

    /// Counts it among the clients of `listing`, and returns how many others that has.
    pub(super) fn choose(&self, listing: &Arc<Listing>) -> usize {
        self.peer.intake.send_replace(Intake::Open);
        let mut others = 0;
        // Under this lock, either a withdrawal sees the choice or the caller sees the withdrawal.
        self.peers.connected.send_if_modified(|peers| {
            others =
                peers.iter().filter(|peer| peer.export() == Some(Arc::as_ptr(listing))).count();
            _ = self.peer.listing.set(Arc::downgrade(listing));
            false
        });
        others
    }

    pub(super) fn must_stop(&self) -> bool {
        self.peer.stop.initialized()
    }

    /// Runs `work`, but once the connection must stop, only for `grace` more.
    pub(super) async fn until_overdue<F: Future>(
        &self,
        grace: Duration,
        work: Pin<&mut F>,
    ) -> Option<F::Output> {
        tokio::select! {
            biased;
            output = work => Some(output),
            () = async { self.peer.stop.wait().await; sleep(grace).await } => None,
        }
    }

    /// The bytes that wait in the socket.
    pub(super) fn unread(&self) -> u64 {
        rustix::io::ioctl_fionread(self.socket()).unwrap_or(0)
    }

    /// Runs `wait`, which may be long, without holding up newcomers. It fails if no reply can reach
    /// the client afterwards, since what is still unread may then be older than a newcomer's writes.
    pub(super) async fn pause<F: Future>(&self, wait: Pin<&mut F>) -> io::Result<F::Output> {
        self.peer.intake.send_replace(Intake::Paused);
        let output = wait.await;
        self.peer.intake.send_replace(Intake::Open);
        if self.peer.is_dead() { Err(io::ErrorKind::ConnectionReset.into()) } else { Ok(output) }
    }

    pub(super) async fn start_taking_requests(&self) {
        let leaving: Vec<_> = (self.peers.connected.borrow().iter())
            .take_while(|peer| !Arc::ptr_eq(peer, &self.peer))
            .filter(|peer| peer.export() == self.peer.export())
            .filter(|peer| {
                *peer.intake.borrow() != Intake::Closed && peer.reports(PollFlags::RDHUP)
            })
            .cloned()
            .collect();

        let deadline = Instant::now() + FAREWELL;
        for peer in &leaving {
            if timeout_at(deadline, peer.has_stopped()).await.is_err() {
                _ = rustix::net::shutdown(&peer.socket, Shutdown::Both);
            }
        }
        for peer in leaving {
            peer.has_stopped().await;
        }
    }

    pub(super) fn stop_taking_requests(&self) {
        self.peer.intake.send_replace(Intake::Closed);
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.stop_taking_requests();
        self.peers
            .connected
            .send_modify(|peers| peers.retain(|peer| !Arc::ptr_eq(peer, &self.peer)));
    }
}
