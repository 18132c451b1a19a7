//! Mounts the file system inside an image, on a loop device over the FUSE file.

use std::fs::OpenOptions;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use bufcache::Cache;
use rustix::io::Errno;
use rustix::mount::{MountFlags, UnmountFlags};

use super::loopdev::LoopDevice;
use super::memory;
use super::options::MountOptions;
use super::syscall::Syscall;
use super::volume::{self, Volume};
use crate::serve::fuse;
use crate::support::mounts::FILE_NAME;

/// Which file system of an image to mount, and how.
pub(crate) struct FileSystem {
    pub(crate) partition: Option<u32>,
    pub(crate) kind: Option<String>,
    pub(crate) options: MountOptions,
    /// Its [`memory`] is taken up front.
    pub(crate) is_frugal: bool,
}

impl FileSystem {
    pub(super) fn find(&self, cache: &Cache) -> Result<Volume> {
        volume::choose(cache, self.partition, self.kind.as_deref())
    }

    /// Mounts `volume` from the FUSE mount at `raw`, and takes that out of the tree in any case.
    pub(super) fn stack(
        &self,
        raw: &Path,
        volume: &Volume,
        folder: &Path,
        is_read_only: bool,
    ) -> Result<()> {
        let file = OpenOptions::new().read(true).write(!is_read_only).open(raw.join(FILE_NAME));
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
