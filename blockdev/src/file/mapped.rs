//! The mmap engine.
//!
//! Touching a mapping raises SIGBUS if the file has shrunk, the disk is full or a sector is bad. So
//! this process never touches it: the kernel does each copy, and turns a fault into an error. The
//! transfer is then repeated with `preadv` or `pwritev`, which report the real cause.

#![allow(unsafe_code)]

use std::io::{self, IoSlice, IoSliceMut};

use memmap2::{MmapOptions, MmapRaw};

use super::device::FileDevice;
use crate::BlockDevice;
use crate::forward::forward;
use crate::span::{check_range, total};

pub(super) struct MappedDevice {
    mapping: MmapRaw,
    file: FileDevice,
}

impl MappedDevice {
    pub(super) fn new(file: FileDevice) -> io::Result<Self> {
        let mut options = MmapOptions::new();
        options.len(usize::try_from(file.size()).map_err(io::Error::other)?);
        let mapping = if file.is_read_only() {
            options.map_raw_read_only(&file.image.file)?
        } else {
            options.map_raw(&file.image.file)?
        };
        Ok(Self { mapping, file })
    }

    /// The mapping does not cover what the file has grown by.
    fn is_mapped(&self, end: u64) -> bool {
        end <= self.mapping.len() as u64
    }

    /// Part of the mapping. It is always the "local" side of a copy, which the kernel reaches
    /// through ordinary page faults, so the file system learns of every page that is dirtied.
    fn window(&self, offset: u64, length: u64) -> libc::iovec {
        let start = self.mapping.as_mut_ptr().wrapping_add(offset as usize);
        libc::iovec { iov_base: start.cast(), iov_len: length as usize }
    }
}

fn this_thread() -> libc::pid_t {
    rustix::thread::gettid().as_raw_nonzero().get()
}

impl BlockDevice for MappedDevice {
    forward!(self => self.file; properties, upkeep);

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        let length = total(buffers);
        check_range(self, offset, length)?;
        if !self.is_mapped(offset + length) {
            return self.file.read_at(buffers, offset);
        }
        let window = self.window(offset, length);
        let (list, count) = (buffers.as_mut_ptr().cast(), buffers.len() as _);
        // SAFETY: `IoSliceMut` has the layout of `iovec`, and the kernel writes only to those
        // buffers, which are borrowed exclusively. The window lies within the mapping.
        let copied = unsafe { libc::process_vm_writev(this_thread(), &window, 1, list, count, 0) };
        // The last page of a file that has shrunk reads as zeros, without a fault.
        if u64::try_from(copied) == Ok(length) && self.file.image.check_size().is_ok() {
            return Ok(());
        }
        self.file.read_at(buffers, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        let length = total(buffers);
        self.file.check_change(offset, length)?;
        if !self.is_mapped(offset + length) {
            return self.file.write_at(buffers, offset);
        }
        let window = self.window(offset, length);
        let (list, count) = (buffers.as_ptr().cast(), buffers.len() as _);
        // SAFETY: `IoSlice` has the layout of `iovec`. The kernel writes only to the window, which
        // lies within the mapping, and no reference to the mapping exists.
        let copied = unsafe { libc::process_vm_readv(this_thread(), &window, 1, list, count, 0) };
        if u64::try_from(copied) == Ok(length) {
            return Ok(());
        }
        self.file.write_at(buffers, offset)
    }
}
