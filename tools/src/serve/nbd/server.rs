//! Accepts connections, and sees them out when the server stops.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use rustix::net::{AddressFamily, sockopt};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tracing::Instrument;

use super::connection::Connection;
use super::handshake::negotiate;
use super::listener::Listener;
use super::listing::{Catalog, Listing};
use super::peers::{Peers, Registration};
use super::quota::Quota;
use super::socket::Socket;
use super::workers::Workers;
use crate::serve::lifecycle::daemon::allow_open_files;
use crate::serve::lifecycle::heap;
use crate::serve::request::budget::Budget;

/// A Unix socket's buffer does not grow by itself, and the default one slows large reads severalfold.
const SEND_BUFFER: usize = 4 << 20;
/// Only so many connections to an export get it, since a client that stops reading fills it with kernel memory.
/// The same ones get a large [`Quota`].
const LARGE_BUFFERS: usize = 16;
/// A TCP client whose machine has vanished is dropped after four of these.
const KEEPALIVE: Duration = Duration::from_secs(30);
/// How long a server that is stopping stays to tell a client in the handshake so.
const HANDSHAKE_GRACE: Duration = Duration::from_secs(1);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// Descriptors for everything but connections.
const SPARE_FILES: u64 = 256;

pub struct Config {
    pub tls: Option<TlsAcceptor>,
    /// For each export.
    pub max_connections: usize,
    pub handshake_timeout: Duration,
}

pub struct Server {
    config: Arc<Config>,
    catalog: Arc<Catalog>,
    peers: Arc<Peers>,
    workers: Workers,
}

impl Server {
    pub fn new(config: Config) -> io::Result<Self> {
        allow_open_files(config.max_connections as u64 + SPARE_FILES);
        let (catalog, peers) = Default::default();
        Ok(Self { config: config.into(), catalog, peers, workers: Workers::start()? })
    }

    /// The default export also answers to the empty name.
    pub fn offer(&self, listing: &Arc<Listing>, is_default: bool) {
        self.catalog.insert(listing, is_default);
    }

    /// Returns when the export's requests in flight have ended and its connections are closed.
    pub(crate) async fn withdraw(&self, listing: &Arc<Listing>) {
        self.catalog.remove(listing);
        self.peers.stop(Some(listing)).await;
    }

    /// Accepts clients until the future is dropped, which closes the listeners.
    pub(crate) async fn accept(&self, listeners: Vec<Listener>) -> Infallible {
        tokio::select! {
            never = self.admit_all(listeners) => never,
            never = self.peers.after_changes(heap::trim) => never,
        }
    }

    async fn admit_all(&self, mut listeners: Vec<Listener>) -> Infallible {
        let mut has_complained = false;
        loop {
            let turn = listeners.len().min(1);
            listeners.rotate_left(turn);
            let accepted = poll_fn(|context| {
                let mut polls = listeners.iter().map(|listener| listener.poll_accept(context));
                polls.find(Poll::is_ready).unwrap_or(Poll::Pending)
            });
            let trouble = match accepted.await {
                Ok(socket) => self.admit(socket).err(),
                Err(error) => {
                    // Out of descriptors, say. The client stays queued, so trying at once would spin.
                    sleep(ACCEPT_PAUSE).await;
                    Some(error)
                }
            };
            if let Some(error) = trouble.as_ref().filter(|_| !has_complained) {
                tracing::warn!(%error, "cannot accept a client");
            }
            has_complained = trouble.is_some();
        }
    }

    /// Orders every connection to stop.
    pub(crate) fn begin_stop(&self) {
        drop(self.peers.stop(None));
    }

    /// Returns when every request in flight has ended and every connection is closed.
    pub(crate) async fn stop(&self) {
        self.peers.stop(None).await;
    }

    pub fn admit(&self, socket: OwnedFd) -> io::Result<()> {
        let others = self.peers.count();
        let most = self.config.max_connections;
        let is_full = |listing| self.peers.count_for(&listing) >= most;
        if others >= most && self.catalog.all().into_iter().all(is_full) {
            return Err(too_many(others));
        }
        if let Err(error) = tune(&socket) {
            tracing::debug!(%error, "cannot tune a socket");
        }
        let span = tracing::info_span!("client", from = super::listener::peer_name(&socket));
        let (config, peer) = (Arc::clone(&self.config), self.peers.register(socket));
        let catalog = Arc::clone(&self.catalog);
        let client = async move {
            tracing::info!("connected");
            match serve(&config, &catalog, &peer, others).await {
                Ok(()) => tracing::info!("disconnected"),
                Err(error) => tracing::info!(%error, "dropped"),
            }
        };
        self.workers.spawn(client.instrument(span));
        Ok(())
    }
}

fn too_many(others: usize) -> io::Error {
    io::Error::other(format!("{others} are connected; see --max-connections"))
}

async fn serve(
    config: &Config,
    catalog: &Catalog,
    peer: &Registration,
    others: usize,
) -> io::Result<()> {
    let stream = Box::new(Socket::new(Arc::clone(peer.socket()))?);
    let (quota, reserved) = Quota::reserve(Budget::of_process(), others < LARGE_BUFFERS);
    let handshake = negotiate(stream, catalog, config.tls.as_ref(), quota, peer);
    let mut handshake = Box::pin(timeout(config.handshake_timeout, handshake));
    let agreed = peer.until_overdue(HANDSHAKE_GRACE, handshake.as_mut());
    let Some((stream, agreed)) = agreed.await.unwrap_or(Ok(Ok(None)))?? else { return Ok(()) };
    drop((handshake, reserved));

    // From here on, only the clients of the same export count.
    let others = agreed.others;
    if agreed.listing.is_withdrawn() {
        return Err(io::Error::other("the export has just been removed"));
    } else if others >= config.max_connections {
        return Err(too_many(others));
    } else if others < LARGE_BUFFERS {
        enlarge(peer.socket());
    }
    let (quota, _reserved) = Quota::reserve(&agreed.listing.export.budget, others < LARGE_BUFFERS);
    Connection::new(peer, stream, agreed.terms(), quota).run().await
}

fn tune(socket: &OwnedFd) -> rustix::io::Result<()> {
    if sockopt::socket_domain(socket)? != AddressFamily::UNIX {
        sockopt::set_tcp_nodelay(socket, true)?;
        sockopt::set_socket_keepalive(socket, true)?;
        sockopt::set_tcp_keepidle(socket, KEEPALIVE)?;
        sockopt::set_tcp_keepintvl(socket, KEEPALIVE)?;
        sockopt::set_tcp_keepcnt(socket, 3)?;
    }
    Ok(())
}

fn enlarge(socket: &OwnedFd) {
    if sockopt::socket_domain(socket) == Ok(AddressFamily::UNIX) {
        // Only root may exceed `net.core.wmem_max`.
        _ = sockopt::set_socket_send_buffer_size_force(socket, SEND_BUFFER)
            .or_else(|_| sockopt::set_socket_send_buffer_size(socket, SEND_BUFFER));
    }
}
