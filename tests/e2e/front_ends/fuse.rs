//! `mount --raw`, through system calls on its file.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::fs::{FallocateFlags, fallocate};

use super::interface::{Client, FrontEnd};
use crate::mount::{Site, have_fuse, have_loop_devices};
use crate::serve::rig::{MIB, Rig};
use crate::support::{Run, have_tools};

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

/// These are the three ways that zeros take from a loop device: a punched hole, a zeroed range,
/// and the writes that stand in for that before Linux 5.14.
#[test]
fn a_loop_device_reads_zeros_however_they_were_made() {
    if !have_loop_devices() || !have_tools(&["losetup", "fallocate"]) {
        return;
    }
    let (rig, mut bytes) = Rig::filled(4 * MIB);
    let fuse = Fuse::start(&rig, &rig.image(), &["--block-size=64K"]);
    let script = r#"set -e; device=$(losetup --find --show --direct-io=on "$0"); trap 'losetup -d $device' EXIT
        fallocate --punch-hole --offset 4K --length 1M $device
        fallocate --zero-range --offset 2052K --length 1M $device
        dd if=/dev/zero of=$device bs=4K seek=900 count=9 oflag=direct status=none
        dd if=$device of="$1" bs=1M iflag=direct status=none"#;
    Command::new("sh").args(["-c", script]).args([fuse.0.disk(), rig.file("copy")]).succeeds();
    fuse.stop();

    for (start, blocks) in [(1, 256), (513, 256), (900, 9)] {
        bytes[start * 4096..][..blocks * 4096].fill(0);
    }
    assert!(
        fs::read(rig.file("copy")).unwrap() == bytes && fs::read(rig.image()).unwrap() == bytes
    );
}
