//! The contract between a cache and the storage behind it.

use std::io::{self, IoSlice, IoSliceMut};

use crate::{AlignedBuffer, Identity, Limits, Request, Zeroing};

/// A run of bytes that many threads can read and write at once.
///
/// A back end needs only [`size`](Self::size) and the three blocking calls. One that can keep many
/// requests in flight also overrides [`submit`](Self::submit) and [`submission`](Self::submission).
///
/// - A transfer moves every byte or fails. It never reaches past the end or changes the size.
/// - Offsets and lengths are multiples of [`alignment`](Self::alignment), except that a request may
///   end at the end of the device, wherever that is.
/// - Requests in flight together are not ordered. Callers keep overlapping writes apart.
/// - A write is durable only after a flush that began after the write had finished.
pub trait BlockDevice: Send + Sync + 'static {
    /// The size in bytes.
    fn size(&self) -> u64;

    /// Fills `buffers`, in order, from `offset`.
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()>;

    /// Writes `buffers`, in order, from `offset`.
    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()>;

    /// Makes every finished write, discard and zeroing durable.
    ///
    /// After a failure that data may be gone for good, unless the device
    /// [keeps it](Self::keeps_unflushed_data).
    fn flush(&self) -> io::Result<()>;

    /// Whether a failed flush loses nothing, so that a later one that succeeds covers it all. That
    /// is not so for a file, whose pages the kernel drops when it cannot write them.
    fn keeps_unflushed_data(&self) -> bool {
        false
    }

    /// The power of two that offsets and lengths must be multiples of.
    fn alignment(&self) -> usize {
        1
    }

    /// The sizes and number of requests that suit the device.
    fn limits(&self) -> Limits {
        Limits::default()
    }

    /// Whether every change is refused.
    fn is_read_only(&self) -> bool {
        false
    }

    /// What the device is and how it is reached, for logs and reports.
    fn describe(&self) -> String {
        "device".to_owned()
    }

    /// What tells this device from others, and its present contents from earlier ones. It covers
    /// every change that has been flushed.
    fn identity(&self) -> io::Result<Identity> {
        Ok(Identity::default())
    }

    /// The text that [`set_mark`](Self::set_mark) left on the device, in this process or another.
    fn mark(&self) -> io::Result<Option<String>> {
        Ok(None)
    }

    /// Durably stores a short text outside the device's bytes, or removes it. A cache marks a device
    /// whose newest data is elsewhere. This may change the [stamp](Identity::stamp).
    ///
    /// A device with no place for a mark fails with [`io::ErrorKind::Unsupported`].
    fn set_mark(&self, _mark: Option<&str>) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Makes the device at least `size` bytes long, as a qcow2 image needs of the file that holds
    /// it. The new size is durable after a flush. If the old size was not [aligned](Self::alignment),
    /// no other request may be in flight.
    ///
    /// A device that cannot grow fails with [`io::ErrorKind::StorageFull`].
    fn grow(&self, size: u64) -> io::Result<()> {
        if size <= self.size() { Ok(()) } else { Err(io::ErrorKind::StorageFull.into()) }
    }

    /// Makes the device exactly `size` bytes long. What it gains reads as zeros, and the new size is
    /// durable after a flush. No request may be in flight above the smaller of the two sizes; nor in
    /// the 64 KiB below it, unless both are [aligned](Self::alignment).
    ///
    /// A device that cannot be resized fails with [`io::ErrorKind::Unsupported`].
    fn set_size(&self, _size: u64) -> io::Result<()> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "only a plain file can be resized"))
    }

    /// Finds out whether somebody else has lengthened the device, and returns its size. That never
    /// goes down. No request may be in flight in the last 64 KiB.
    fn refresh_size(&self) -> io::Result<u64> {
        Ok(self.size())
    }

    /// Says that the range is no longer needed. In a file it then reads as zeros, or as before; a
    /// drive or an NBD server may return anything until it is written again.
    fn discard(&self, _offset: u64, _length: u64) -> io::Result<()> {
        Ok(())
    }

    /// Makes the range read as zeros.
    fn write_zeroes(&self, offset: u64, length: u64, how: Zeroing) -> io::Result<()> {
        write_zero_bytes(self, offset, length, how)
    }

    /// Describes the first part, never empty, of a range that is not empty.
    fn extent(&self, _offset: u64, length: u64) -> io::Result<Extent> {
        Ok(Extent::data(length))
    }

    /// How [`submit`](Self::submit) behaves.
    fn submission(&self) -> Submission {
        Submission::Blocking
    }

    /// Starts all of `requests`. Each completes exactly once, on any thread, perhaps before this
    /// returns.
    ///
    /// A completion may call `submit` again, so a back end holds no lock while it runs one, and
    /// queues what it has no room for instead of waiting. A completion may also drop the last
    /// handle to the device.
    fn submit(&self, requests: &mut dyn Iterator<Item = Request>) {
        for request in requests {
            request.run_on(self);
        }
    }

    /// Like [`submit`](Self::submit), but the device may hold `request` back to start it together
    /// with others, and tells whether it did.
    ///
    /// The caller then calls [`reap`](Self::reap) once it has no other work, which starts all that
    /// are held. If nobody does, they start after some milliseconds.
    fn submit_soon(&self, request: Request) -> bool {
        self.submit(&mut std::iter::once(request));
        false
    }

    /// Runs, without blocking, the completions that are ready, and tells whether there were any.
    ///
    /// A waiting thread calls this to save a wake-up. Requests complete even if nobody does, though
    /// with io_uring not while the thread that submitted them sleeps uninterruptibly in the kernel.
    fn reap(&self) -> bool {
        false
    }
}

impl Request {
    /// Does the request on this thread, with the device's blocking calls, and completes it.
    pub fn run_on<D: BlockDevice + ?Sized>(mut self, device: &D) {
        let result = self.perform(device);
        self.complete(result);
    }

    /// Does the request on this thread, but leaves its completion to the caller.
    pub(crate) fn perform<D: BlockDevice + ?Sized>(&mut self, device: &D) -> io::Result<()> {
        match self {
            Self::Read { offset, target } => device.read_at(&mut target.slices(), *offset),
            Self::Write { offset, source } => {
                device.write_at(&source.slices(), *offset)?;
                if source.is_fua() { device.flush() } else { Ok(()) }
            }
            Self::Flush { .. } => device.flush(),
            Self::Discard { offset, length, .. } => device.discard(*offset, *length),
            Self::WriteZeroes { offset, length, how, .. } => {
                device.write_zeroes(*offset, *length, *how)
            }
        }
    }
}

/// How a device's [`submit`](BlockDevice::submit) behaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Submission {
    /// It waits for the storage, so a caller that must not block needs threads in between.
    Blocking,
    /// It returns promptly: the requests are queued, or were done at the speed of memory.
    Prompt,
}

/// A stretch of a device that is allocated in one way throughout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Extent {
    /// The length in bytes.
    pub length: u64,
    /// It has no storage and reads as zeros.
    pub is_hole: bool,
}

impl Extent {
    /// A stretch that may hold anything.
    pub fn data(length: u64) -> Self {
        Self { length, is_hole: false }
    }

    /// A stretch that has no storage and reads as zeros.
    pub fn hole(length: u64) -> Self {
        Self { length, is_hole: true }
    }
}

/// Zeroes a range with plain writes, for a device that has no faster way.
pub(crate) fn write_zero_bytes<D: BlockDevice + ?Sized>(
    device: &D,
    offset: u64,
    length: u64,
    how: Zeroing,
) -> io::Result<()> {
    const CHUNK: u64 = 1 << 20;

    if how.only_if_fast {
        return Err(io::ErrorKind::Unsupported.into());
    }
    let zeros = AlignedBuffer::zeroed(length.min(CHUNK) as usize);
    for done in (0..length).step_by(CHUNK as usize) {
        let part = &zeros[..(length - done).min(CHUNK) as usize];
        device.write_at(&[IoSlice::new(part)], offset + done)?;
    }
    Ok(())
}
