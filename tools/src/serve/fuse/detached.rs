//! A FUSE mount that is in no folder, and is reached only through a descriptor of its root.
//!
//! It needs no writable folder, no other mount namespace gets a copy of it, and it ends when the last
//! descriptor into it is closed.

use std::ffi::CString;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::Path;

use rustix::fs::{Mode, OFlags};
use rustix::mount::{
    FsMountFlags, FsOpenFlags, MountAttrFlags, MountFlags, UnmountFlags, fsconfig_create,
    fsconfig_set_flag, fsconfig_set_string, fsmount, fsopen,
};
use rustix::process::{getegid, geteuid};

/// Returns the connection that is to be served, and the root. Neither making nor closing the root
/// sends a request. Where a sandbox refuses `fsopen`, the mount is on `folder` for a moment.
pub(crate) fn mount_detached(folder: &Path) -> io::Result<(OwnedFd, OwnedFd)> {
    let connect = || File::options().read(true).write(true).open("/dev/fuse").map(OwnedFd::from);
    let connection = connect()?;
    if let Ok(root) = by_context(&connection) {
        return Ok((connection, root));
    }
    let connection = connect()?;
    by_folder(&connection, folder).map(|root| (connection, root))
}

fn parameters(connection: &OwnedFd) -> [(&'static str, String); 4] {
    [
        ("fd", connection.as_raw_fd().to_string()),
        ("rootmode", format!("{:o}", libc::S_IFDIR)),
        ("user_id", geteuid().as_raw().to_string()),
        ("group_id", getegid().as_raw().to_string()),
    ]
}

fn by_context(connection: &OwnedFd) -> io::Result<OwnedFd> {
    let context = fsopen("fuse", FsOpenFlags::FSOPEN_CLOEXEC)?;
    for (name, value) in parameters(connection) {
        fsconfig_set_string(&context, name, value)?;
    }
    fsconfig_set_flag(&context, "default_permissions")?;
    fsconfig_create(&context)?;
    Ok(fsmount(&context, FsMountFlags::FSMOUNT_CLOEXEC, MountAttrFlags::MOUNT_ATTR_NOATIME)?)
}

fn by_folder(connection: &OwnedFd, folder: &Path) -> io::Result<OwnedFd> {
    let data = parameters(connection).map(|(name, value)| format!("{name}={value}")).join(",");
    let data = CString::new(data + ",default_permissions")?;
    rustix::mount::mount(
        "bufcache",
        folder,
        "fuse.bufcache",
        MountFlags::NOATIME,
        data.as_c_str(),
    )?;
    let root = rustix::fs::open(folder, OFlags::PATH | OFlags::CLOEXEC, Mode::empty());
    rustix::mount::unmount(folder, UnmountFlags::DETACH)?;
    Ok(root?)
}
