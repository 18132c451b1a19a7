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

/// The same, and also while any process but `holder` has one of them open, as fio or qemu may.
pub(super) fn unused(device: &Path, holder: u32) -> Result<OwnedFd, Errno> {
    let entries = |folder: &Path| fs::read_dir(folder).into_iter().flatten().flatten();
    let is_user = |process: fs::DirEntry| {
        let id = process.file_name().to_str().and_then(|name| name.parse::<u32>().ok());
        // Following the links could hang on some other file system.
        let files = || entries(&process.path().join("fd")).flat_map(|fd| fd.path().read_link());
        id.is_some_and(|id| id != holder) && files().any(|file| is_part_of(&file, device))
    };
    if entries(Path::new("/proc")).any(is_user) { Err(Errno::BUSY) } else { exclusively(device) }
}

fn is_part_of(file: &Path, device: &Path) -> bool {
    let rest = file.to_str().zip(device.to_str()).and_then(|(file, disk)| file.strip_prefix(disk));
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('p'))
}
