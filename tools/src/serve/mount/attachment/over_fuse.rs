//! A loop device on a FUSE file that is in no folder.
//!
//! A [child process](crate::serve::mount::syscall) holds it until a file system does, or until it is
//! detached. When all have let go, the loop device detaches itself, and with it ends the FUSE mount.
//! So a kill leaves nothing behind.

use std::io::{BufRead, BufReader};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};

use super::plan::{Plan, Window};
use crate::serve::fuse::{self, Connection};
use crate::serve::lifecycle::daemon::Daemon;
use crate::serve::mount::events::{Events, RELEASE};
use crate::serve::mount::syscall::{Syscall, child};
use crate::serve::mount::{loopdev, memory};

pub(super) struct Holder {
    pub(super) process: Child,
    socket: UnixStream,
}

/// Returns the loop device, and who holds it.
pub(super) fn attach(
    daemon: &Daemon,
    events: &Events,
    plan: &Plan,
    window: Window,
) -> Result<(PathBuf, Holder)> {
    loopdev::open_control()?;
    fuse::check_available()?;
    let (connection, root) = mount_fuse(plan.folder.as_deref()).map_err(|error| {
        anyhow!("cannot mount FUSE: {error}; in a container, that needs CAP_SYS_ADMIN")
    })?;
    let (export, connection) = (Arc::clone(&daemon.export), Connection::Mounted(connection));
    let file = fuse::serve(export, connection, plan.is_frugal, events.on_release())?;
    events.release.also_ask(file.release_probe());
    let (device, holder) = Holder::start(root, plan, window, daemon.export.cache().is_read_only())
        .inspect_err(|_| _ = events.release.wait(RELEASE))?;

    let (path, release) = (device.clone(), Arc::clone(&events.release));
    daemon.subject.on_resize(move |_| {
        // Once the kernel has let go, the device may be somebody else's.
        if release.wait(Duration::ZERO) {
            return Ok(());
        }
        let grown = file.forget_size().and_then(|()| Syscall::grow(&path));
        grown.with_context(|| format!("cannot give {} the new size", path.display()))
    });
    Ok((device, holder))
}

fn mount_fuse(folder: Option<&Path>) -> std::io::Result<(OwnedFd, OwnedFd)> {
    match folder {
        Some(folder) => fuse::mount_detached(folder),
        None => {
            let scratch = tempfile::tempdir_in("/run").or_else(|_| tempfile::tempdir())?;
            fuse::mount_detached(scratch.path())
        }
    }
}

impl Holder {
    /// `root` is that of the FUSE mount.
    fn start(
        root: OwnedFd,
        plan: &Plan,
        window: Window,
        is_read_only: bool,
    ) -> Result<(PathBuf, Self)> {
        if plan.is_frugal {
            fill_buffers(&root)?;
            memory::take_stacks();
        }
        let (socket, theirs) = UnixStream::pair()?;
        let process = child("attach")
            .args([window.offset, window.limit.unwrap_or(0)].map(|bytes| bytes.to_string()))
            .args([is_read_only, plan.folder.is_none()].map(|flag| flag.to_string()))
            .stdin(root)
            .stdout(OwnedFd::from(theirs))
            .stderr(Stdio::null())
            .spawn()
            .context("cannot start the process that attaches the loop device")?;
        let holder = Self { process, socket };

        let mut line = String::new();
        BufReader::new(&holder.socket).read_line(&mut line)?;
        match line.strip_suffix('\n') {
            Some(path) if path.starts_with("/dev/") => Ok((path.into(), holder)),
            Some(complaint) => bail!("{complaint}"),
            None => bail!("the process that attaches the loop device was killed"),
        }
    }

    pub(super) fn let_go(&self) {
        _ = self.socket.shutdown(Shutdown::Both);
    }
}

impl Drop for Holder {
    fn drop(&mut self) {
        self.let_go();
        _ = self.process.wait();
    }
}

/// Has each thread of the FUSE mount at `root` touch its buffer.
fn fill_buffers(root: &OwnedFd) -> Result<()> {
    let mut writer = child("fill").stdin(root.try_clone()?).stdout(Stdio::null()).spawn()?;
    while !fuse::are_buffers_filled() && writer.try_wait()?.is_none() {
        std::thread::sleep(Duration::from_millis(1));
    }
    writer.kill()?;
    Ok(writer.wait().map(drop)?)
}
