//! Takes one of our mounts out of the table.

use std::io;
use std::process::Command;

use rustix::io::Errno;

use super::syscall::Syscall;
use super::throttle;
use crate::support::mounts::Mount;

/// Takes away all that a killed process left.
pub(crate) fn clear(mount: &Mount) -> io::Result<()> {
    throttle::lift(mount);
    unmount(mount)
}

/// Fails with [`io::ErrorKind::ResourceBusy`] if the mount is in use.
pub(super) fn unmount(mount: &Mount) -> io::Result<()> {
    match Syscall::unmount(&mount.folder) {
        Err(error) if mount.is_raw() && error.kind() == io::ErrorKind::PermissionDenied => {
            unmount_as_user(mount)
        }
        result => result,
    }
}

fn unmount_as_user(mount: &Mount) -> io::Result<()> {
    let run = |program| {
        Command::new(program).env("LC_ALL", "C").args(["-u", "--"]).arg(&mount.folder).output()
    };
    let output = run("fusermount3").or_else(|_| run("fusermount"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    match output.status.success() {
        true => Ok(()),
        false if complaint.trim_end().ends_with("busy") => Err(Errno::BUSY.into()),
        false => Err(io::Error::other(complaint.trim().to_owned())),
    }
}
