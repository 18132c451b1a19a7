//! Changes the flags and the file system's options of a mount that is in use.

use anyhow::{Result, anyhow};
use rustix::io::Errno;
use rustix::mount::MountFlags;

use super::options::MountOptions;
use super::refusal::bad_options;
use crate::support::mounts::Mount;

/// As with mount(8), the flags that are given replace those that the mount had. `own` names the
/// command's options. This is not the cache's process, so it may wait for the file system.
pub(crate) fn remount(
    mount: &Mount,
    options: &MountOptions,
    is_read_only: bool,
    own: &[String],
) -> Result<()> {
    let mut flags = options.flags;
    flags.set(MountFlags::RDONLY, is_read_only);
    if mount.is_raw() {
        flags |= MountFlags::NOSUID | MountFlags::NODEV;
    }
    let data = options.data.join(",");
    rustix::mount::mount_remount(&mount.folder, flags, &data).map_err(|errno| match errno {
        Errno::BUSY => anyhow!("a file in it is open for writing; close that first"),
        Errno::PERM => anyhow!("that needs root; `bufcache ctl` changes the cache without"),
        _ => match bad_options(&mount.kind, &options.data, own) {
            Some(complaint) => anyhow!(complaint),
            None => anyhow!("the kernel refused: {errno}; `dmesg` has the reason"),
        },
    })?;
    if let Some(propagation) = options.propagation {
        rustix::mount::mount_change(&mount.folder, propagation)?;
    }
    Ok(())
}
