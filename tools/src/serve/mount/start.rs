//! Sets a mount or a device up, from the first checks to the supervisor that will take it down.

use std::fs::{DirBuilder, File};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::mount::MountFlags;

use super::attachment::{Attachment, Plan, Window};
use super::events::Events;
use super::file_system::FileSystem;
use super::options::MountOptions;
use super::supervisor::Supervisor;
use super::syscall::Syscall;
use super::unmount::clear;
use super::utab;
use super::volume::Choice;
use crate::operate::control;
use crate::serve::fuse::{self, Connection};
use crate::serve::lifecycle::daemon::Daemon;
use crate::support::mounts::{self, Mount};

/// A mount or an attached device that is ready for use.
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
        // This command may be the one that resumes it.
        if mount.is_waiting() {
            return Ok(path);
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
    Ok(())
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
    let remarks = match file_system {
        None => {
            fuse::check_available()?;
            let is_synchronous = options.flags.contains(MountFlags::SYNCHRONOUS);
            let connection = Connection::MountOn { folder, is_synchronous };
            let file =
                fuse::serve(Arc::clone(&daemon.export), connection, false, events.on_release())?;
            events.release.also_ask(file.release_probe());
            daemon.subject.on_resize(move |_| Ok(file.forget_size()?));
            Vec::new()
        }
        Some(file_system) => stack(&daemon, &events, file_system, folder)?,
    };

    let mount = mounts::on_top_of(folder)?.context("the mount went as soon as it was made")?;
    let supervisor = Supervisor::new(daemon, events, mount.clone(), None)?;
    apply_late_options(&mount, options);
    Ok(Mounted { supervisor, mount, remarks })
}

/// Makes a block device of the whole image.
pub(crate) fn attach(daemon: Daemon, plan: &Plan) -> Result<Mounted> {
    const SECTOR: u64 = 512;

    let (size, is_read_only) = (daemon.export.cache().size(), daemon.export.cache().is_read_only());
    ensure!(size >= SECTOR, "it has {size} bytes, and a device needs at least {SECTOR}");
    hold_mount_namespace();
    let events = Events::new()?;
    let attachment = Attachment::new(&daemon, &events, plan, Window::default())?;
    let Some(mount) = Mount::of_device(&attachment.device, is_read_only) else {
        attachment.abandon(&events);
        bail!("its device is not in /sys/class/block; mount /sys");
    };

    let (fallback, tail) = (attachment.fallback.as_ref(), size % SECTOR);
    let remarks = [
        fallback.map(|cause| format!("it is a loop device on FUSE, which is slower: {cause}")),
        (tail > 0).then(|| format!("its last {tail} bytes fill no sector, and are left out")),
    ];
    let detacher = attachment.keep(&events)?;
    let supervisor = Supervisor::new(daemon, events, mount.clone(), Some(detacher))?;
    Ok(Mounted { supervisor, mount, remarks: remarks.into_iter().flatten().collect() })
}

/// The last process to leave a mount namespace unmounts all that is in it, and does so before the
/// kernel closes its files. Were that this process, it would wait for itself. With a descriptor
/// of the namespace open, the unmounting comes after the closing.
fn hold_mount_namespace() {
    std::mem::forget(File::open("/proc/self/ns/mnt"));
}

/// Puts a block device on the cache, and the file system on that. Returns the remarks on the image.
fn stack(
    daemon: &Daemon,
    events: &Events,
    file_system: &FileSystem,
    folder: &Path,
) -> Result<Vec<String>> {
    let cache = daemon.export.cache();
    let Choice { volume, remarks } = file_system.find(cache)?;
    let is_bounded = volume.partition.is_some() || file_system.selection.size_limit.is_some();
    let window = Window { offset: volume.offset, limit: is_bounded.then_some(volume.length) };
    let attachment = Attachment::new(daemon, events, file_system.plan, window)?;
    if let Some(cause) = &attachment.fallback {
        tracing::info!(cause, "using a loop device on FUSE");
    }

    // A device that has been resumed is mounted already.
    let device = &attachment.device;
    if !matches!(mounts::on_top_of(folder), Ok(Some(mount)) if mount.source == *device)
        && let Err(error) = file_system.mount(&volume, device, folder, cache.is_read_only())
    {
        attachment.abandon(events);
        return Err(error);
    }
    attachment.leave_to_file_system(events)?;
    Ok(remarks)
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
