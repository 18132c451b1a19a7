//! A TCP or Unix socket, perhaps under TLS, that one thread reads while another writes.

use std::io::{self, IoSlice, Read, Write};
use std::net::{Shutdown, TcpStream, ToSocketAddrs};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rustix::net::sockopt::{self, Timeout};
use rustix::net::{
    self, AddressFamily, RecvFlags, SendFlags, SocketAddrUnix, SocketFlags, SocketType,
};
use rustls::ClientConnection;

use super::address::Endpoint;

/// Either kind of socket. It never raises SIGPIPE.
#[derive(Clone)]
pub(super) struct Socket(pub(super) Arc<OwnedFd>);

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

/// The bytes of a connection. The lock on the TLS state is never held across a system call, so a
/// full socket in one direction cannot stop the other.
pub(super) struct Stream {
    pub(super) socket: Socket,
    tls: Option<Arc<Mutex<ClientConnection>>>,
    /// TLS records that have arrived but have not been decrypted, from `consumed` on.
    records: Vec<u8>,
    consumed: usize,
}

impl Stream {
    /// How much is taken from the socket at a time.
    const TLS_STEP: usize = 64 << 10;

    pub(super) fn new(socket: Socket) -> Self {
        Self { socket, tls: None, records: Vec::new(), consumed: 0 }
    }

    pub(super) fn start_tls(&mut self, mut tls: ClientConnection) -> io::Result<()> {
        while tls.is_handshaking() {
            tls.complete_io(&mut self.socket)?;
        }
        self.tls = Some(Arc::new(Mutex::new(tls)));
        Ok(())
    }

    /// A second handle, to be used only for sending. This one must not send from then on.
    pub(super) fn sending_half(&self) -> Self {
        Self { tls: self.tls.clone(), ..Self::new(self.socket.clone()) }
    }

    pub(super) fn send(&mut self, mut buffers: &mut [IoSlice<'_>]) -> io::Result<()> {
        let mut records = Vec::new();
        while !buffers.is_empty() {
            let sent = match &self.tls {
                None => match self.socket.write_vectored(buffers) {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => 0,
                    result => result?,
                },
                Some(tls) => {
                    let taken =
                        encrypt(tls, &mut records, |tls| tls.writer().write_vectored(buffers))?;
                    self.socket.write_all(&records)?;
                    taken
                }
            };
            IoSlice::advance_slices(&mut buffers, sent);
        }
        Ok(())
    }

    /// Tells the server that nothing more will be sent.
    pub(super) fn finish(&mut self) -> io::Result<()> {
        if let Some(tls) = &self.tls {
            let mut records = Vec::new();
            encrypt(tls, &mut records, |tls| {
                tls.send_close_notify();
                Ok(0)
            })?;
            self.socket.write_all(&records)?;
        }
        self.socket.shut_down(Shutdown::Write);
        Ok(())
    }
}

/// Replaces `records` with all that is to be sent after `action`.
fn encrypt(
    tls: &Mutex<ClientConnection>,
    records: &mut Vec<u8>,
    action: impl FnOnce(&mut ClientConnection) -> io::Result<usize>,
) -> io::Result<usize> {
    let mut tls = tls.lock();
    let taken = action(&mut tls)?;
    records.clear();
    while tls.wants_write() {
        tls.write_tls(records)?;
    }
    Ok(taken)
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(tls) = &self.tls else { return self.socket.read(buffer) };
        loop {
            let mut session = tls.lock();
            match session.reader().read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return result,
            }
            if self.consumed < self.records.len() {
                self.consumed += session.read_tls(&mut &self.records[self.consumed..])?;
                session.process_new_packets().map_err(io::Error::other)?;
                continue;
            }
            drop(session);

            self.records.resize(Self::TLS_STEP, 0);
            let received = self.socket.read(&mut self.records);
            self.records.truncate(*received.as_ref().unwrap_or(&0));
            self.consumed = 0;
            if received? == 0 {
                return Ok(0);
            }
        }
    }
}
