//! `mount --raw`, through system calls on its file.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{FallocateFlags, fallocate};

use super::interface::{Client, FrontEnd};
use crate::mount::{Site, have_fuse};
use crate::serve::rig::Rig;
use crate::support::Run;

pub struct Fuse(Site);

impl FrontEnd for Fuse {
    type Client = DiskFile;

    fn is_available() -> bool {
        have_fuse()
    }

    fn start(_: &Rig, image: &Path, options: &[&str]) -> Self {
        let site = Site::over(image);
        site.mount_command("--raw").args(options).succeeds();
        Self(site)
    }

    fn connect(&self) -> DiskFile {
        DiskFile(self.0.disk())
    }

    fn target(&self) -> PathBuf {
        self.0.folder.clone()
    }

    fn stop(self) {
        self.0.unmount();
    }
}

/// It is opened for each request, as that request needs it.
pub struct DiskFile(PathBuf);

impl DiskFile {
    fn open_to_change(&self, flags: i32) -> io::Result<File> {
        File::options().write(true).custom_flags(flags).open(&self.0)
    }
}

impl Client for DiskFile {
    fn read(&mut self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut data = vec![0; length];
        File::open(&self.0)?.read_exact_at(&mut data, offset).map(|()| data)
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.open_to_change(0)?.write_all_at(data, offset)
    }

    fn write_with_fua(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.open_to_change(libc::O_DSYNC)?.write_all_at(data, offset)
    }

    fn zero(&mut self, offset: u64, length: usize, keeps_space: bool) -> io::Result<()> {
        let mode = match keeps_space {
            true => FallocateFlags::ZERO_RANGE,
            false => FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE,
        };
        Ok(fallocate(self.open_to_change(0)?, mode, offset, length as u64)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        File::open(&self.0)?.sync_all()
    }
}
