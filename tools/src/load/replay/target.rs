//! What a replay sends its requests to: a cache, or the bare disk.

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::sync::Arc;

use bufcache::policy::Origin;
use bufcache::{Cache, IoOptions};
use bufcache_blockdev::{AlignedBuffer, BlockDevice};

pub(super) trait Target: Sync {
    fn read(&self, buffer: &mut [u8], offset: u64, origin: Origin) -> io::Result<()>;
    fn write(&self, bytes: &[u8], offset: u64, origin: Origin) -> io::Result<()>;
    fn flush(&self) -> io::Result<()>;
    fn discard(&self, offset: u64, length: u64) -> io::Result<()>;
}

impl Target for Cache {
    fn read(&self, buffer: &mut [u8], offset: u64, origin: Origin) -> io::Result<()> {
        Ok(self.read_with(buffer, offset, IoOptions::new().origin(origin))?)
    }

    fn write(&self, bytes: &[u8], offset: u64, origin: Origin) -> io::Result<()> {
        Ok(self.write_with(bytes, offset, IoOptions::new().origin(origin))?)
    }

    fn flush(&self) -> io::Result<()> {
        Ok(Cache::flush(self)?)
    }

    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        Ok(Cache::discard(self, offset, length)?)
    }
}

/// No cache. Each request is widened to whole sectors, as direct I/O demands, and to no more.
pub(crate) struct Uncached(pub(crate) Arc<dyn BlockDevice>);

impl Uncached {
    /// The sectors around a request, unless it is made of whole ones.
    fn widened(&self, offset: u64, length: usize) -> Option<Range<u64>> {
        let (sector, end) = (self.0.alignment() as u64, offset + length as u64);
        let sectors = offset - offset % sector..end.next_multiple_of(sector);
        (sectors != (offset..end)).then_some(sectors)
    }

    fn read_sectors(&self, sectors: &Range<u64>) -> io::Result<AlignedBuffer> {
        let mut buffer = AlignedBuffer::zeroed((sectors.end - sectors.start) as usize);
        self.0.read_at(&mut [IoSliceMut::new(&mut buffer)], sectors.start)?;
        Ok(buffer)
    }
}

impl Target for Uncached {
    fn read(&self, buffer: &mut [u8], offset: u64, _: Origin) -> io::Result<()> {
        let Some(sectors) = self.widened(offset, buffer.len()) else {
            return self.0.read_at(&mut [IoSliceMut::new(buffer)], offset);
        };
        let stored = self.read_sectors(&sectors)?;
        buffer.copy_from_slice(&stored[(offset - sectors.start) as usize..][..buffer.len()]);
        Ok(())
    }

    fn write(&self, bytes: &[u8], offset: u64, _: Origin) -> io::Result<()> {
        let Some(sectors) = self.widened(offset, bytes.len()) else {
            return self.0.write_at(&[IoSlice::new(bytes)], offset);
        };
        let mut stored = self.read_sectors(&sectors)?;
        stored[(offset - sectors.start) as usize..][..bytes.len()].copy_from_slice(bytes);
        self.0.write_at(&[IoSlice::new(&stored)], sectors.start)
    }

    fn flush(&self) -> io::Result<()> {
        self.0.flush()
    }

    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        self.0.discard(offset, length)
    }
}
