//! What a load sends its requests to: a cache, the kernel's page cache, or the bare disk.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bufcache::policy::Origin;
use bufcache::{AsyncCache, Cache, IoOptions};
use bufcache_blockdev::{AlignedBuffer, BlockDevice, Submission, Threaded};
use rustix::fs::{FallocateFlags, fallocate};
use rustix::io::Errno;

use super::measures::Counters;
use crate::operate::status::SsdSnapshot;
use crate::support::disk::CacheOptions;
use crate::support::{message, text};

/// The target that one pass is to have.
pub(crate) enum Contender {
    Cache(Box<CacheOptions>),
    PageCache,
    /// The bare disk, under this name.
    Uncached(&'static str),
}

impl Contender {
    pub(super) fn name(&self) -> String {
        match self {
            Self::Cache(cache) => cache.policy.to_string(),
            Self::PageCache => "page-cache".to_owned(),
            Self::Uncached(name) => (*name).to_owned(),
        }
    }

    pub(super) fn capacity(&self) -> Option<u64> {
        if let Self::Cache(cache) = self { Some(cache.cache_size) } else { None }
    }

    pub(super) fn title(&self) -> String {
        match self.capacity() {
            Some(bytes) => format!("{} with {}", self.name(), text::bytes(bytes)),
            None => self.name().replace("none", "no cache"),
        }
    }

    /// A cold target in front of `device`, whose bytes `file` has too.
    pub(super) fn start(
        &self,
        device: Arc<dyn BlockDevice>,
        file: Option<&Arc<File>>,
    ) -> anyhow::Result<Target> {
        Ok(match (self, file) {
            (Self::Cache(cache), _) => Target::cached(&cache.attach(device.clone())?, device),
            (Self::PageCache, Some(file)) => Target::file(file.clone(), device.size())?,
            _ if device.submission() == Submission::Prompt => Target::uncached(device),
            _ => Target::uncached(Arc::new(Threaded::new(device)?)),
        })
    }
}

pub(super) struct Target {
    /// What is under the cache, or else what takes the requests.
    pub(super) device: Arc<dyn BlockDevice>,
    pub(super) front: Front,
}

pub(super) enum Front {
    Cache(AsyncCache),
    File(Arc<File>),
    /// Each request is widened to whole sectors, as direct I/O demands, and to no more.
    Nothing,
}

impl Target {
    pub(super) fn cached(cache: &Cache, device: Arc<dyn BlockDevice>) -> Self {
        Self { device, front: Front::Cache(cache.to_async()) }
    }

    pub(super) fn file(file: Arc<File>, size: u64) -> io::Result<Self> {
        let device = Arc::new(Threaded::new(Buffered { file: file.clone(), size })?);
        Ok(Self { device, front: Front::File(file) })
    }

    pub(super) fn uncached(device: Arc<dyn BlockDevice>) -> Self {
        Self { device, front: Front::Nothing }
    }

    pub(super) fn cache(&self) -> Option<&Cache> {
        if let Front::Cache(cache) = &self.front { Some(cache.blocking()) } else { None }
    }

    pub(super) fn counters(&self) -> Option<Counters> {
        self.cache().map(|cache| Counters::from(&cache.stats()))
    }

    #[inline]
    pub(super) fn read(&self, buffer: &mut [u8], offset: u64, origin: Origin) -> io::Result<()> {
        if let Some(cache) = self.cache() {
            return Ok(cache.read_with(buffer, offset, IoOptions::new().origin(origin))?);
        }
        let Some((stored, skip)) = self.read_widened(offset, buffer.len())? else {
            return self.device.read_at(&mut [IoSliceMut::new(buffer)], offset);
        };
        buffer.copy_from_slice(&stored[skip..][..buffer.len()]);
        Ok(())
    }

    /// With `fua`, it ends only when the bytes are durable.
    #[inline]
    pub(super) fn write(
        &self,
        bytes: &[u8],
        offset: u64,
        origin: Origin,
        fua: bool,
    ) -> io::Result<()> {
        if let Some(cache) = self.cache() {
            return Ok(cache.write_with(
                bytes,
                offset,
                IoOptions::new().origin(origin).fua(fua),
            )?);
        }
        if let Some((mut stored, skip)) = self.read_widened(offset, bytes.len())? {
            stored[skip..][..bytes.len()].copy_from_slice(bytes);
            self.device.write_at(&[IoSlice::new(&stored)], offset - skip as u64)?;
        } else {
            self.device.write_at(&[IoSlice::new(bytes)], offset)?;
        }
        if fua { self.device.flush() } else { Ok(()) }
    }

    /// The sectors around a request and its place in them, unless it is made of whole ones.
    #[inline]
    fn read_widened(&self, at: u64, length: usize) -> io::Result<Option<(AlignedBuffer, usize)>> {
        let sector = self.device.alignment();
        let skip = at as usize & (sector - 1);
        if skip == 0 && length & (sector - 1) == 0 {
            return Ok(None);
        }
        let mut stored = AlignedBuffer::zeroed((skip + length).next_multiple_of(sector));
        self.device.read_at(&mut [IoSliceMut::new(&mut stored)], at - skip as u64)?;
        Ok(Some((stored, skip)))
    }

    /// Makes `range` durable, or else everything.
    pub(super) fn flush(&self, range: Option<&Range<u64>>) -> io::Result<()> {
        match (self.cache(), range) {
            (Some(cache), Some(range)) => {
                Ok(cache.flush_range(range.start, range.end - range.start)?)
            }
            (Some(cache), None) => Ok(cache.flush()?),
            (None, _) => self.device.flush(),
        }
    }

    pub(super) fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        match self.cache() {
            Some(cache) => Ok(cache.discard(offset, length)?),
            None => self.device.discard(offset, length),
        }
    }

    /// Writes back what is dirty.
    pub(super) fn close(&self) -> io::Result<()> {
        let Some(cache) = self.cache() else { return Ok(()) };
        cache.close()?;
        for (label, fact) in
            cache.stats().ssd.map(SsdSnapshot::from).iter().flat_map(SsdSnapshot::facts)
        {
            message::note(format_args!("{label}: {fact}"));
        }
        Ok(())
    }
}

/// Plain `pread` and `pwrite`, without the checks that our own file device adds to each.
struct Buffered {
    file: Arc<File>,
    size: u64,
}

impl BlockDevice for Buffered {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], mut offset: u64) -> io::Result<()> {
        for buffer in buffers {
            self.file.read_exact_at(buffer, offset)?;
            offset += buffer.len() as u64;
        }
        Ok(())
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], mut offset: u64) -> io::Result<()> {
        for buffer in buffers {
            self.file.write_all_at(buffer, offset)?;
            offset += buffer.len() as u64;
        }
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        let mode = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        match fallocate(&self.file, mode, offset, length) {
            // A discard is advice, which a file system or a misaligned range may rule out.
            Err(Errno::OPNOTSUPP | Errno::INVAL) => Ok(()),
            result => Ok(result?),
        }
    }
}
