//! The asking side.

use std::io::{BufRead, BufReader, ErrorKind};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::protocol::{Reply, Request, peer_is_trusted, receive, send};
use super::{Change, address};
use crate::operate::status::Snapshot;
use crate::support::message::UsageError;
use crate::support::mounts::Mount;

/// How long a cache may take over its first word.
const PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct Connection(BufReader<UnixStream>);

/// The caches of `folder`: the one that is mounted there, and any that are still draining.
pub(crate) fn connect_to_mount(folder: &Path, mount: Option<&Mount>) -> Result<Vec<Connection>> {
    let addresses =
        address::find(folder, mount).context("cannot list the sockets in /proc/net/unix")?;
    let sockets = addresses.iter().flat_map(UnixStream::connect_addr);
    // Root may change anybody's cache.
    let is_root = rustix::process::geteuid().is_root();
    let trusted = sockets.filter(|socket| is_root || peer_is_trusted(socket));
    Ok(trusted.map(Connection::new).collect())
}

impl Connection {
    pub(super) fn new(socket: UnixStream) -> Self {
        Self(BufReader::new(socket))
    }

    pub(crate) fn stats(self) -> Result<Snapshot> {
        self.ask_for_stats(&Request::Stats, drop)
    }

    /// Waits for the change, however long the disk takes, and returns the state after it.
    pub(crate) fn change(self, to: Change, on_progress: impl FnMut(u64)) -> Result<Snapshot> {
        self.ask_for_stats(&Request::Change { to }, on_progress)
    }

    /// Waits for the unmount. `on_progress` hears how many bytes are still dirty.
    pub(crate) fn unmount(
        self,
        force: bool,
        keep_dirty: bool,
        on_progress: impl FnMut(u64),
    ) -> Result<()> {
        self.ask(&Request::Unmount { force, keep_dirty }, on_progress).map(drop)
    }

    pub(crate) fn ask_for_stats(
        self,
        request: &Request,
        on_progress: impl FnMut(u64),
    ) -> Result<Snapshot> {
        match self.ask(request, on_progress)? {
            Reply::Stats(snapshot) => Ok(*snapshot),
            other => bail!("the cache answered {other:?}"),
        }
    }

    fn ask(mut self, request: &Request, mut on_progress: impl FnMut(u64)) -> Result<Reply> {
        self.0.get_ref().set_read_timeout(Some(PATIENCE))?;
        // A refusal may come before the request has been read, and is the better message.
        let _ = send(self.0.get_ref(), request);
        loop {
            match self.next_reply()? {
                Reply::Progress { dirty_bytes } => {
                    // It is a cache, and at work.
                    self.0.get_ref().set_read_timeout(None)?;
                    on_progress(dirty_bytes);
                }
                Reply::Failed { message } => bail!(message),
                Reply::Refused { message } => bail!(UsageError(message)),
                last => return Ok(last),
            }
        }
    }

    fn next_reply(&mut self) -> Result<Reply> {
        const STRANGER: &str = "that socket does not answer as a bufcache does";

        match self.0.fill_buf() {
            Ok([b'{', ..]) => receive(&mut self.0).context(STRANGER),
            Ok(start) if start.starts_with(b"NBDMAGIC") => bail!(
                "that NBD server is not a bufcache, or is one in another network namespace, which \
                 must be asked through its --control socket"
            ),
            Ok([_, ..]) => bail!(STRANGER),
            Err(error) if error.kind() == ErrorKind::Interrupted => self.next_reply(),
            Err(error) if error.kind() == ErrorKind::WouldBlock => bail!(
                "no answer came in {} seconds; the process is stopped, is out of file descriptors, or \
                 is not a bufcache",
                PATIENCE.as_secs()
            ),
            Ok([]) | Err(_) => bail!("the cache's process ended without an answer"),
        }
    }
}
