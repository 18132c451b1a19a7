//! The messages on a control socket, and who may send them.

use std::io::{self, BufRead, Read, Write};
use std::os::unix::net::UnixStream;

use rustix::process::geteuid;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::change::{Change, NewExport};
use crate::operate::status::Snapshot;

pub(super) const LONGEST_REQUEST: u64 = 1 << 20;
/// A reply has the figures of every export.
const LONGEST_LINE: u64 = 64 << 20;

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "request", rename_all = "snake_case")]
pub enum Request {
    Stats,
    Change {
        to: Change,
    },
    AddExport(NewExport),
    RemoveExport {
        name: String,
    },
    Unmount {
        force: bool,
        #[serde(default)]
        keep_dirty: bool,
    },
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

pub(super) fn send(mut socket: &UnixStream, message: &impl Serialize) -> io::Result<()> {
    socket.write_all((serde_json::to_string(message)? + "\n").as_bytes())
}

pub fn receive<T: DeserializeOwned>(socket: &mut impl BufRead) -> io::Result<T> {
    let mut line = Vec::new();
    socket.take(LONGEST_LINE).read_until(b'\n', &mut line)?;
    Ok(serde_json::from_slice(&line)?)
}

pub(super) fn peer_is_trusted(socket: &UnixStream) -> bool {
    let peer = rustix::net::sockopt::socket_peercred(socket);
    peer.is_ok_and(|peer| peer.uid == geteuid() || peer.uid.is_root())
}
