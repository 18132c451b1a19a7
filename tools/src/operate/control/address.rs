//! Where the control sockets of every cache are: in the abstract namespace, at
//! `bufcache/KIND/KEY/RANDOM`. A mount has one for its `folder` and one for its `device`, and a
//! server has one for each NBD `socket`.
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

use crate::support::files;
use crate::support::mounts::Mount;

fn digest(folder: &Path) -> String {
    format!("{:016x}", files::digest(folder.as_os_str().as_bytes()))
}

/// The same by whichever path the socket is reached.
fn inode(socket: &Metadata) -> String {
    format!("{}-{}", socket.dev(), socket.ino())
}

fn new(kind: &str, key: &str) -> io::Result<SocketAddr> {
    let random = RandomState::new().hash_one(());
    SocketAddr::from_abstract_name(format!("bufcache/{kind}/{key}/{random:016x}"))
}

pub(super) fn for_folder(mount: &Mount) -> io::Result<SocketAddr> {
    new("folder", &digest(&mount.folder))
}

pub(super) fn for_device(mount: &Mount) -> io::Result<SocketAddr> {
    new("device", &mount.device)
}

pub(super) fn for_socket(socket: &Metadata) -> io::Result<SocketAddr> {
    new("socket", &inode(socket))
}

/// The sockets of mounts that were made on `folder`. If there are none, then those of `mount`,
/// which was moved or bound there.
pub(super) fn find(folder: &Path, mount: Option<&Mount>) -> io::Result<Vec<SocketAddr>> {
    match (named("folder", &digest(folder))?, mount) {
        (found, Some(mount)) if found.is_empty() => named("device", &mount.device),
        (found, _) => Ok(found),
    }
}

pub(super) fn find_for_socket(socket: &Metadata) -> io::Result<Vec<SocketAddr>> {
    named("socket", &inode(socket))
}

fn named(kind: &str, key: &str) -> io::Result<Vec<SocketAddr>> {
    let sockets = fs::read("/proc/net/unix")?;
    let sockets = String::from_utf8_lossy(&sockets);
    let mut names: Vec<_> = sockets
        .lines()
        .filter_map(|line| Some(line.split_once(" @bufcache/")?.1))
        .filter(|name| name.split('/').take(2).eq([kind, key]))
        .collect();
    names.sort_unstable();
    names.dedup();
    names.iter().map(|name| SocketAddr::from_abstract_name(format!("bufcache/{name}"))).collect()
}
