//! Finds out whether a block device is in use. The cache's process [must not](super::syscall).

use std::fs;
use std::os::fd::OwnedFd;
use std::path::Path;

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

/// Fails with `EBUSY` while a file system, LVM, LUKS or the like has the device or a partition of it.
pub(super) fn exclusively(device: &Path) -> Result<OwnedFd, Errno> {
    rustix::fs::open(device, OFlags::RDONLY | OFlags::EXCL | OFlags::CLOEXEC, Mode::empty())
}

/// The same, and also while a loop device or any process but `holder` has one of them open, as fio or
/// qemu may.
pub(super) fn unused(device: &Path, holder: u32) -> Result<OwnedFd, Errno> {
    let is_user = |process: fs::DirEntry| {
        let id = process.file_name().to_str().and_then(|name| name.parse::<u32>().ok());
        // Following the links could hang on some other file system.
        let files = || entries(&process.path().join("fd")).flat_map(|fd| fd.path().read_link());
        id.is_some_and(|id| id != holder) && files().any(|file| is_part_of(&file, device))
    };
    if entries(Path::new("/proc")).any(is_user) || backs_loop(device, Path::new("/sys/block")) {
        return Err(Errno::BUSY);
    }
    exclusively(device)
}

/// A loop device does not claim what it lies on. `disks` has a folder for each disk.
fn backs_loop(device: &Path, disks: &Path) -> bool {
    entries(disks)
        .flat_map(|disk| fs::read_to_string(disk.path().join("loop/backing_file")))
        .any(|file| is_part_of(Path::new(file.trim_end()), device))
}

fn entries(folder: &Path) -> impl Iterator<Item = fs::DirEntry> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten()
}

fn is_part_of(file: &Path, device: &Path) -> bool {
    let rest = file.to_str().zip(device.to_str()).and_then(|(file, disk)| file.strip_prefix(disk));
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('p'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_device_uses_the_disk_that_it_or_its_partition_lies_on() {
        let disks = tempfile::tempdir().unwrap();
        for (name, file) in [("loop0", "/dev/ublkb10\n"), ("loop1", "/dev/ublkb2p1\n")] {
            let folder = disks.path().join(name).join("loop");
            fs::create_dir_all(&folder).unwrap();
            fs::write(folder.join("backing_file"), file).unwrap();
        }
        let is_used = |id| backs_loop(&crate::support::ublk::disk_path(id), disks.path());
        assert_eq!([10, 2, 1].map(is_used), [true, true, false]);
    }
}
