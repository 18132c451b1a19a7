//! A storage engine's say in what goes to the device, and what comes from it.

use std::io::{self, IoSlice, IoSliceMut};
use std::sync::Arc;

use bufcache_blockdev::{AlignedBuffer, BlockDevice, Extent, Limits, Zeroing};

use crate::table::Disk;

/// What a cache calls on the way to its device and back. Give them to
/// [`DiskOptions::hooks`](crate::DiskOptions::hooks).
///
/// They are called on any thread, several at once, and may block: that delays only their own disk.
/// They must not use that disk's cache, nor wait for a thread that is using it. They may use another
/// disk of the pool.
pub trait Hooks: Send + Sync + 'static {
    /// Returns once the log is durable up to and including `lsn`. No block that was
    /// [given](crate::BlockMut::set_lsn) a number is written before this has returned for that number
    /// or a higher one. If it fails, so does the write, and the blocks stay dirty.
    fn flush_log(&self, _lsn: u64) -> io::Result<()> {
        Ok(())
    }

    /// Changes a copy of block `number` just before that is written, as by storing a checksum in it.
    fn seal(&self, _number: u64, _block: &mut [u8]) {}

    /// Judges block `number` just after it is read. If this fails, so does the read, and nothing is
    /// cached. A block that was never written, or was zeroed, has not been sealed.
    fn verify(&self, _number: u64, _block: &[u8]) -> io::Result<()> {
        Ok(())
    }
}

/// A device under its hooks. It blocks, so it gets threads like any other that does. Each buffer of
/// a transfer is one block.
pub(crate) struct Hooked<D> {
    pub(crate) device: D,
    pub(crate) hooks: Arc<dyn Hooks>,
    pub(crate) disk: Arc<Disk>,
}

impl<D: BlockDevice> BlockDevice for Hooked<D> {
    fn read_at(&self, blocks: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        // A device may advance the slices that it is given.
        let mut lent: Vec<_> = blocks.iter_mut().map(|block| IoSliceMut::new(block)).collect();
        self.device.read_at(&mut lent, offset)?;
        let first = offset / self.disk.geometry().block_size() as u64;
        (first..).zip(blocks).try_for_each(|(number, block)| {
            self.hooks.verify(number, block).map_err(|error| {
                io::Error::new(error.kind(), format!("block {number} does not verify: {error}"))
            })
        })
    }

    fn write_at(&self, blocks: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        if let Some(lsn) = self.disk.log.needed() {
            self.hooks.flush_log(lsn).map_err(|error| {
                io::Error::new(error.kind(), format!("cannot flush the log first: {error}"))
            })?;
        }
        let size = self.disk.geometry().block_size();
        let mut sealed = AlignedBuffer::zeroed(blocks.iter().map(|block| block.len()).sum());
        for ((number, copy), block) in
            (offset / size as u64..).zip(sealed.chunks_mut(size)).zip(blocks)
        {
            copy.copy_from_slice(block);
            self.hooks.seal(number, copy);
        }
        self.device.write_at(&[IoSlice::new(&sealed)], offset)
    }

    fn size(&self) -> u64 {
        self.device.size()
    }

    fn flush(&self) -> io::Result<()> {
        self.device.flush()
    }

    fn keeps_unflushed_data(&self) -> bool {
        self.device.keeps_unflushed_data()
    }

    fn limits(&self) -> Limits {
        self.device.limits()
    }

    fn set_size(&self, size: u64) -> io::Result<()> {
        self.device.set_size(size)
    }

    fn refresh_size(&self) -> io::Result<u64> {
        self.device.refresh_size()
    }

    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        self.device.discard(offset, length)
    }

    fn write_zeroes(&self, offset: u64, length: u64, how: Zeroing) -> io::Result<()> {
        self.device.write_zeroes(offset, length, how)
    }

    fn extent(&self, offset: u64, length: u64) -> io::Result<Extent> {
        self.device.extent(offset, length)
    }
}
