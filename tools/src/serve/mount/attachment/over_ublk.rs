//! A ublk device, with the [keeper](crate::serve::mount::keeper) that looks after it.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::plan::{Plan, Window};
use crate::serve::lifecycle::daemon::Daemon;
use crate::serve::mount::events::{Events, RELEASE, Release};
use crate::serve::mount::keeper::Order;
use crate::serve::mount::memory;
use crate::serve::mount::syscall::child;
use crate::serve::ublk::{Device, open_driver};
use crate::support::ublk::abi::{Info, SECTOR_SHIFT, feature};
use crate::support::ublk::{self, Control};

/// Makes a device that has no disk yet, or takes over the one that waits. If this fails, it has left
/// nothing new behind.
pub(super) fn open(daemon: &Daemon, plan: &Plan, window: Window) -> Result<(Control, Device)> {
    let control = open_driver()?;
    let settings = plan.ublk_settings(window.offset, window.length(daemon.export.cache().size()));
    let device = match plan.waiting {
        Some(info) => Device::recover(&control, info, &daemon.export, settings)
            .with_context(|| format!("cannot resume {}", ublk::disk_path(info.dev_id).display()))?,
        None => {
            // These are left if a cache is killed together with its keeper.
            control.ours().iter().for_each(|old| _ = control.delete(old.dev_id, None));
            Device::add(&control, &daemon.export, settings)?
        }
    };
    Ok((control, device))
}

/// Serves `device`, and returns once its disk can be used.
pub(super) fn start(
    (control, device): (Control, Device),
    daemon: &Daemon,
    events: &Events,
    plan: &Plan,
    window: Window,
) -> Result<Keeper> {
    let (info, is_scanned) = (device.info, device.is_scanned_at_start());
    let (id, disk) = (info.dev_id, ublk::disk_path(info.dev_id));
    let control = Arc::new(control);
    // A device that has no disk has no requests for this to wait for.
    let give_up = || {
        if plan.waiting.is_none() {
            _ = control.stop(id).and(control.delete(id, Some(std::process::id())));
        }
    };
    let queues = device.serve().context("cannot start the queues of the ublk device");
    let ended = queues.and_then(|queues| Ok(await_end(queues, &control, id, events)?));
    ended.inspect_err(|_| give_up())?;
    if plan.is_frugal {
        memory::take_stacks();
    }
    if plan.waiting.is_some() {
        control.end_recovery(id).with_context(|| format!("cannot resume {}", disk.display()))?;
    }

    let place = plan.folder.as_deref().unwrap_or(&disk);
    let numbers = [id.into(), info.server_flags, std::process::id().into()];
    let words = numbers.map(|number| number.to_string().into()).into_iter().chain([place.into()]);
    let keeper = Keeper::spawn(words.chain(plan.successor.clone()).collect());
    let keeper = keeper.context("cannot start the process that looks after the ublk device");
    let mut keeper = keeper.inspect_err(|_| give_up())?;
    if plan.waiting.is_none() {
        if let Err(error) = keeper.ask(Order::Start) {
            keeper.dismiss();
            events.release.wait(RELEASE);
            bail!("cannot start {}: {error}", disk.display());
        }
        if plan.folder.is_none() && !is_scanned {
            add_partitions(&disk);
        }
    }
    if window.limit.is_none() {
        let release = Arc::clone(&events.release);
        daemon.subject.on_resize(move |bytes| match release.wait(Duration::ZERO) {
            true => Ok(()),
            false => resize(&control, &info, window.length(bytes)),
        });
    }
    Ok(keeper)
}

/// Reports the release when the disk has been stopped, whoever did that.
fn await_end(
    queues: Vec<JoinHandle<()>>,
    control: &Arc<Control>,
    id: u32,
    events: &Events,
) -> io::Result<()> {
    let (control, on_release) = (Arc::clone(control), events.on_release());
    let wait = move || {
        queues.into_iter().for_each(|queue| _ = queue.join());
        _ = control.delete(id, Some(std::process::id()));
        on_release();
    };
    thread::Builder::new().name("bufcache-ublk".into()).spawn(wait).map(drop)
}

/// partx fails if the disk has no partition table, which is as well.
fn add_partitions(disk: &Path) {
    if let Err(error) = Command::new("partx").arg("--add").arg(disk).stdin(Stdio::null()).output() {
        tracing::warn!(%error, "cannot run partx, so the partitions have no devices");
    }
}

fn resize(control: &Control, info: &Info, bytes: u64) -> Result<()> {
    let disk = ublk::disk_path(info.dev_id);
    ensure!(
        info.flags & feature::UPDATE_SIZE != 0,
        "the cache has the new size, but {} keeps its old one: ublk can change a size only since \
         Linux 6.16. Attach or mount the image anew; with `--via fuse` it can grow in use",
        disk.display()
    );
    let resized = control.resize(info.dev_id, bytes >> SECTOR_SHIFT);
    resized.with_context(|| format!("cannot give {} the new size", disk.display()))
}

/// Our end of the keeper.
pub(super) struct Keeper {
    arguments: Vec<OsString>,
    process: Child,
    socket: UnixStream,
}

impl Keeper {
    fn spawn(arguments: Vec<OsString>) -> io::Result<Self> {
        let (socket, theirs) = UnixStream::pair()?;
        let mut command = child("keep");
        command.args(&arguments).stdin(OwnedFd::from(theirs));
        let process = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        Ok(Self { arguments, process, socket })
    }

    fn ask(&mut self, order: Order) -> io::Result<()> {
        let mut errno = [0];
        let asked = self.socket.write_all(&[order as u8]);
        asked
            .and_then(|()| self.socket.read_exact(&mut errno))
            .map_err(|_| io::Error::other("its keeper was killed"))?;
        if errno == [0] { Ok(()) } else { Err(io::Error::from_raw_os_error(errno[0].into())) }
    }

    /// Waits for it to end, and tells whether that was because its work is done.
    fn has_finished(&mut self) -> bool {
        self.process.wait().is_ok_and(|status| status.success())
    }

    /// Has it remove a device that never came into use.
    pub(super) fn dismiss(mut self) {
        let end = |keeper: &mut Self| {
            _ = keeper.socket.shutdown(Shutdown::Both);
            keeper.has_finished()
        };
        if !end(&mut self) {
            _ = Self::spawn(self.arguments).map(|mut second| end(&mut second));
        }
    }

    /// Leaves the device to it. If it is killed, another takes its place.
    pub(super) fn hand_over(mut self, release: Arc<Release>) -> io::Result<()> {
        _ = self.ask(Order::Keep);
        let watch = move || {
            while !self.has_finished() && !release.wait(Duration::from_millis(200)) {
                if let Ok(next) = Self::spawn(self.arguments.clone()) {
                    self = next;
                    _ = self.ask(Order::Keep);
                }
            }
        };
        thread::Builder::new().name("bufcache-keeper".into()).spawn(watch).map(drop)
    }
}
