//! Sets a mount up, from the checks on its folder to the supervisor that will take it down.

use std::fs::{DirBuilder, File};
use std::io::ErrorKind;
use std::os::fd::OwnedFd;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use rustix::mount::MountFlags;

use super::attachment::{self, Attachment};
use super::events::{Events, RELEASE};
use super::file_system::FileSystem;
use super::options::MountOptions;
use super::supervisor::Supervisor;
use super::syscall::Syscall;
use super::unmount::clear;
use super::volume::{Choice, Volume};
use super::{loopdev, memory, utab};
use crate::operate::control;
use crate::serve::fuse::{self, Connection};
use crate::serve::lifecycle::daemon::Daemon;
use crate::support::mounts::{self, Mount};

/// A mount that is ready for use.
pub(crate) struct Mounted {
    pub(crate) supervisor: Supervisor,
    pub(crate) mount: Mount,
    /// What the user should know about the image.
    pub(crate) remarks: Vec<String>,
}

/// Checks that `folder` can take a mount, clears one that a killed bufcache left there, and returns
/// the folder's full path.
pub(crate) fn prepare_folder(folder: &Path, options: &MountOptions) -> Result<PathBuf> {
    let shown = folder.display();
    if let Some(mode) = options.folder_mode.filter(|_| matches!(folder.try_exists(), Ok(false))) {
        let made = DirBuilder::new().recursive(true).mode(mode).create(folder);
        made.with_context(|| format!("cannot make the folder {shown}"))?;
    }
    let missing = || anyhow!("the folder {shown} does not exist; make it with mkdir");
    let path = mounts::resolve(folder).map_err(|_| missing())?;
    if let Some(mount) = mounts::on_top_of(&path)?.filter(Mount::is_ours) {
        if !control::connect_to_mount(&path, Some(&mount))?.is_empty() || !mount.is_dead() {
            bail!("{shown} is mounted already; run `bufcache unmount {shown}` first");
        }
        clear(&mount).with_context(|| {
            format!("cannot clear the mount that a killed bufcache left on {shown}")
        })?;
        tracing::warn!(folder = %shown, "cleared the mount of a bufcache that was killed");
    }
    match path.metadata() {
        Ok(metadata) if metadata.is_dir() => Ok(path),
        Ok(_) => bail!("{shown} is not a folder; give a folder to mount on"),
        Err(error) if error.kind() == ErrorKind::NotFound => Err(missing()),
        Err(error) => Err(error).with_context(|| format!("cannot use the folder {shown}")),
    }
}

/// Checks that this process can mount a file system.
pub(crate) fn check_privileges() -> Result<()> {
    if !rustix::process::geteuid().is_root() {
        bail!(
            "mounting the file system inside an image needs root; use sudo, or use --raw, which \
             shows the image as DIR/disk to any user"
        );
    }
    loopdev::open_control().map(drop)
}

/// Mounts `file_system` on `folder`, or without one the raw bytes.
pub(crate) fn start(
    daemon: Daemon,
    folder: &Path,
    options: &MountOptions,
    file_system: Option<&FileSystem>,
) -> Result<Mounted> {
    hold_mount_namespace();
    let events = Events::new()?;
    let serve = |connection, is_frugal| {
        fuse::serve(Arc::clone(&daemon.export), connection, is_frugal, events.on_release())
    };
    let remarks = match file_system {
        None => {
            let is_synchronous = options.flags.contains(MountFlags::SYNCHRONOUS);
            serve(Connection::MountOn { folder, is_synchronous }, false).map(|()| Vec::new())?
        }
        Some(file_system) => {
            let cache = daemon.export.cache();
            let Choice { volume, remarks } = file_system.find(cache)?;
            let (connection, root) = fuse::mount_detached(folder).map_err(|error| {
                anyhow!("cannot mount FUSE: {error}; in a container, that needs CAP_SYS_ADMIN")
            })?;
            serve(Connection::Mounted(connection), file_system.is_frugal)?;
            stack(file_system, root, &volume, folder, cache.is_read_only())
                .inspect_err(|_| _ = events.release.wait(RELEASE))?;
            remarks
        }
    };

    let mount = mounts::on_top_of(folder)?.context("the mount went as soon as it was made")?;
    let supervisor = Supervisor::new(daemon, events, mount.clone())?;
    apply_late_options(&mount, options);
    Ok(Mounted { supervisor, mount, remarks })
}

/// The last process to leave a mount namespace unmounts all that is in it, and does so before the
/// kernel closes its files. Were that this process, it would wait for its own FUSE connection. With a
/// descriptor of the namespace open, the unmounting comes after the closing.
fn hold_mount_namespace() {
    std::mem::forget(File::open("/proc/self/ns/mnt"));
}

/// Puts a block device on the FUSE mount at `root`, and the file system on that.
fn stack(
    file_system: &FileSystem,
    root: OwnedFd,
    volume: &Volume,
    folder: &Path,
    is_read_only: bool,
) -> Result<()> {
    if file_system.is_frugal {
        attachment::fill_buffers(&root)?;
        memory::take_stacks();
    }
    let attachment = Attachment::new(root, volume, is_read_only)?;
    file_system.mount(volume, &attachment.device, folder, is_read_only)
}

/// Applies the options that need the mount to exist. It is in use by now, so a failure leaves it be.
fn apply_late_options(mount: &Mount, options: &MountOptions) {
    if let Some(propagation) = options.propagation {
        let flags = MountFlags::from_bits_retain(propagation.bits());
        if let Err(error) = Syscall::mount(&mount.source, &mount.folder, &mount.kind, flags, "") {
            tracing::warn!(%error, "cannot change the mount's propagation");
        }
    }
    if !options.remembered.is_empty()
        && rustix::process::geteuid().is_root()
        && let Err(error) = utab::record(mount, &options.remembered)
    {
        tracing::warn!(
            %error,
            "cannot write in /run/mount; run `bufcache unmount` before you shut the machine down"
        );
    }
}
