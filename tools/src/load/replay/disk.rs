//! The disk that a replay sees: the image behind a [`Layout`], with its traffic counted.
//!
//! Only read-ahead strays into the gaps between the blocks that the trace uses. It gets zeros there,
//! and costs a read of its full length, as it would on the real disk. Discards stop here, since a
//! hole in the image would make later misses free.

use std::io::{self, IoSlice, IoSliceMut, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bufcache_blockdev::{
    AlignedBuffer, BlockDevice, Completion, ReadTarget, Request, SlicesMut, Submission,
};

use super::layout::{Layout, Piece};

pub(super) struct Disk {
    image: Arc<dyn BlockDevice>,
    layout: Arc<Layout>,
    reads: Counter,
    writes: Counter,
    syncs: AtomicU64,
}

#[derive(Default)]
struct Counter {
    requests: AtomicU64,
    bytes: AtomicU64,
}

impl Counter {
    fn add(&self, bytes: u64) {
        self.requests.fetch_add(1, Relaxed);
        self.bytes.fetch_add(bytes, Relaxed);
    }
}

/// What reached the image.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Traffic {
    pub(crate) reads: u64,
    pub(crate) read_bytes: u64,
    pub(crate) writes: u64,
    pub(crate) written_bytes: u64,
    pub(crate) syncs: u64,
}

/// How a read is served.
enum Route {
    /// From this offset in the image, straight into the caller's memory.
    Straight(u64),
    Scattered(u64, Scatter),
}

impl Disk {
    pub(super) fn new(image: Arc<dyn BlockDevice>, layout: Arc<Layout>) -> Self {
        let (reads, writes, syncs) = Default::default();
        Self { image, layout, reads, writes, syncs }
    }

    pub(super) fn traffic(&self) -> Traffic {
        Traffic {
            reads: self.reads.requests.load(Relaxed),
            read_bytes: self.reads.bytes.load(Relaxed),
            writes: self.writes.requests.load(Relaxed),
            written_bytes: self.writes.bytes.load(Relaxed),
            syncs: self.syncs.load(Relaxed),
        }
    }

    /// Where in the image the range is, if all of it is stored in one piece.
    fn place(&self, offset: u64, length: u64) -> Option<u64> {
        let piece = self.layout.pieces_from(offset).next()?;
        (piece.disk.start == offset && piece.disk.end >= offset + length).then_some(piece.image)
    }

    fn route_read(&self, offset: u64, buffers: &[IoSliceMut<'_>]) -> Route {
        let length = buffers.iter().map(|buffer| buffer.len() as u64).sum();
        self.reads.add(length);
        if let Some(place) = self.place(offset, length) {
            return Route::Straight(place);
        }
        let start = self.layout.pieces_from(offset).next().map_or(0, |piece| piece.image);
        let end = offset + length;
        let pieces = self.layout.pieces_from(offset).take_while(|piece| piece.disk.start < end);
        let stored = AlignedBuffer::zeroed(length.min(self.layout.image_bytes() - start) as usize);
        Route::Scattered(start, Scatter { offset, end, pieces: pieces.collect(), stored })
    }

    fn route_write(&self, offset: u64, buffers: &[IoSlice<'_>]) -> io::Result<u64> {
        let length = buffers.iter().map(|buffer| buffer.len() as u64).sum();
        self.writes.add(length);
        self.place(offset, length).ok_or_else(|| {
            io::Error::other(format!(
                "a write at {offset} reaches blocks that the trace never uses"
            ))
        })
    }

    /// The request to pass on to the image, unless it has been completed here.
    fn route(&self, request: Request) -> Option<Request> {
        match request {
            Request::Read { offset, mut target } => {
                let route = self.route_read(offset, &target.slices());
                Some(match route {
                    Route::Straight(offset) => Request::Read { offset, target },
                    Route::Scattered(offset, scatter) => Request::Read {
                        offset,
                        target: Box::new(ScatteredRead { scatter, target }),
                    },
                })
            }
            Request::Write { offset, source } => {
                let route = self.route_write(offset, &source.slices());
                match route {
                    Ok(offset) => Some(Request::Write { offset, source }),
                    Err(error) => {
                        source.complete(Err(error));
                        None
                    }
                }
            }
            Request::Flush { done } => {
                self.syncs.fetch_add(1, Relaxed);
                Some(Request::Flush { done })
            }
            other => {
                other.run_on(self);
                None
            }
        }
    }
}

impl BlockDevice for Disk {
    fn size(&self) -> u64 {
        self.layout.disk_bytes()
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        match self.route_read(offset, buffers) {
            Route::Straight(offset) => self.image.read_at(buffers, offset),
            Route::Scattered(offset, mut scatter) => {
                self.image.read_at(&mut [IoSliceMut::new(&mut scatter.stored)], offset)?;
                scatter.deliver(buffers)
            }
        }
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        self.image.write_at(buffers, self.route_write(offset, buffers)?)
    }

    fn flush(&self) -> io::Result<()> {
        self.syncs.fetch_add(1, Relaxed);
        self.image.flush()
    }

    fn alignment(&self) -> usize {
        self.image.alignment()
    }

    fn describe(&self) -> String {
        self.image.describe()
    }

    fn submission(&self) -> Submission {
        self.image.submission()
    }

    fn submit(&self, requests: &mut dyn Iterator<Item = Request>) {
        // Routing can run a completion, which must not happen inside the image's own `submit`.
        let routed: Vec<_> = requests.filter_map(|request| self.route(request)).collect();
        self.image.submit(&mut routed.into_iter());
    }

    fn reap(&self) -> bool {
        self.image.reap()
    }
}

/// A read of the disk from `offset` to `end`, whose pieces are packed together in `stored`.
struct Scatter {
    offset: u64,
    end: u64,
    pieces: Vec<Piece>,
    stored: AlignedBuffer,
}

impl Scatter {
    fn deliver(&self, buffers: &mut [IoSliceMut<'_>]) -> io::Result<()> {
        let (mut bytes, mut stored) =
            (vec![0; (self.end - self.offset) as usize], &self.stored[..]);
        for Piece { disk, .. } in &self.pieces {
            let (start, end) = (disk.start - self.offset, disk.end.min(self.end) - self.offset);
            stored.read_exact(&mut bytes[start as usize..end as usize])?;
        }
        bytes.as_slice().read_vectored(buffers).map(drop)
    }
}

struct ScatteredRead {
    scatter: Scatter,
    target: Box<dyn ReadTarget>,
}

impl ReadTarget for ScatteredRead {
    fn slices(&mut self) -> SlicesMut<'_> {
        vec![IoSliceMut::new(&mut self.scatter.stored)]
    }
}

impl Completion for ScatteredRead {
    fn complete(mut self: Box<Self>, result: io::Result<()>) {
        let result = result.and_then(|()| self.scatter.deliver(&mut self.target.slices()));
        self.target.complete(result);
    }
}

#[cfg(test)]
mod tests {
    use bufcache_blockdev::MemoryDevice;

    use super::*;

    #[test]
    fn a_read_across_gaps_finds_each_block_in_its_place() {
        let image = MemoryDevice::from_bytes([[1; 512], [2; 512], [3; 512]].concat());
        let disk = Disk::new(Arc::new(image), Arc::new(Layout::compact(&[1..=2, 5..=5], 512)));
        let mut bytes = [9; 6 * 512];
        let (front, back) = bytes.split_at_mut(1024);
        disk.read_at(&mut [IoSliceMut::new(front), IoSliceMut::new(back)], 0).unwrap();
        assert_eq!(bytes[..], [0, 1, 2, 0, 0, 3].map(|byte| [byte; 512]).concat());
        assert_eq!(disk.traffic().read_bytes, 6 * 512);
        assert!(disk.write_at(&[IoSlice::new(&[0; 1024])], 1024).is_err());
    }
}
