//! A block device on the cache: a loop device on a FUSE file that is in no folder.
//!
//! A [child process](super::syscall) holds it until a file system does. When both have let go, the
//! loop device detaches itself, and with it ends the FUSE mount. So a kill leaves nothing behind.

use std::io::{BufRead, BufReader};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::syscall::child;
use super::volume::Volume;
use crate::serve::fuse;

pub(super) struct Attachment {
    pub(super) device: PathBuf,
    holder: Child,
    socket: UnixStream,
}

impl Attachment {
    /// `root` is that of the FUSE mount.
    pub(super) fn new(root: OwnedFd, volume: &Volume, is_read_only: bool) -> Result<Self> {
        let (socket, theirs) = UnixStream::pair()?;
        let holder = child("attach")
            .args([volume.offset.to_string(), volume.length.to_string(), is_read_only.to_string()])
            .stdin(root)
            .stdout(OwnedFd::from(theirs))
            .spawn()
            .context("cannot start the process that attaches the loop device")?;
        let mut attachment = Self { device: PathBuf::new(), holder, socket };

        let mut line = String::new();
        BufReader::new(&attachment.socket).read_line(&mut line)?;
        match line.strip_suffix('\n') {
            Some(path) if path.starts_with("/dev/") => attachment.device = path.into(),
            Some(complaint) => bail!("{complaint}"),
            None => bail!("the process that attaches the loop device was killed"),
        }
        Ok(attachment)
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        _ = self.socket.shutdown(Shutdown::Both);
        _ = self.holder.wait();
    }
}

/// Has each thread of the FUSE mount at `root` touch its buffer.
pub(super) fn fill_buffers(root: &OwnedFd) -> Result<()> {
    let mut writer = child("fill").stdin(root.try_clone()?).stdout(Stdio::null()).spawn()?;
    while !fuse::are_buffers_filled() && writer.try_wait()?.is_none() {
        std::thread::sleep(Duration::from_millis(1));
    }
    writer.kill()?;
    Ok(writer.wait().map(drop)?)
}
