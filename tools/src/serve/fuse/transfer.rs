//! Requests on the file's bytes. What needs no waiting is answered at once, by the thread that took
//! it from the kernel; the rest is answered from its completion.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bufcache::blockdev::Zeroing;
use bufcache::{AsyncCache, Cache, IoOptions};
use fuser::{Errno, ReplyData, ReplyEmpty, ReplyWrite};

use super::{Failures, LONGEST_REQUEST, MOST_IN_FLIGHT, Recorder, buffers, inline};

/// Bytes that waiting requests may hold in buffers: all that the kernel queues by itself, and some
/// for callers that wait in a system call each. Only a crowd of those gets past it, and then the
/// thread that took a request does it too, while the following ones stay with the kernel.
const MOST_BUFFERED: usize = (MOST_IN_FLIGHT as usize + 8) * LONGEST_REQUEST as usize;

thread_local! {
    static REPLY: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

#[derive(Clone)]
pub(crate) struct Disk(Arc<Shared>);

struct Shared {
    cache: AsyncCache,
    recorder: Option<Arc<Recorder>>,
    failures: Arc<Failures>,
    buffers: Budget,
}

impl Shared {
    /// Makes a change, and makes it again for as long as its failure is held.
    async fn change<F>(&self, attempt: impl Fn() -> F) -> bufcache::Result<()>
    where
        F: Future<Output = bufcache::Result<()>>,
    {
        let mut result = attempt().await;
        while self.failures.want_retry(&result).await {
            result = attempt().await;
        }
        result
    }

    fn answer(&self, reply: ReplyEmpty, result: bufcache::Result<()>) {
        match result {
            Ok(()) => reply.ok(),
            Err(error) => reply.error(self.failures.tell(&error)),
        }
    }

    fn answer_read(&self, reply: ReplyData, result: bufcache::Result<()>, bytes: &[u8]) {
        match result {
            Ok(()) => reply.data(bytes),
            Err(error) => reply.error(self.failures.tell(&error)),
        }
    }

    fn answer_write(&self, reply: ReplyWrite, result: bufcache::Result<()>, length: u64) {
        match result {
            Ok(()) => reply.written(length as u32),
            Err(error) => reply.error(self.failures.tell(&error)),
        }
    }
}

#[derive(Default)]
struct Budget(AtomicUsize);

impl Budget {
    fn take(&self, bytes: usize) -> bool {
        let take = |taken: usize| Some(taken + bytes).filter(|&taken| taken <= MOST_BUFFERED);
        self.0.fetch_update(Relaxed, Relaxed, take).is_ok()
    }

    fn give_back(&self, buffer: Vec<u8>) {
        self.0.fetch_sub(buffer.len(), Relaxed);
    }
}

impl Disk {
    pub(crate) fn new(
        cache: &Cache,
        recorder: Option<Arc<Recorder>>,
        failures: Arc<Failures>,
    ) -> Self {
        let (cache, buffers) = (cache.to_async(), Budget::default());
        Self(Arc::new(Shared { cache, recorder, failures, buffers }))
    }

    pub(super) fn cache(&self) -> &Cache {
        self.0.cache.blocking()
    }

    /// How much of a range lies inside the file.
    fn clamp(&self, offset: u64, length: u64) -> u64 {
        length.min(self.cache().size().saturating_sub(offset))
    }

    pub(super) fn read(&self, offset: u64, length: u32, reply: ReplyData) {
        let length = self.clamp(offset, length.into()) as usize;
        if length == 0 {
            return reply.data(&[]);
        }
        self.record("read", offset, length as u64);

        let (cache, mut blocks) = (self.cache(), Vec::new());
        let skipped = offset as usize % cache.block_size();
        match (cache.try_read_blocks(offset, length as u64, &mut blocks), &blocks[..]) {
            (Err(error), _) => reply.error(self.0.failures.tell(&error)),
            (Ok(true), [block]) => reply.data(&block[skipped..][..length]),
            (Ok(true), [first, rest @ ..]) => REPLY.with_borrow_mut(|bytes| {
                bytes.clear();
                bytes.extend_from_slice(&first[skipped..]);
                for block in rest {
                    bytes.extend_from_slice(&block[..block.len().min(length - bytes.len())]);
                }
                reply.data(bytes);
            }),
            _ => self.read_slowly(offset, length, reply),
        }
    }

    fn read_slowly(&self, offset: u64, length: usize, reply: ReplyData) {
        if !self.0.buffers.take(length) {
            return REPLY.with_borrow_mut(|bytes| {
                bytes.resize(length, 0);
                self.0.answer_read(reply, self.cache().read_at(bytes, offset), bytes);
            });
        }
        let disk = Arc::clone(&self.0);
        inline::spawn(async move {
            let (mut bytes, options) = (vec![0; length], IoOptions::new().alone(true));
            let mut result = disk.cache.read_with(&mut bytes, offset, options).await;
            while disk.failures.want_retry(&result).await {
                result = disk.cache.read_with(&mut bytes, offset, options).await;
            }
            disk.answer_read(reply, result, &bytes);
            disk.buffers.give_back(bytes);
        });
    }

    pub(super) fn write(&self, offset: u64, data: &[u8], is_sync: bool, reply: ReplyWrite) {
        let length = self.clamp(offset, data.len() as u64);
        if length == 0 {
            buffers::note_filled();
            return if data.is_empty() { reply.written(0) } else { reply.error(Errno::ENOSPC) };
        }
        self.record("write", offset, length);

        let data = &data[..length as usize];
        let done = match if is_sync { Ok(0) } else { self.cache().try_write_at(data, offset) } {
            Ok(done) if done < data.len() => done,
            result => return self.0.answer_write(reply, result.map(drop), length),
        };
        let (rest, offset, options) =
            (&data[done..], offset + done as u64, IoOptions::new().fua(is_sync));
        if !self.0.buffers.take(rest.len()) {
            let result = self.cache().write_with(rest, offset, options);
            return self.0.answer_write(reply, result, length);
        }
        let (disk, rest) = (Arc::clone(&self.0), rest.to_vec());
        inline::spawn(async move {
            let result = disk.change(|| disk.cache.write_with(&rest, offset, options)).await;
            disk.answer_write(reply, result, length);
            disk.buffers.give_back(rest);
        });
    }

    pub(super) fn zero(&self, offset: u64, length: u64, how: Zeroing, reply: ReplyEmpty) {
        let length = self.clamp(offset, length);
        if length == 0 {
            return reply.ok();
        }
        self.record("trim", offset, length);
        let disk = Arc::clone(&self.0);
        inline::spawn(async move {
            let result = disk.change(|| disk.cache.write_zeroes(offset, length, how)).await;
            disk.answer(reply, result);
        });
    }

    pub(super) fn flush(&self, reply: ReplyEmpty) {
        self.record("sync", 0, 0);
        let disk = Arc::clone(&self.0);
        inline::spawn(async move { disk.answer(reply, disk.change(|| disk.cache.flush()).await) });
    }

    /// The first byte from `offset` that is in a hole, or that is not; the end if there is none.
    pub(super) fn seek(&self, mut offset: u64, wants_hole: bool) -> Result<u64, Errno> {
        let size = self.cache().size();
        while offset < size {
            let extent = self.cache().extent(offset, size - offset);
            let extent = extent.map_err(|error| self.0.failures.tell(&error))?;
            if extent.is_hole == wants_hole {
                break;
            }
            offset += extent.length;
        }
        Ok(offset)
    }

    fn record(&self, action: &str, offset: u64, length: u64) {
        if let Some(recorder) = &self.0.recorder {
            recorder.record(action, offset, length);
        }
    }
}
