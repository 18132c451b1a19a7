//! A TCP or Unix socket, perhaps under TLS, that one thread reads while another writes.

use std::io::{self, IoSlice, Read, Write};
use std::net::{Shutdown, TcpStream, ToSocketAddrs};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustix::net::sockopt::{self, Timeout};
use rustix::net::{
    self, AddressFamily, RecvFlags, SendFlags, SocketAddrUnix, SocketFlags, SocketType,
};

use super::address::Endpoint;
#[cfg(feature = "nbd-tls")]
use super::session::Session;

/// Either kind of socket. It never raises SIGPIPE.
#[derive(Clone)]
pub struct Socket(pub Arc<OwnedFd>);

impl Socket {
    pub(super) fn connect(endpoint: &Endpoint, timeout: Duration) -> io::Result<Self> {
        let socket = match endpoint {
            Endpoint::Tcp(host, port) => connect_tcp(host, *port, timeout)?,
            Endpoint::Unix(path) => connect_unix(path, timeout)?,
        };
        Ok(Self(Arc::new(socket)))
    }

    /// After this long a read or a write fails with [`io::ErrorKind::WouldBlock`].
    pub(super) fn set_timeouts(&self, read: Duration, write: Option<Duration>) -> io::Result<()> {
        sockopt::set_socket_timeout(&self.0, Timeout::Recv, Some(read))?;
        Ok(sockopt::set_socket_timeout(&self.0, Timeout::Send, write)?)
    }

    /// Also wakes a thread that is blocked on that side.
    pub(super) fn shut_down(&self, side: Shutdown) {
        let side = if side == Shutdown::Write { net::Shutdown::Write } else { net::Shutdown::Both };
        // It fails only if the connection is gone already.
        let _ = net::shutdown(&self.0, side);
    }
}

fn connect_tcp(host: &str, port: u16, timeout: Duration) -> io::Result<OwnedFd> {
    let mut outcome = Err(io::Error::other("the host has no address"));
    for address in (host, port).to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, timeout));
    }
    let stream = outcome?;
    stream.set_nodelay(true)?;
    // Probes find a server that has vanished while nothing was being asked of it.
    sockopt::set_socket_keepalive(&stream, true)?;
    sockopt::set_tcp_keepidle(&stream, Duration::from_secs(30))?;
    sockopt::set_tcp_keepintvl(&stream, Duration::from_secs(10))?;
    Ok(stream.into())
}

fn connect_unix(path: &Path, timeout: Duration) -> io::Result<OwnedFd> {
    let address = match path.as_os_str().as_bytes() {
        [0, name @ ..] => SocketAddrUnix::new_abstract_name(name)?,
        _ => SocketAddrUnix::new(path)?,
    };
    let socket =
        net::socket_with(AddressFamily::UNIX, SocketType::STREAM, SocketFlags::CLOEXEC, None)?;
    // This also bounds the wait for a server whose queue of connections is full.
    sockopt::set_socket_timeout(&socket, Timeout::Send, Some(timeout))?;
    sockopt::set_socket_send_buffer_size(&socket, 4 << 20)?;
    rustix::io::retry_on_intr(|| net::connect(&socket, &address))?;
    Ok(socket)
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(net::recv(&self.0, buffer, RecvFlags::empty())?.0)
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(net::send(&self.0, bytes, SendFlags::NOSIGNAL)?)
    }

    fn write_vectored(&mut self, buffers: &[IoSlice<'_>]) -> io::Result<usize> {
        Ok(net::sendmsg(&self.0, buffers, &mut Default::default(), SendFlags::NOSIGNAL)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The bytes of a connection.
pub struct Stream {
    pub(super) socket: Socket,
    #[cfg(feature = "nbd-tls")]
    tls: Option<Session>,
}

impl Stream {
    pub(super) fn new(socket: Socket) -> Self {
        Self {
            socket,
            #[cfg(feature = "nbd-tls")]
            tls: None,
        }
    }

    #[cfg(feature = "nbd-tls")]
    pub(super) fn start_tls(&mut self, tls: rustls::ClientConnection) -> io::Result<()> {
        self.tls = Some(Session::start(tls, &mut self.socket)?);
        Ok(())
    }

    /// A second handle, to be used only for sending. This one must not send from then on.
    pub(super) fn sending_half(&self) -> Self {
        Self {
            socket: self.socket.clone(),
            #[cfg(feature = "nbd-tls")]
            tls: self.tls.as_ref().map(Session::sending_half),
        }
    }

    pub(super) fn send(&mut self, mut buffers: &mut [IoSlice<'_>]) -> io::Result<()> {
        #[cfg(feature = "nbd-tls")]
        if let Some(tls) = &self.tls {
            return tls.send(&mut self.socket, buffers);
        }
        while !buffers.is_empty() {
            let sent = match self.socket.write_vectored(buffers) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => 0,
                result => result?,
            };
            IoSlice::advance_slices(&mut buffers, sent);
        }
        Ok(())
    }

    /// Tells the server that nothing more will be sent.
    pub(super) fn finish(&mut self) -> io::Result<()> {
        #[cfg(feature = "nbd-tls")]
        if let Some(tls) = &self.tls {
            tls.finish(&mut self.socket)?;
        }
        self.socket.shut_down(Shutdown::Write);
        Ok(())
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        #[cfg(feature = "nbd-tls")]
        if let Some(tls) = &mut self.tls {
            return tls.read(&mut self.socket, buffer);
        }
        self.socket.read(buffer)
    }
}
