//! `serve --vhost-user`. A socket takes one monitor, so each client is a queue of the same guest.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use virtio_bindings::virtio_blk::{
    VIRTIO_BLK_F_FLUSH, VIRTIO_BLK_S_IOERR, VIRTIO_BLK_T_OUT, VIRTIO_BLK_T_WRITE_ZEROES,
};

use super::interface::{Client, FrontEnd};
use crate::serve::rig::{Rig, Server};
use crate::support::bufcache;
use crate::vhost::driver::{Machine, Queue};

const SECTOR: usize = 512;

pub struct Vhost(Server, PathBuf, Arc<Machine>);

impl FrontEnd for Vhost {
    type Client = Queue;

    const SECTOR: usize = SECTOR;
    const NO_SPACE: i32 = libc::EIO;

    fn is_available() -> bool {
        true
    }

    fn start(rig: &Rig, image: &Path, options: &[&str]) -> Self {
        let mut command = bufcache();
        command.arg("serve").arg(image).arg("--vhost-user").arg(rig.socket()).args(options);
        Self(rig.start(&mut command), rig.socket(), Machine::start(&rig.socket()))
    }

    fn connect(&self) -> Queue {
        self.2.new_queue()
    }

    fn target(&self) -> PathBuf {
        self.1.clone()
    }

    fn stop(self) {
        self.0.stop();
    }
}

fn error(status: u8) -> io::Error {
    assert_eq!(u32::from(status), VIRTIO_BLK_S_IOERR);
    io::Error::from_raw_os_error(libc::EIO)
}

/// The first sector of a range, the bytes before the range in that sector, and the length of all
/// its sectors.
fn sectors(offset: u64, length: usize) -> (u64, usize, usize) {
    let before = offset as usize % SECTOR;
    (offset / SECTOR as u64, before, (before + length).next_multiple_of(SECTOR))
}

/// `data` in whole sectors, as a guest's page cache would write it.
fn padded(queue: &mut Queue, offset: u64, data: &[u8]) -> io::Result<(u64, Vec<u8>)> {
    let (first, before, whole) = sectors(offset, data.len());
    let mut bytes = match whole == data.len() {
        true => vec![0; whole],
        false => queue.read(first, whole).map_err(error)?,
    };
    bytes[before..][..data.len()].copy_from_slice(data);
    Ok((first, bytes))
}

impl Client for Queue {
    fn read(&mut self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let (first, before, whole) = sectors(offset, length);
        Ok(self.read(first, whole).map_err(error)?[before..][..length].to_vec())
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        let (first, bytes) = padded(self, offset, data)?;
        self.write(first, &bytes).map_err(error)
    }

    /// virtio-blk has no such flag, but every write of a driver that cannot flush is durable.
    fn write_with_fua(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        let (first, bytes) = padded(self, offset, data)?;
        self.machine.decline_features(1 << VIRTIO_BLK_F_FLUSH);
        let slot = self.begin(0, VIRTIO_BLK_T_OUT, first, &bytes, 0);
        self.wait_until_taken();
        self.machine.decline_features(0);
        self.end(slot).map(drop).map_err(error)
    }

    fn zero(&mut self, offset: u64, length: usize, keeps_space: bool) -> io::Result<()> {
        let lead = length.min(offset.next_multiple_of(SECTOR as u64) as usize - offset as usize);
        let (first, count) = ((offset + lead as u64) / SECTOR as u64, (length - lead) / SECTOR);
        let erased =
            self.erase(VIRTIO_BLK_T_WRITE_ZEROES, first, count as u32, (!keeps_space).into());
        erased.map_err(error)?;
        let done = lead + count * SECTOR;
        let mut edges = [(0, lead), (done, length - done)].into_iter().filter(|edge| edge.1 > 0);
        edges.try_for_each(|(at, bytes)| Client::write(self, offset + at as u64, &vec![0; bytes]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.flush().map_err(error)
    }
}
