//! Mounts a cache: as the file `DIR/disk`, or as the file system inside it.
//!
//! For a file system the stack is FUSE, a loop device, and the kernel's driver. The FUSE mount
//! leaves the tree as soon as the loop device holds its file, and the loop device clears itself.
//! So however the file system is unmounted, the layers below go too, in order, and the cache hears.

pub(crate) mod daemon;
mod loopdev;
pub(crate) mod memory;
mod options;
mod partitions;
mod probe;
mod supervisor;
mod syscall;
pub(crate) mod table;
mod throttle;
pub(crate) mod volume;

use std::fs::OpenOptions;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use bufcache::Cache;
use rustix::io::Errno;
use rustix::mount::{MountFlags, UnmountFlags};

use self::loopdev::LoopDevice;
pub(crate) use self::options::MountOptions;
pub(crate) use self::supervisor::Supervisor;
pub(crate) use self::syscall::Syscall;
use self::table::Mount;
use self::volume::Volume;
use crate::operate::control;
use crate::serve::fuse;

/// Which file system of an image to mount, and how.
pub(crate) struct FileSystem {
    pub(crate) partition: Option<u32>,
    pub(crate) kind: Option<String>,
    pub(crate) options: MountOptions,
    /// Its [`memory`] is taken up front.
    pub(crate) is_frugal: bool,
}

/// Checks that `folder` can take a mount, clears one that a killed bufcache left there, and returns
/// the folder's full path.
pub(crate) fn prepare_folder(folder: &Path) -> Result<PathBuf> {
    let shown = folder.display();
    let missing = || anyhow!("the folder {shown} does not exist; make it with mkdir");
    let path = table::resolve(folder).map_err(|_| missing())?;
    if let Some(mount) = table::on_top_of(&path)?.filter(Mount::is_ours) {
        if !control::connect_to_mount(&path, Some(&mount))?.is_empty() || !mount.is_dead() {
            bail!("{shown} is mounted already; run `bufcache unmount {shown}` first");
        }
        mount.clear().with_context(|| {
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

impl FileSystem {
    fn find(&self, cache: &Cache) -> Result<Volume> {
        volume::choose(cache, self.partition, self.kind.as_deref())
    }

    /// Mounts `volume` from the FUSE mount at `raw`, and takes that out of the tree in any case.
    fn stack(&self, raw: &Path, volume: &Volume, folder: &Path, is_read_only: bool) -> Result<()> {
        let file =
            OpenOptions::new().read(true).write(!is_read_only).open(raw.join(fuse::FILE_NAME));
        rustix::mount::unmount(raw, UnmountFlags::DETACH).context("cannot hide the FUSE mount")?;
        let file = file?;
        if self.is_frugal {
            fuse::fill_buffers(&file);
            memory::take_stacks();
        }
        let device = LoopDevice::attach(&file, volume, is_read_only)?;

        let Volume { kind, .. } = volume;
        let read_only = if is_read_only { MountFlags::RDONLY } else { MountFlags::empty() };
        let data = &self.options.data;
        let flags = self.options.flags | read_only;
        Syscall::mount(&device.path, folder, kind, flags, data).map_err(|error| {
            let way_out = match Errno::from_io_error(&error).unwrap_or(Errno::IO) {
                Errno::NODEV => format!("this kernel has no {kind} driver"),
                Errno::PERM => "mounting needs CAP_SYS_ADMIN".into(),
                Errno::ROFS | Errno::ACCESS if is_read_only => {
                    "its journal needs replaying; mount it writable once, or add `-o norecovery`".into()
                }
                Errno::ROFS | Errno::ACCESS => "it can only be read; add --read-only".into(),
                _ if !data.is_empty() => format!("check the options `{}`; `dmesg` has the reason", self.options.data),
                _ => "it may be damaged, which fsck can mend, or a copy of one that is mounted; `dmesg` has the reason".into(),
            };
            anyhow!("the kernel refused its {kind} file system: {error}; {way_out}")
        })
    }
}
