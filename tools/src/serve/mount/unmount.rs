//! Takes one of our mounts out of the table.

use std::fs::File;
use std::io;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::io::Errno;
use rustix::mount::UnmountFlags;

use super::syscall::Syscall;
use super::{throttle, utab};
use crate::operate::control::{self, Change};
use crate::support::message::note;
use crate::support::mounts::{self, Mount};
use crate::support::ublk::abi::state;
use crate::support::ublk::{self, Control, Mark};

/// How long a cache whose data is durable may take to end. After that it is taken to be in use in
/// another mount namespace.
const END_PATIENCE: Duration = Duration::from_secs(5);

/// Takes away all that a killed process left.
pub(crate) fn clear(mount: &Mount) -> io::Result<()> {
    throttle::lift(mount);
    remove_dead_device(&mount.source)?;
    unmount(mount).inspect(|()| _ = utab::forget(&mount.folder))
}

/// Removes `device` if it is a ublk device whose cache was killed, and tells whether it was. Requests
/// that wait for a new cache then fail.
pub(crate) fn remove_dead_device(device: &Path) -> io::Result<bool> {
    let Some(id) = ublk::id_of(device) else { return Ok(false) };
    let Ok(control) = Control::open() else { return Ok(false) };
    match control.settled_info(id).ok().filter(|info| Mark::of(info).is_some()) {
        Some(info) if info.state == state::QUIESCED => control.stop(id)?,
        Some(info) if info.state == state::DEAD => {}
        _ => return Ok(false),
    }
    control.delete(id, None).map(|()| true)
}

/// Does what umount(8) would, and then waits until the cache's data is durable.
///
/// The cache is not asked to unmount, for it may be in another mount namespace, and autofs holds up
/// every process group but ours while it has an idle mount removed.
pub(crate) fn unmount_and_drain(
    folder: &Path,
    is_lazy: bool,
    mut on_progress: impl FnMut(u64),
) -> Result<()> {
    let folder = mounts::resolve(folder)?;
    let mount = mounts::on_top_of(&folder)?.context("nothing is mounted there")?;
    if is_lazy || !mount.is_ours() {
        let flags = if is_lazy { UnmountFlags::DETACH } else { UnmountFlags::empty() };
        return Ok(rustix::mount::unmount(&folder, flags)?);
    }
    let caches = || control::connect_to_mount(&folder, None);
    let mut flush = || -> Result<()> {
        for cache in caches()? {
            cache.change(Change { flush: true, ..Change::default() }, &mut on_progress)?;
        }
        Ok(())
    };

    if caches()?.is_empty() && mount.is_dead() {
        throttle::lift(&mount);
        remove_dead_device(&mount.source)?;
        rustix::mount::unmount(&folder, UnmountFlags::empty())?;
        note("the cache had been killed, so writes since the last sync are lost");
        return Ok(());
    }
    // The unmount writes nothing back if a bind mount or a container keeps the file system.
    let synced = if mount.is_raw() { Ok(()) } else { sync_file_system(&folder) };
    // A cache that ends cannot tell us how it went, so it is asked beforehand too.
    let before = flush().and(synced);
    rustix::mount::unmount(&folder, UnmountFlags::empty())?;
    let after = flush();

    let is_bound = mounts::all()?.iter().any(|other| other.device == mount.device);
    let deadline = Instant::now() + END_PATIENCE;
    while !caches()?.is_empty() {
        if is_bound || Instant::now() > deadline {
            return after.context("it has left the table, but its data is still in the cache");
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    before.context("it has left the table, but not all data may be durable in the image")
}

fn sync_file_system(folder: &Path) -> Result<()> {
    // A user may unmount a folder that they cannot open.
    let Ok(root) = File::open(folder) else { return Ok(()) };
    rustix::fs::syncfs(root).context("cannot sync the file system")
}

/// Fails with [`io::ErrorKind::ResourceBusy`] if the mount is in use.
pub(super) fn unmount(mount: &Mount) -> io::Result<()> {
    match Syscall::unmount(&mount.folder) {
        Err(error) if mount.is_raw() && error.kind() == io::ErrorKind::PermissionDenied => {
            unmount_as_user(mount)
        }
        result => result,
    }
}

fn unmount_as_user(mount: &Mount) -> io::Result<()> {
    let run = |program| {
        Command::new(program).env("LC_ALL", "C").args(["-u", "--"]).arg(&mount.folder).output()
    };
    let output = run("fusermount3").or_else(|_| run("fusermount"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    match output.status.success() {
        true => Ok(()),
        false if complaint.trim_end().ends_with("busy") => Err(Errno::BUSY.into()),
        false => Err(io::Error::other(complaint.trim().to_owned())),
    }
}
