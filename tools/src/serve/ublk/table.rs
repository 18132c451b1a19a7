//! The table in which the kernel describes the requests of one queue.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;

use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};

use crate::support::ublk::abi::{self, Descriptor};

pub(super) struct Table {
    start: *mut Descriptor,
    depth: u16,
}

impl Table {
    pub(super) fn map(device: &File, queue: u16, depth: u16) -> io::Result<Self> {
        let (flags, position) = (MapFlags::SHARED | MapFlags::POPULATE, abi::table_position(queue));
        // SAFETY: this is a new mapping, at an address that the kernel chooses.
        let start = unsafe {
            mmap(std::ptr::null_mut(), length(depth), ProtFlags::READ, flags, device, position)?
        };
        Ok(Self { start: start.cast(), depth })
    }

    /// The request that has just come with `tag`.
    pub(super) fn get(&self, tag: u16) -> Descriptor {
        assert!(tag < self.depth);
        // SAFETY: it lies inside the mapping, and the kernel leaves it alone until it is answered.
        unsafe { self.start.add(tag.into()).read_volatile() }
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        // SAFETY: this is our own mapping, and nothing points into it.
        _ = unsafe { munmap(self.start.cast(), length(self.depth)) };
    }
}

fn length(depth: u16) -> usize {
    (usize::from(depth) * size_of::<Descriptor>()).next_multiple_of(rustix::param::page_size())
}
