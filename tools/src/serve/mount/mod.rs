//! Mounts a cache: as the file `DIR/disk`, or as the file system inside it.
//!
//! For a file system the stack is FUSE, a loop device, and the kernel's driver. The FUSE mount
//! leaves the tree as soon as the loop device holds its file, and the loop device clears itself.
//! So however the file system is unmounted, the layers below go too, in order, and the cache hears.

pub(crate) mod daemon;
mod file_system;
mod loopdev;
pub(crate) mod memory;
mod options;
mod partitions;
mod probe;
mod supervisor;
mod syscall;
mod throttle;
mod unmount;
pub(crate) mod volume;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};

pub(crate) use self::file_system::FileSystem;
pub(crate) use self::options::MountOptions;
pub(crate) use self::supervisor::Supervisor;
pub(crate) use self::syscall::Syscall;
pub(crate) use self::unmount::clear;
use crate::operate::control;
use crate::support::mounts::{self, Mount};

/// Checks that `folder` can take a mount, clears one that a killed bufcache left there, and returns
/// the folder's full path.
pub(crate) fn prepare_folder(folder: &Path) -> Result<PathBuf> {
    let shown = folder.display();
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
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Err(missing()),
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
