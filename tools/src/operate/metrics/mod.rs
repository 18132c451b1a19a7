//! The Prometheus endpoint: `GET /metrics` over plain HTTP, one request to a connection.
//!
//! It changes nothing in the cache. A request's size and time, and the number of them, are bounded.

mod exposition;
mod http;

use std::io;
use std::net::TcpListener;
use std::str::FromStr;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::operate::status::Snapshot;

const MOST_CLIENTS: usize = 32;

/// `[HOST:]PORT`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Address {
    host: String,
    port: u16,
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (host, port) = text.rsplit_once(':').unwrap_or(("", text));
        let bracketed = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        let is_plain = !host.contains([':', '/', '[', ']', ' ']);
        let (Some(host), Ok(port)) = (bracketed.or(is_plain.then_some(host)), port.parse()) else {
            return Err("expected PORT or HOST:PORT, such as 9400, 0.0.0.0:9400 or [::1]:9400");
        };
        Ok(Self { host: if host.is_empty() { "127.0.0.1" } else { host }.to_owned(), port })
    }
}

impl Address {
    pub(crate) fn bind(&self) -> Result<TcpListener> {
        let Self { host, port } = self;
        TcpListener::bind((host.as_str(), *port))
            .with_context(|| format!("cannot serve metrics on port {port} of {host}"))
    }
}

/// Frees its port when dropped.
pub(crate) struct Server(TcpListener);

impl Server {
    pub(crate) fn start(
        listener: TcpListener,
        snapshot: impl Fn() -> Snapshot + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let server = Self(listener.try_clone()?);
        let page = Arc::new(move || exposition::page(snapshot()));
        let accept = move || {
            for client in listener.incoming() {
                match client {
                    // Each client's thread holds one reference to the page.
                    Ok(client) if Arc::strong_count(&page) <= MOST_CLIENTS => {
                        let page = Arc::clone(&page);
                        _ = thread::Builder::new().spawn(move || http::attend(&client, &*page));
                    }
                    Ok(_) => tracing::debug!("too many clients ask for metrics"),
                    // The listener has been shut down.
                    Err(error) if error.kind() == io::ErrorKind::InvalidInput => break,
                    Err(_) => thread::sleep(Duration::from_millis(100)),
                }
            }
        };
        thread::Builder::new().name("bufcache-metrics".into()).spawn(accept)?;
        Ok(server)
    }

    pub(crate) fn url(&self) -> io::Result<String> {
        Ok(format!("http://{}/metrics", self.0.local_addr()?))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = rustix::net::shutdown(&self.0, rustix::net::Shutdown::Both);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_on_loopback_unless_it_names_a_host() {
        for (text, host) in
            [("7", "127.0.0.1"), (":7", "127.0.0.1"), ("0.0.0.0:7", "0.0.0.0"), ("[::1]:7", "::1")]
        {
            assert_eq!(text.parse(), Ok(Address { host: host.to_owned(), port: 7 }));
        }
        for text in ["", "localhost", "::1", "65536", "http://localhost:7", "[::1:7"] {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }
}
