//! A listening Unix socket in the file system, which only its owner can use.
//!
//! It replaces a socket that nobody listens on, and never anything else.

use std::fs::{self, File};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use rustix::fs::Mode;
use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType};

/// What fits into `sun_path` with its final zero.
const LONGEST_PATH: usize = 107;

/// Removes the socket's file when dropped, unless another has taken its place.
pub(crate) struct SocketFile {
    path: PathBuf,
    identity: (u64, u64),
}

fn identity(path: &Path) -> std::io::Result<(u64, u64)> {
    fs::symlink_metadata(path).map(|status| (status.dev(), status.ino()))
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if identity(&self.path).is_ok_and(|identity| identity == self.identity) {
            _ = fs::remove_file(&self.path);
        }
    }
}

pub(crate) fn listen(path: &Path) -> anyhow::Result<(OwnedFd, SocketFile)> {
    ensure!(
        path.as_os_str().len() <= LONGEST_PATH,
        "a socket's path has at most {LONGEST_PATH} bytes; give a shorter one"
    );
    let (socket, address) = (new_socket()?, SocketAddrUnix::new(path)?);
    // The file gets the socket's mode, so it is never open to others, not even for a moment.
    rustix::fs::fchmod(&socket, Mode::RUSR | Mode::WUSR)?;

    let path = std::path::absolute(path)?;
    let _lock = path.parent().and_then(lock_folder);
    match rustix::net::bind(&socket, &address) {
        Err(Errno::ADDRINUSE) => {
            remove_stale(&path, &address)?;
            rustix::net::bind(&socket, &address)?;
        }
        result => result?,
    }
    rustix::net::listen(&socket, libc::SOMAXCONN)?;
    Ok((socket, SocketFile { identity: identity(&path)?, path }))
}

fn new_socket() -> rustix::io::Result<OwnedFd> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    rustix::net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)
}

/// Keeps two servers that start together from taking each other's socket for stale. A folder that
/// cannot be locked is no reason not to serve.
fn lock_folder(folder: &Path) -> Option<File> {
    let folder = File::open(folder).ok()?;
    for _ in 0..50 {
        match folder.try_lock() {
            Err(fs::TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(10)),
            _ => break,
        }
    }
    Some(folder)
}

fn remove_stale(path: &Path, address: &SocketAddrUnix) -> anyhow::Result<()> {
    let is_socket = fs::symlink_metadata(path)?.file_type().is_socket();
    ensure!(is_socket, "it exists and is not a socket; remove it or give another path");
    match rustix::net::connect(new_socket()?, address) {
        Err(Errno::CONNREFUSED) => fs::remove_file(path).context("cannot remove the stale socket"),
        Ok(()) | Err(Errno::AGAIN | Errno::PROTOTYPE) => {
            bail!("it is in use by a running server; stop that or give another path")
        }
        Err(error) => Err(error).context("cannot tell whether the socket there is in use"),
    }
}
