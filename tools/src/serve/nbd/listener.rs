//! Where the server listens, and the URI that leads there.

use std::fmt::Write;
use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener, ToSocketAddrs};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use anyhow::Context as _;
use bufcache::blockdev::nbd::protocol::DEFAULT_PORT;
use rustix::net::{SocketAddrUnix, SocketFlags};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::activation;
use super::socket::watch;
use crate::serve::lifecycle::socket_file::{self, SocketFile};

/// `HOST:PORT`, either of which may be left out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TcpAddress {
    host: String,
    port: u16,
}

impl FromStr for TcpAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected HOST:PORT, such as 127.0.0.1:10809 or [::1]:10809";

        let (host, port) = match text.rsplit_once(':') {
            _ if text.parse::<IpAddr>().is_ok() || text.ends_with(']') => (text, None),
            Some((host, port)) => (host, Some(port)),
            None if text.bytes().all(|byte| byte.is_ascii_digit()) => ("", Some(text)),
            None => (text, None),
        };
        let port = port.map_or(Ok(DEFAULT_PORT), str::parse).map_err(|_| EXPECTED)?;
        let host = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(host);
        if host.contains(['/', '[', ']', ' ']) {
            return Err(EXPECTED);
        }
        Ok(Self { host: if host.is_empty() { "127.0.0.1" } else { host }.to_owned(), port })
    }
}

/// A place to listen at, which can be judged before anything is bound.
pub(crate) enum Endpoint {
    Unix(PathBuf),
    Tcp { host: String, addresses: Vec<SocketAddr> },
    Inherited(OwnedFd),
}

impl Endpoint {
    pub(crate) fn inherited() -> anyhow::Result<Vec<Self>> {
        Ok(activation::take_sockets()?.into_iter().map(Self::Inherited).collect())
    }

    pub(crate) fn resolve(TcpAddress { host, port }: &TcpAddress) -> anyhow::Result<Self> {
        let addresses = (host.as_str(), *port).to_socket_addrs();
        let addresses = addresses.with_context(|| format!("cannot find the address of {host}"))?;
        Ok(Self::Tcp { host: host.clone(), addresses: addresses.collect() })
    }

    /// Whether only this machine can reach it.
    pub(crate) fn is_local(&self) -> bool {
        let is_loopback = |address: &SocketAddr| address.ip().to_canonical().is_loopback();
        match self {
            Self::Unix(_) => true,
            Self::Tcp { addresses, .. } => addresses.iter().all(is_loopback),
            Self::Inherited(socket) => rustix::net::getsockname(socket).is_ok_and(|address| {
                SocketAddrUnix::try_from(address.clone()).is_ok()
                    || SocketAddr::try_from(address).is_ok_and(|address| is_loopback(&address))
            }),
        }
    }

    pub(crate) fn listen(self) -> anyhow::Result<Listener> {
        let (socket, location, file) = match self {
            Self::Unix(path) => {
                let listening = socket_file::listen(&path);
                let (socket, file) =
                    listening.with_context(|| format!("cannot listen on {}", path.display()))?;
                (socket, Location::Unix(std::path::absolute(path)?), Some(file))
            }
            Self::Tcp { host, addresses } => {
                let name = addresses.first().map_or(host.clone(), SocketAddr::to_string);
                let socket = TcpListener::bind(&*addresses)
                    .with_context(|| format!("cannot listen on {name}"))?;
                rustix::net::listen(&socket, libc::SOMAXCONN)?;
                let location = Location::tcp(host, socket.local_addr()?);
                (socket.into(), location, None)
            }
            Self::Inherited(socket) => {
                let location = Location::of(&socket)?;
                (socket, location, None)
            }
        };
        rustix::io::ioctl_fionbio(&socket, true)?;
        let socket = watch(socket.into(), Interest::READABLE)?;
        Ok(Listener { _file: file, socket, location })
    }
}

pub(crate) struct Listener {
    /// Goes first: while the socket is open, no other file can have its inode's number.
    _file: Option<SocketFile>,
    socket: AsyncFd<Arc<OwnedFd>>,
    pub(crate) location: Location,
}

impl Listener {
    pub(super) fn poll_accept(&self, context: &mut Context<'_>) -> Poll<io::Result<OwnedFd>> {
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        loop {
            let mut readiness = ready!(self.socket.poll_read_ready(context))?;
            let accepted = readiness.try_io(|socket| Ok(rustix::net::accept_with(socket, flags)?));
            if let Ok(result) = accepted {
                return Poll::Ready(result);
            }
        }
    }
}

/// Who is at the other end of `socket`, for the log.
pub(super) fn peer_name(socket: &OwnedFd) -> String {
    let address = rustix::net::getpeername(socket).ok().flatten();
    match address.and_then(|address| SocketAddr::try_from(address).ok()) {
        Some(address) => address.to_string(),
        None => "this machine".to_owned(),
    }
}

/// Where clients find a listener.
#[derive(Clone, Debug)]
pub(crate) enum Location {
    /// A path, or a name in the abstract namespace after a zero byte.
    Unix(PathBuf),
    Tcp(String, u16),
}

impl Location {
    /// The host stays as the user named it, since a certificate is for a name.
    fn tcp(host: String, bound: SocketAddr) -> Self {
        let machine = || rustix::system::uname().nodename().to_string_lossy().into_owned();
        Self::Tcp(if bound.ip().is_unspecified() { machine() } else { host }, bound.port())
    }

    fn of(socket: &OwnedFd) -> anyhow::Result<Self> {
        let address = rustix::net::getsockname(socket)?;
        if let Ok(address) = SocketAddr::try_from(address.clone()) {
            return Ok(Self::tcp(address.ip().to_string(), address));
        }
        let address = SocketAddrUnix::try_from(address)
            .context("a socket that was passed in is neither a Unix nor a TCP socket")?;
        let name = match address.path_bytes() {
            Some(path) => path.to_vec(),
            None => [b"\0", address.abstract_name().unwrap_or_default()].concat(),
        };
        Ok(Self::Unix(std::ffi::OsStr::from_bytes(&name).into()))
    }

    /// As in `doc/uri.md` of the NetworkBlockDevice project.
    pub(crate) fn uri(&self, export: &str, certificates: Option<&Path>) -> String {
        let scheme = if certificates.is_some() { "nbds" } else { "nbd" };
        let (start, socket) = match self {
            Self::Unix(path) => (format!("{scheme}+unix://"), Some(path.as_path())),
            Self::Tcp(host, port) if host.contains(':') => {
                (format!("{scheme}://[{}]:{port}", host.replace('%', "%25")), None)
            }
            Self::Tcp(host, port) => (format!("{scheme}://{}:{port}", escape(host)), None),
        };
        let parameters = [("socket", socket), ("tls-certificates", certificates)];
        let query: Vec<_> = (parameters.iter())
            .filter_map(|(key, path)| Some(format!("{key}={}", escape((*path)?))))
            .collect();
        let separator = if query.is_empty() { "" } else { "?" };
        format!("{start}/{}{separator}{}", escape(export), query.join("&"))
    }
}

fn escape(text: impl AsRef<std::ffi::OsStr>) -> String {
    let mut escaped = String::new();
    for &byte in text.as_ref().as_bytes() {
        if byte.is_ascii_alphanumeric() || b"-._~/".contains(&byte) {
            escaped.push(byte.into());
        } else {
            _ = write!(escaped, "%{byte:02X}");
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_may_lack_its_host_or_its_port() {
        for (text, host, port) in [
            ("localhost:7", "localhost", 7),
            ("localhost", "localhost", DEFAULT_PORT),
            ("7", "127.0.0.1", 7),
            (":7", "127.0.0.1", 7),
            ("[::1]:7", "::1", 7),
            ("[::1]", "::1", DEFAULT_PORT),
            ("::1", "::1", DEFAULT_PORT),
        ] {
            assert_eq!(text.parse(), Ok(TcpAddress { host: host.to_owned(), port }));
        }
        for text in ["", "host:", "65536", "host:port", "[::1", "nbd://host:7", "/run/a.sock"] {
            assert!(text.parse::<TcpAddress>().is_err(), "{text}");
        }
    }

    #[test]
    fn only_loopback_is_local() {
        let is_local = |text: &str| Endpoint::resolve(&text.parse().unwrap()).unwrap().is_local();
        assert!(["127.0.0.1", "127.8.9.1", "::1", "::ffff:127.0.0.1"].into_iter().all(is_local));
        assert!(!["0.0.0.0", "::", "192.0.2.1", "::ffff:192.0.2.1"].into_iter().any(is_local));
    }

    #[test]
    fn a_uri_escapes_what_it_is_made_of() {
        let unix = Location::Unix("/run/a b&c".into());
        assert_eq!(unix.uri("é?", None), "nbd+unix:///%C3%A9%3F?socket=/run/a%20b%26c");
        let tcp = Location::Tcp("::1".to_owned(), 7);
        assert_eq!(tcp.uri("", Some(Path::new("/pki"))), "nbds://[::1]:7/?tls-certificates=/pki");
    }
}
