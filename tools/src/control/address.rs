//! Where the control socket of every cache is: in the abstract namespace, at
//! `bufcache/FOLDER/DEVICE/RANDOM` for a mount and `bufcache/socket/INODE/RANDOM` for an NBD socket.
//!
//! Such a name goes with its process, so none is ever stale, and it can be found after the mount
//! has left the table, while the cache still drains. The random part keeps others from taking it.

use std::fs::{self, Metadata};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::SocketAddr;
use std::path::Path;

use crate::files;
use crate::mount::table::Mount;

fn digest(folder: &Path) -> String {
    format!("{:016x}", files::digest(folder.as_os_str().as_bytes()))
}

/// The same by whichever path the socket is reached, and unlike any mount's `major:minor`.
fn inode(socket: &Metadata) -> String {
    format!("{}-{}", socket.dev(), socket.ino())
}

fn new(first: &str, second: &str) -> io::Result<SocketAddr> {
    let random = RandomState::new().hash_one(());
    SocketAddr::from_abstract_name(format!("bufcache/{first}/{second}/{random:016x}"))
}

pub(super) fn for_mount(mount: &Mount) -> io::Result<SocketAddr> {
    new(&digest(&mount.folder), &mount.device)
}

pub(super) fn for_socket(socket: &Metadata) -> io::Result<SocketAddr> {
    new("socket", &inode(socket))
}

/// The sockets of mounts that were made on `folder`. If there are none, then those of `mount`,
/// which was moved or bound there.
pub(super) fn find(folder: &Path, mount: Option<&Mount>) -> io::Result<Vec<SocketAddr>> {
    match (named(0, &digest(folder))?, mount) {
        (found, Some(mount)) if found.is_empty() => named(1, &mount.device),
        (found, _) => Ok(found),
    }
}

pub(super) fn find_for_socket(socket: &Metadata) -> io::Result<Vec<SocketAddr>> {
    named(1, &inode(socket))
}

/// The sockets whose names have `part` at `place`.
fn named(place: usize, part: &str) -> io::Result<Vec<SocketAddr>> {
    let sockets = fs::read("/proc/net/unix")?;
    let sockets = String::from_utf8_lossy(&sockets);
    let mut names: Vec<_> = sockets
        .lines()
        .filter_map(|line| Some(line.split_once(" @bufcache/")?.1))
        .filter(|name| name.split('/').nth(place) == Some(part))
        .collect();
    names.sort_unstable();
    names.dedup();
    names.iter().map(|name| SocketAddr::from_abstract_name(format!("bufcache/{name}"))).collect()
}
