//! An export's socket. It serves one monitor at a time, since two guests would ruin the disk.

use std::convert::Infallible;
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use anyhow::Context;
use parking_lot::Mutex;
use tokio::sync::{SetOnce, oneshot};

use super::connection::Connection;
use super::device::Device;
use super::session::Session;
use crate::serve::lifecycle::socket_file::{self, SocketFile};

const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// A socket at which monitors wait until a [`Server`] takes it.
pub(crate) struct Socket {
    /// Goes first: while the socket is open, no other file can have its inode's number.
    _file: SocketFile,
    listener: tokio::net::UnixListener,
    pub(crate) path: PathBuf,
}

impl Socket {
    /// It must be called within the runtime, as must [`Server::start`].
    pub(crate) fn bind(path: &Path) -> anyhow::Result<Self> {
        let (socket, file) = socket_file::listen(path)
            .with_context(|| format!("cannot listen on {}", path.display()))?;
        let listener = tokio::net::UnixListener::from_std(UnixListener::from(socket))?;
        Ok(Self { _file: file, listener, path: std::path::absolute(path)? })
    }
}

#[derive(Default)]
pub(crate) struct Server {
    latest: Mutex<Option<Arc<Connection>>>,
    must_stop: SetOnce<()>,
    has_stopped: SetOnce<()>,
}

/// Ends when the connection's thread does.
type Ending = Option<oneshot::Receiver<()>>;

impl Server {
    pub(crate) fn start(socket: Socket, device: Device) -> Arc<Self> {
        let (server, device) = (Arc::<Self>::default(), Arc::new(device));
        let running = Arc::clone(&server);
        tokio::spawn(async move {
            let mut ending = None;
            tokio::select! {
                never = running.admit_all(&socket, &device, &mut ending) => match never {},
                _ = running.must_stop.wait() => drop(socket),
            }
            let latest = running.latest.lock().clone();
            if let Some(connection) = latest {
                _ = tokio::task::spawn_blocking(move || connection.stop()).await;
            }
            ended(&mut ending).await;
            drop(device);
            _ = running.has_stopped.set(());
        });
        server
    }

    /// Returns when every request in flight is answered, and the socket is gone.
    pub(crate) async fn stop(&self) {
        _ = self.must_stop.set(());
        self.has_stopped.wait().await;
    }

    /// Tells the guest that the disk's size has changed.
    pub(crate) fn announce_size(&self) {
        self.latest.lock().iter().for_each(|connection| connection.announce_config());
    }

    async fn admit_all(
        &self,
        socket: &Socket,
        device: &Arc<Device>,
        ending: &mut Ending,
    ) -> Infallible {
        let mut has_complained = false;
        loop {
            let trouble = self.admit(socket, device, ending).await.err();
            if let Some(error) = &trouble {
                if !has_complained {
                    tracing::warn!(%error, socket = %socket.path.display(), "cannot accept a client");
                }
                // Out of descriptors, say. The client stays queued, so trying at once would spin.
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
            has_complained = trouble.is_some();
        }
    }

    async fn admit(
        &self,
        socket: &Socket,
        device: &Arc<Device>,
        ending: &mut Ending,
    ) -> io::Result<()> {
        let stream = socket.listener.accept().await?.0.into_std()?;
        if self.latest.lock().as_ref().is_some_and(|connection| connection.is_alive()) {
            return Err(io::Error::other("another virtual machine has the disk"));
        }
        ended(ending).await;

        stream.set_nonblocking(false)?;
        let session = Arc::new(Session::new(Arc::clone(device)).into());
        let connection = Arc::new(Connection::new(stream, &session));
        let served = Arc::clone(&connection);
        let span = tracing::info_span!("guest", socket = %socket.path.display());
        let (lasts, ends) = oneshot::channel();
        thread::Builder::new().name("vhost".into()).spawn(move || {
            let _lasts = lasts;
            span.in_scope(|| served.serve(session));
        })?;
        (*self.latest.lock(), *ending) = (Some(connection), Some(ends));
        Ok(())
    }
}

async fn ended(ending: &mut Ending) {
    if let Some(ends) = ending {
        _ = ends.await;
    }
    *ending = None;
}
