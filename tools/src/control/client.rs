//! The asking side.

use std::io::BufReader;
use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::{Reply, Request, Snapshot, address, peer_is_trusted, receive, send};
use crate::mount::table::Mount;

pub(crate) struct Connection(BufReader<UnixStream>);

/// The caches of `folder`: the one that is mounted there, and any that are still draining.
pub(crate) fn connect_to_mount(folder: &Path, mount: Option<&Mount>) -> Result<Vec<Connection>> {
    let addresses =
        address::find(folder, mount).context("cannot list the sockets in /proc/net/unix")?;
    let sockets = addresses.iter().flat_map(UnixStream::connect_addr);
    // Root may steer anybody's cache.
    let is_root = rustix::process::geteuid().is_root();
    let trusted = sockets.filter(|socket| is_root || peer_is_trusted(socket));
    Ok(trusted.map(|socket| Connection(BufReader::new(socket))).collect())
}

impl Connection {
    pub(crate) fn stats(self) -> Result<Snapshot> {
        match self.ask(&Request::Stats, drop)? {
            Reply::Stats(snapshot) => Ok(snapshot),
            other => bail!("the cache answered {other:?}"),
        }
    }

    /// Waits for the unmount. `on_progress` hears how many bytes are still dirty.
    pub(crate) fn unmount(self, force: bool, on_progress: impl FnMut(u64)) -> Result<()> {
        self.ask(&Request::Unmount { force }, on_progress).map(drop)
    }

    fn ask(mut self, request: &Request, mut on_progress: impl FnMut(u64)) -> Result<Reply> {
        // A refusal may come before the request has been read, and is the better message.
        let _ = send(self.0.get_ref(), request);
        loop {
            match receive(&mut self.0) {
                Ok(Reply::Progress { dirty_bytes }) => on_progress(dirty_bytes),
                Ok(Reply::Failed { message }) => bail!(message),
                Ok(last) => return Ok(last),
                Err(_) => bail!("the cache's process ended without an answer"),
            }
        }
    }
}
