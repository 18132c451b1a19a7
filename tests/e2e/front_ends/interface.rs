//! What the suite needs of a front end.

use std::io;
use std::path::{Path, PathBuf};

use crate::serve::rig::Rig;

pub trait FrontEnd: Sync {
    type Client: Client;

    /// The kernel looks for a partition table before any client comes.
    const IS_SCANNED: bool = false;

    /// The disk is a whole number of these. The rest of the image is hidden.
    const SECTOR: usize = 1;
    /// The error of a change that there is no room for.
    const NO_SPACE: i32 = libc::ENOSPC;

    fn is_available() -> bool;

    /// Offers `image`, which is the rig's own or the address of its nbdkit.
    fn start(rig: &Rig, image: &Path, options: &[&str]) -> Self;

    fn connect(&self) -> Self::Client;

    /// How `bufcache stats` names it.
    fn target(&self) -> PathBuf;

    /// Drains the cache, which must succeed. Every client has gone.
    fn stop(self);
}

/// Each call makes one request, and waits for its reply.
pub trait Client: Send {
    fn read(&mut self, offset: u64, length: usize) -> io::Result<Vec<u8>>;
    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()>;
    fn write_with_fua(&mut self, offset: u64, data: &[u8]) -> io::Result<()>;
    fn zero(&mut self, offset: u64, length: usize, keeps_space: bool) -> io::Result<()>;
    fn flush(&mut self) -> io::Result<()>;
}
