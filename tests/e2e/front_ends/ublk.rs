//! `attach`, through direct I/O on its ublk device. All of this runs in the guest.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use bufcache::blockdev::AlignedBuffer;
use io_uring::{IoUring, opcode, types};
use rustix::fs::{FallocateFlags, fallocate};
use rustix::io::Errno;

use super::interface::{Client, FrontEnd};
use crate::serve::rig::Rig;
use crate::support::{Run, bufcache};

const SECTOR: u64 = 512;

pub struct Ublk(PathBuf);

impl FrontEnd for Ublk {
    type Client = Disk;

    const SECTOR: usize = SECTOR as usize;
    const IS_SCANNED: bool = true;

    fn is_available() -> bool {
        true
    }

    fn start(_: &Rig, image: &Path, options: &[&str]) -> Self {
        let device = bufcache().args(["attach", "--via=ublk"]).arg(image).args(options).succeeds();
        // What the scan has read must not turn the misses of a remote disk's test into hits.
        if !image.exists() {
            bufcache().args(["ctl", "--drop-clean", device.trim()]).succeeds();
        }
        Self(device.trim().into())
    }

    fn connect(&self) -> Disk {
        let mut options = File::options();
        Disk(options.read(true).write(true).custom_flags(libc::O_DIRECT).open(&self.0).unwrap())
    }

    fn target(&self) -> PathBuf {
        self.0.clone()
    }

    fn stop(self) {
        bufcache().arg("detach").arg(&self.0).succeeds();
    }
}

/// A change to part of a sector reads the rest first.
pub struct Disk(File);

fn sectors_around(offset: u64, length: usize) -> Range<u64> {
    offset / SECTOR * SECTOR..(offset + length as u64).next_multiple_of(SECTOR)
}

impl Disk {
    fn read_sectors(&self, bytes: &Range<u64>) -> io::Result<AlignedBuffer> {
        let mut buffer = AlignedBuffer::zeroed((bytes.end - bytes.start) as usize);
        self.0.read_exact_at(&mut buffer, bytes.start).map(|()| buffer)
    }

    /// The sectors that a write changes, as they will be, and where they begin.
    fn changed(&self, offset: u64, data: &[u8]) -> io::Result<(AlignedBuffer, u64)> {
        let bytes = sectors_around(offset, data.len());
        if bytes == (offset..offset + data.len() as u64) {
            return Ok((data.into(), offset));
        }
        let mut buffer = self.read_sectors(&bytes)?;
        buffer[(offset - bytes.start) as usize..][..data.len()].copy_from_slice(data);
        Ok((buffer, bytes.start))
    }
}

impl Client for Disk {
    fn read(&mut self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let bytes = sectors_around(offset, length);
        Ok(self.read_sectors(&bytes)?[(offset - bytes.start) as usize..][..length].to_vec())
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        let (buffer, start) = self.changed(offset, data)?;
        self.0.write_all_at(&buffer, start)
    }

    /// The kernel would follow a synchronous write with a flush.
    fn write_with_fua(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        let ((buffer, start), mut ring) = (self.changed(offset, data)?, IoUring::new(1)?);
        let file = types::Fd(self.0.as_raw_fd());
        let write = opcode::Write::new(file, buffer.as_ptr(), buffer.len() as u32).offset(start);
        // SAFETY: the buffer and the file outlive the write, which is waited for.
        unsafe { ring.submission().push(&write.rw_flags(libc::RWF_DSYNC).build()) }.unwrap();
        loop {
            _ = ring.submit_and_wait(1);
            match ring.completion().next().map(|done| done.result()) {
                Some(code @ ..0) => return Err(io::Error::from_raw_os_error(-code)),
                Some(written) => break assert_eq!(written as usize, buffer.len()),
                None => {}
            }
        }
        Ok(())
    }

    fn zero(&mut self, offset: u64, length: usize, keeps_space: bool) -> io::Result<()> {
        let end = offset + length as u64;
        let first = offset.next_multiple_of(SECTOR).min(end);
        let last = (end / SECTOR * SECTOR).max(first);
        for edge in [offset..first, last..end].into_iter().filter(|edge| !edge.is_empty()) {
            self.write(edge.start, &vec![0; (edge.end - edge.start) as usize])?;
        }
        let mode = match keeps_space {
            true => FallocateFlags::ZERO_RANGE,
            false => FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE,
        };
        match (first < last).then(|| fallocate(&self.0, mode, first, last - first)) {
            // This is the block layer's word for a range past the end.
            Some(Err(Errno::INVAL)) => Err(Errno::NOSPC.into()),
            outcome => Ok(outcome.unwrap_or(Ok(()))?),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.sync_all()
    }
}
