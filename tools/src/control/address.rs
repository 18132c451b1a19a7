//! Where a mount's control socket is: `bufcache/FOLDER/DEVICE/RANDOM` in the abstract namespace.
//!
//! Such a name goes with its process, so none is ever stale, and it can be found after the mount
//! has left the table, while the cache still drains. The random part keeps others from taking it.

use std::hash::{BuildHasher, RandomState};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::SocketAddr;
use std::path::Path;
use std::{fs, io};

use crate::mount::table::Mount;

/// FNV-1a, which is the same in every release, as the standard library's hashes are not.
fn digest(folder: &Path) -> String {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    format!("{:016x}", folder.as_os_str().as_bytes().iter().fold(0xcbf2_9ce4_8422_2325, step))
}

pub(super) fn new(mount: &Mount) -> io::Result<SocketAddr> {
    let random = RandomState::new().hash_one(());
    SocketAddr::from_abstract_name(format!(
        "bufcache/{}/{}/{random:016x}",
        digest(&mount.folder),
        mount.device
    ))
}

/// The sockets of mounts that were made on `folder`. If there are none, then those of `mount`,
/// which was moved or bound there.
pub(super) fn find(folder: &Path, mount: Option<&Mount>) -> io::Result<Vec<SocketAddr>> {
    let sockets = fs::read("/proc/net/unix")?;
    let sockets = String::from_utf8_lossy(&sockets);
    let mut names: Vec<_> = sockets
        .lines()
        .filter_map(|line| line.split_once(" @bufcache/"))
        .map(|(_, name)| name)
        .collect();
    names.sort_unstable();
    names.dedup();

    let with = |place: usize, part: &str| -> io::Result<Vec<_>> {
        let matching = names.iter().filter(|name| name.split('/').nth(place) == Some(part));
        matching.map(|name| SocketAddr::from_abstract_name(format!("bufcache/{name}"))).collect()
    };
    match (with(0, &digest(folder))?, mount) {
        (found, Some(mount)) if found.is_empty() => with(1, &mount.device),
        (found, _) => Ok(found),
    }
}
