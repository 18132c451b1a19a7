//! The control socket, through which other commands reach a running cache.
//!
//! A client sends one request, as a line of JSON, and reads lines of replies up to a final one. Each
//! side checks that the other is the same user, or root.

mod address;
mod change;
mod client;
mod server;
mod target;

use std::io::{self, BufRead, Read, Write};
use std::os::unix::net::UnixStream;

use rustix::process::geteuid;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use self::change::Change;
pub(crate) use self::client::connect_to_mount;
pub(crate) use self::server::{Alias, Unmount, listen_for_mount, listen_for_socket, listen_on};
pub(crate) use self::target::connect;
use crate::operate::status::Snapshot;

const LONGEST_LINE: u64 = 1 << 20;

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "request", rename_all = "snake_case")]
pub enum Request {
    Stats,
    Change { to: Change },
    Unmount { force: bool },
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "reply", rename_all = "snake_case")]
pub enum Reply {
    Progress {
        dirty_bytes: u64,
    },
    Stats(Box<Snapshot>),
    Done,
    Failed {
        message: String,
    },
    /// The request asked for the impossible, and changed nothing.
    Refused {
        message: String,
    },
}

fn send(mut socket: &UnixStream, message: &impl Serialize) -> io::Result<()> {
    socket.write_all((serde_json::to_string(message)? + "\n").as_bytes())
}

pub fn receive<T: DeserializeOwned>(socket: &mut impl BufRead) -> io::Result<T> {
    let mut line = Vec::new();
    socket.take(LONGEST_LINE).read_until(b'\n', &mut line)?;
    Ok(serde_json::from_slice(&line)?)
}

fn peer_is_trusted(socket: &UnixStream) -> bool {
    let peer = rustix::net::sockopt::socket_peercred(socket);
    peer.is_ok_and(|peer| peer.uid == geteuid() || peer.uid.is_root())
}
