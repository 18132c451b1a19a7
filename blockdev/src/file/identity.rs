//! A regular file's identity, and its mark, which is an extended attribute.
//!
//! A block device has neither: its node says nothing of the medium behind it.

use std::io;

use rustix::fs::{
    AtFlags, StatxFlags, StatxTimestamp, XattrFlags, fgetxattr, fremovexattr, fsetxattr, statx,
};
use rustix::io::Errno;

use super::image::Image;
use crate::Identity;

const ATTRIBUTE: &str = "user.bufcache.mark";

/// The most that Linux stores in one attribute.
const LONGEST_MARK: usize = 64 << 10;

pub(super) fn identity(image: &Image) -> io::Result<Identity> {
    if image.sector.is_some() {
        return Ok(Identity::default());
    }
    let flags = AtFlags::EMPTY_PATH | AtFlags::STATX_FORCE_SYNC;
    let status = statx(&image.file, c"", flags, StatxFlags::BASIC_STATS | StatxFlags::BTIME)?;
    let time = |time: StatxTimestamp| format!("{}.{:09}", time.tv_sec, time.tv_nsec);

    // The number of the file system's device is left out, since it can change at a reboot.
    let mut id = format!("inode {}", status.stx_ino);
    if status.stx_mask & StatxFlags::BTIME.bits() != 0 {
        id += &format!(" born {}", time(status.stx_btime));
    }
    let stamp =
        format!("{} {} {}", status.stx_size, time(status.stx_mtime), time(status.stx_ctime));
    Ok(Identity::default().id(id).stamp(stamp))
}

pub(super) fn mark(image: &Image) -> io::Result<Option<String>> {
    let mut value = vec![0; LONGEST_MARK];
    match fgetxattr(&image.file, ATTRIBUTE, &mut value[..]) {
        Ok(length) => Ok(Some(String::from_utf8_lossy(&value[..length]).into_owned())),
        Err(Errno::NODATA | Errno::OPNOTSUPP | Errno::NOSYS) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

pub(super) fn set_mark(image: &Image, mark: Option<&str>) -> io::Result<()> {
    if image.sector.is_some() {
        return Err(io::ErrorKind::Unsupported.into());
    }
    let changed = match mark {
        Some(mark) => fsetxattr(&image.file, ATTRIBUTE, mark.as_bytes(), XattrFlags::empty()),
        None => fremovexattr(&image.file, ATTRIBUTE),
    };
    match changed {
        Ok(()) => image.file.sync_all(),
        Err(Errno::NODATA) => Ok(()),
        Err(Errno::OPNOTSUPP | Errno::NOSYS) => Err(io::ErrorKind::Unsupported.into()),
        Err(error) => Err(error.into()),
    }
}
