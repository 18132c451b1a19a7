//! A device in memory, for tests and for measuring what lies above it.

use std::fmt;
use std::io::{self, IoSlice, IoSliceMut};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::RwLock;

use crate::span::{check_range, gather, scatter, total};
use crate::{BlockDevice, Submission, Zeroing};

/// A device whose bytes are kept in memory, and lost with it.
pub struct MemoryDevice {
    bytes: RwLock<Vec<u8>>,
    size: AtomicU64,
}

impl MemoryDevice {
    /// A device of `size` zeros, which takes memory only as it is written.
    ///
    /// # Panics
    /// If `size` does not fit in the address space.
    pub fn new(size: u64) -> Self {
        Self::from_bytes(vec![0; usize::try_from(size).expect("the size fits in memory")])
    }

    /// A device that holds `bytes`.
    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        Self { size: (bytes.len() as u64).into(), bytes: RwLock::new(bytes) }
    }

    /// A copy of the contents.
    pub fn to_vec(&self) -> Vec<u8> {
        self.bytes.read().clone()
    }
}

impl BlockDevice for MemoryDevice {
    fn size(&self) -> u64 {
        self.size.load(Relaxed)
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        let length = total(buffers);
        check_range(self, offset, length)?;
        scatter(&self.bytes.read()[offset as usize..][..length as usize], buffers, 0);
        Ok(())
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        let length = total(buffers);
        check_range(self, offset, length)?;
        gather(&mut self.bytes.write()[offset as usize..][..length as usize], buffers, 0);
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    fn describe(&self) -> String {
        "memory".to_owned()
    }

    fn set_size(&self, size: u64) -> io::Result<()> {
        let (mut bytes, length) = (self.bytes.write(), size.try_into().map_err(io::Error::other)?);
        let more = usize::saturating_sub(length, bytes.len());
        bytes.try_reserve(more).map_err(|_| io::ErrorKind::OutOfMemory)?;
        bytes.resize(length, 0);
        self.size.store(size, Relaxed);
        Ok(())
    }

    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        self.write_zeroes(offset, length, Zeroing::default())
    }

    fn write_zeroes(&self, offset: u64, length: u64, _how: Zeroing) -> io::Result<()> {
        check_range(self, offset, length)?;
        // Pages that were never written are left alone, so that they still take no memory.
        for page in self.bytes.write()[offset as usize..][..length as usize].chunks_mut(4096) {
            if page != &[0; 4096][..page.len()] {
                page.fill(0);
            }
        }
        Ok(())
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }
}

impl fmt::Debug for MemoryDevice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryDevice").field("size", &self.size()).finish_non_exhaustive()
    }
}
