//! From the path that an operator names to the cache behind it.

use std::fs::{self, Metadata};
use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use rustix::net::sockopt::socket_peercred;

use super::address;
use super::client::{Connection, connect_to_mount};
use super::protocol::peer_is_trusted;
use crate::support::mounts::{self, Mount};

const EXPECTED: &str = "name a cache's mount point, device, NBD socket or --control socket";

/// Connects to the cache of a mount point, a device, an NBD socket or a `--control` socket.
pub(crate) fn connect(target: &Path) -> Result<Connection> {
    let shown = target.display();
    let path = mounts::resolve(target)
        .map_err(|error| anyhow!("cannot find {shown}: {error}; {EXPECTED}"))?;
    // Mounts come first, since looking at a file in one would wait for its cache.
    let mut places = vec![(path.as_path(), mounts::on_top_of(&path)?)];
    if let Some(folder) = path.parent().filter(|_| path.ends_with(mounts::FILE_NAME)) {
        let raw = mounts::on_top_of(folder)?.filter(Mount::is_raw);
        places.extend(raw.map(|mount| (folder, Some(mount))));
    }
    for (folder, mount) in places {
        if let Some(cache) = connect_to_mount(folder, mount.as_ref())?.pop() {
            return Ok(cache);
        }
        match mount.filter(Mount::is_ours) {
            Some(mount) if mount.is_dead() => {
                bail!("the cache of {shown} was killed; `bufcache unmount` clears its mount")
            }
            Some(_) => bail!(
                "the cache of {shown} cannot be reached from here; ask as the user who mounted \
                 it, or through its --control socket"
            ),
            None => {}
        }
    }

    match fs::metadata(&path) {
        Ok(file) if file.file_type().is_socket() => connect_to_socket(target, &file),
        Ok(file) if file.file_type().is_block_device() => {
            let disk = Mount::of_device(&whole_disk(&file).unwrap_or(path), false);
            let caches =
                disk.map(|disk| connect_to_mount(&disk.folder, Some(&disk))).transpose()?;
            caches.and_then(|mut caches| caches.pop()).with_context(|| {
                format!("no cache of yours serves {shown}; use sudo, or {EXPECTED}")
            })
        }
        Ok(_) => bail!("no cache is mounted on {shown}; {EXPECTED}"),
        Err(error) => bail!("cannot find {shown}: {error}; {EXPECTED}"),
    }
}

/// The disk that a block device is, or is a partition of.
fn whole_disk(node: &Metadata) -> Option<PathBuf> {
    let (major, minor) = (rustix::fs::major(node.rdev()), rustix::fs::minor(node.rdev()));
    let own = fs::canonicalize(format!("/sys/dev/block/{major}:{minor}")).ok()?;
    let disk = if own.join("partition").exists() { own.parent()? } else { &own };
    Some(Path::new("/dev").join(disk.file_name()?))
}

fn connect_to_socket(path: &Path, file: &Metadata) -> Result<Connection> {
    // Anybody can take an abstract name, so it counts only from the file's owner, root or us.
    let is_genuine = |socket: &UnixStream| {
        peer_is_trusted(socket)
            || socket_peercred(socket).is_ok_and(|peer| peer.uid.as_raw() == file.uid())
    };
    let beside = address::find_for_socket(file).unwrap_or_default();
    if let Some(socket) = beside.iter().flat_map(UnixStream::connect_addr).find(is_genuine) {
        return Ok(Connection::new(socket));
    }

    let shown = path.display();
    match UnixStream::connect(path) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
            bail!("nothing listens on {shown}; its cache has ended")
        }
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            bail!("{shown} belongs to another user; ask as that user, or use sudo")
        }
        socket => socket.map(Connection::new).with_context(|| format!("cannot connect to {shown}")),
    }
}
