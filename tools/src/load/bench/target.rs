//! What jobs send their requests to: a cache, the kernel's page cache, or the bare disk.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bufcache::{AsyncCache, Cache, IoOptions};
use bufcache_blockdev::{
    self as blockdev, AlignedBuffer, BlockDevice, Completion, ReadTarget, Slices, SlicesMut,
    Submission, Threaded, WriteSource,
};
use rustix::io::{ReadWriteFlags, preadv2};
use tokio::sync::oneshot;

use super::requests::Request;
use super::tally::Counters;

/// A read or a write, with its memory.
pub(super) struct Transfer {
    pub(super) request: Request,
    pub(super) buffer: AlignedBuffer,
    /// Whether a write ends only when it is durable.
    pub(super) is_durable: bool,
    pub(super) started: u64,
}

impl Transfer {
    #[inline]
    fn bytes(&mut self) -> &mut [u8] {
        &mut self.buffer[..self.request.length]
    }
}

pub(super) type Outcome = (Transfer, io::Result<()>);

pub(super) struct Target {
    /// What is under the cache, or else what takes the requests.
    device: Arc<dyn BlockDevice>,
    front: Front,
}

enum Front {
    Cache(AsyncCache),
    PageCache(Arc<File>),
    Nothing,
}

impl Target {
    pub(super) fn cached(cache: &Cache, device: Arc<dyn BlockDevice>) -> Self {
        Self { device, front: Front::Cache(cache.to_async()) }
    }

    pub(super) fn page_cache(file: Arc<File>, size: u64) -> io::Result<Self> {
        let device = Arc::new(Threaded::new(Buffered { file: file.clone(), size })?);
        Ok(Self { device, front: Front::PageCache(file) })
    }

    pub(super) fn uncached(mut device: Arc<dyn BlockDevice>) -> io::Result<Self> {
        if device.submission() != Submission::Prompt {
            device = Arc::new(Threaded::new(device)?);
        }
        Ok(Self { device, front: Front::Nothing })
    }

    pub(super) fn cache(&self) -> Option<&Cache> {
        if let Front::Cache(cache) = &self.front { Some(cache.blocking()) } else { None }
    }

    pub(super) fn keeps_data(&self) -> bool {
        !matches!(self.front, Front::Nothing)
    }

    pub(super) fn counters(&self) -> Option<Counters> {
        self.cache().map(|cache| Counters::from(&cache.stats()))
    }

    #[inline]
    pub(super) fn read(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        match self.cache() {
            Some(cache) => Ok(cache.read_at(buffer, offset)?),
            None => self.device.read_at(&mut [IoSliceMut::new(buffer)], offset),
        }
    }

    /// Does a transfer with blocking calls, as a job of depth 1 does.
    #[inline]
    pub(super) fn perform(&self, transfer: &mut Transfer) -> io::Result<()> {
        let (request, is_durable) = (transfer.request, transfer.is_durable);
        if !request.is_write() {
            return self.read(transfer.bytes(), request.offset);
        }
        if let Some(cache) = self.cache() {
            let options = IoOptions::new().fua(is_durable);
            return Ok(cache.write_with(transfer.bytes(), request.offset, options)?);
        }
        self.device.write_at(&[IoSlice::new(transfer.bytes())], request.offset)?;
        if is_durable { self.device.flush() } else { Ok(()) }
    }

    /// Does a transfer beside others. Whatever the page cache can do at once is done at once, so
    /// that it pays for no queue either.
    pub(super) async fn perform_queued(&self, mut transfer: Transfer) -> Outcome {
        let (request, is_durable) = (transfer.request, transfer.is_durable);
        let result = match &self.front {
            Front::Cache(cache) if request.is_write() => {
                let options = IoOptions::new().fua(is_durable);
                cache
                    .write_with(transfer.bytes(), request.offset, options)
                    .await
                    .map_err(Into::into)
            }
            Front::Cache(cache) => {
                cache.read_at(transfer.bytes(), request.offset).await.map_err(Into::into)
            }
            Front::PageCache(_) if request.is_write() && !is_durable => self.perform(&mut transfer),
            Front::PageCache(file) if !request.is_write() && read_at_once(file, &mut transfer) => {
                Ok(())
            }
            _ => return self.submit(transfer).await,
        };
        (transfer, result)
    }

    async fn submit(&self, transfer: Transfer) -> Outcome {
        const COMPLETES: &str = "a device completes every request";

        let (request, offset) = (transfer.request, transfer.request.offset);
        let (sender, outcome) = oneshot::channel();
        let lent = Box::new(Lent { transfer, sender });
        self.device.submit(&mut std::iter::once(match request.is_write() {
            true => blockdev::Request::Write { offset, source: lent },
            false => blockdev::Request::Read { offset, target: lent },
        }));
        let (transfer, result) = outcome.await.expect(COMPLETES);
        if !(request.is_write() && transfer.is_durable && result.is_ok()) {
            return (transfer, result);
        }
        let (sender, flushed) = oneshot::channel();
        let done = Box::new(move |result| _ = sender.send(result));
        self.device.submit(&mut std::iter::once(blockdev::Request::Flush { done }));
        (transfer, flushed.await.expect(COMPLETES))
    }

    /// Runs the device's completions that are ready, and tells whether there were any.
    pub(super) fn reap(&self) -> bool {
        self.device.reap()
    }

    pub(super) fn sync(&self, file: &Range<u64>) -> io::Result<()> {
        match self.cache() {
            Some(cache) => Ok(cache.flush_range(file.start, file.end - file.start)?),
            None => self.device.flush(),
        }
    }
}

fn read_at_once(file: &File, transfer: &mut Transfer) -> bool {
    let Request { offset, length, .. } = transfer.request;
    let buffers = &mut [IoSliceMut::new(transfer.bytes())];
    preadv2(file, buffers, offset, ReadWriteFlags::NOWAIT) == Ok(length)
}

/// A transfer while the device has it.
struct Lent {
    transfer: Transfer,
    sender: oneshot::Sender<Outcome>,
}

impl Completion for Lent {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        _ = self.sender.send((self.transfer, result));
    }
}

impl ReadTarget for Lent {
    fn slices(&mut self) -> SlicesMut<'_> {
        vec![IoSliceMut::new(self.transfer.bytes())]
    }
}

impl WriteSource for Lent {
    fn slices(&self) -> Slices<'_> {
        vec![IoSlice::new(&self.transfer.buffer[..self.transfer.request.length])]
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
}
