//! Accepts connections, and sees them out when the server stops.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use rustix::net::{AddressFamily, sockopt};
use rustix::process::{Resource, getrlimit, setrlimit};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tracing::Instrument;

use super::connection::Connection;
use super::handshake::negotiate;
use super::listener::Listener;
use super::listing::Listing;
use super::peers::{Peers, Registration};
use super::quota::Quota;
use super::socket::Socket;
use super::workers::Workers;
use crate::serve::lifecycle::heap;

/// A Unix socket's buffer does not grow by itself, and the default one slows large reads severalfold.
const SEND_BUFFER: usize = 4 << 20;
/// Only so many connections get it, since a client that stops reading fills it with kernel memory.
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
    pub listing: Listing,
    pub tls: Option<TlsAcceptor>,
    pub max_connections: usize,
    pub handshake_timeout: Duration,
}

pub struct Server {
    config: Arc<Config>,
    peers: Arc<Peers>,
    workers: Workers,
}

impl Server {
    pub fn new(config: Config) -> io::Result<Self> {
        allow_open_files(config.max_connections as u64 + SPARE_FILES);
        Ok(Self { config: config.into(), peers: Arc::default(), workers: Workers::start()? })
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
            listeners.rotate_left(1);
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

    /// Returns when every request in flight has ended and every connection is closed.
    pub(crate) async fn stop(&self) {
        self.peers.stop().await;
    }

    pub fn admit(&self, socket: OwnedFd) -> io::Result<()> {
        let others = self.peers.count();
        if others >= self.config.max_connections {
            return Err(io::Error::other(format!("{others} are connected; see --max-connections")));
        }
        if let Err(error) = tune(&socket, others) {
            tracing::debug!(%error, "cannot tune a socket");
        }
        let span = tracing::info_span!("client", from = super::listener::peer_name(&socket));
        let (config, peer) = (Arc::clone(&self.config), self.peers.register(socket));
        let client = async move {
            tracing::info!("connected");
            let (quota, _reserved) = Quota::reserve(others < LARGE_BUFFERS);
            match serve(&config, &peer, quota).await {
                Ok(()) => tracing::info!("disconnected"),
                Err(error) => tracing::info!(%error, "dropped"),
            }
        };
        self.workers.spawn(client.instrument(span));
        Ok(())
    }
}

async fn serve(config: &Config, peer: &Registration, quota: Quota) -> io::Result<()> {
    let stream = Box::new(Socket::new(Arc::clone(peer.socket()))?);
    let (tls, must_stop) = (config.tls.as_ref(), || peer.must_stop());
    let handshake = negotiate(stream, &config.listing, tls, quota, must_stop);
    let mut handshake = Box::pin(timeout(config.handshake_timeout, handshake));
    let agreed = peer.until_overdue(HANDSHAKE_GRACE, handshake.as_mut());
    let Some((stream, terms)) = agreed.await.unwrap_or(Ok(Ok(None)))?? else { return Ok(()) };
    drop(handshake);
    Connection::new(peer, stream, terms, quota).run().await
}

fn tune(socket: &OwnedFd, others: usize) -> rustix::io::Result<()> {
    if sockopt::socket_domain(socket)? != AddressFamily::UNIX {
        sockopt::set_tcp_nodelay(socket, true)?;
        sockopt::set_socket_keepalive(socket, true)?;
        sockopt::set_tcp_keepidle(socket, KEEPALIVE)?;
        sockopt::set_tcp_keepintvl(socket, KEEPALIVE)?;
        sockopt::set_tcp_keepcnt(socket, 3)?;
    } else if others < LARGE_BUFFERS {
        // Only root may exceed `net.core.wmem_max`.
        sockopt::set_socket_send_buffer_size_force(socket, SEND_BUFFER)
            .or_else(|_| sockopt::set_socket_send_buffer_size(socket, SEND_BUFFER))?;
    }
    Ok(())
}

/// Raises the soft limit as far as is needed and allowed.
fn allow_open_files(needed: u64) {
    let mut limit = getrlimit(Resource::Nofile);
    if limit.current.is_some_and(|current| current < needed) {
        limit.current = Some(needed.min(limit.maximum.unwrap_or(needed)));
        _ = setrlimit(Resource::Nofile, limit);
    }
}
