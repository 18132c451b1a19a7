//! The disk that a replay sees: the image behind a [`Layout`], with its traffic counted.
//!
//! Only read-ahead strays into the gaps between the blocks that the trace uses. It gets zeros there,
//! and costs a read of its full length, as it would on the real disk. Discards stop here, since a
//! hole in the image would make later misses free.

use std::io::{self, IoSlice, IoSliceMut, Read};
use std::sync::Arc;

use bufcache_blockdev::{
    AlignedBuffer, BlockDevice, Completion, Limits, ReadTarget, Request, SlicesMut, Submission,
};
use parking_lot::Mutex;

use super::layout::{Layout, Piece};

pub(super) struct PackedDisk {
    image: Arc<dyn BlockDevice>,
    layout: Arc<Layout>,
    traffic: Mutex<Traffic>,
}

/// What reached the image.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Traffic {
    pub(super) reads: u64,
    pub(super) read_bytes: u64,
    pub(super) writes: u64,
    pub(super) written_bytes: u64,
    pub(super) syncs: u64,
}

/// How a read is served.
enum Route {
    /// From this offset in the image, straight into the caller's memory.
    Straight(u64),
    Scattered(u64, Scatter),
}

impl PackedDisk {
    pub(super) fn new(image: &Arc<dyn BlockDevice>, layout: &Arc<Layout>) -> Arc<Self> {
        Arc::new(Self { image: image.clone(), layout: layout.clone(), traffic: Mutex::default() })
    }

    pub(super) fn traffic(&self) -> Traffic {
        *self.traffic.lock()
    }

    /// Where in the image the range is, if all of it is stored in one piece.
    fn place(&self, offset: u64, length: u64) -> Option<u64> {
        let piece = self.layout.pieces_from(offset).next()?;
        (piece.disk.start == offset && piece.disk.end >= offset + length).then_some(piece.image)
    }

    fn route_read(&self, offset: u64, buffers: &[IoSliceMut<'_>]) -> Route {
        let length: u64 = buffers.iter().map(|buffer| buffer.len() as u64).sum();
        let mut traffic = self.traffic.lock();
        (traffic.reads, traffic.read_bytes) = (traffic.reads + 1, traffic.read_bytes + length);
        drop(traffic);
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
        let length: u64 = buffers.iter().map(|buffer| buffer.len() as u64).sum();
        let mut traffic = self.traffic.lock();
        traffic.writes += 1;
        traffic.written_bytes += length;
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
                self.traffic.lock().syncs += 1;
                Some(Request::Flush { done })
            }
            other => {
                other.run_on(self);
                None
            }
        }
    }
}

impl BlockDevice for PackedDisk {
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
        self.traffic.lock().syncs += 1;
        self.image.flush()
    }

    fn alignment(&self) -> usize {
        self.image.alignment()
    }

    fn limits(&self) -> Limits {
        self.image.limits()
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
        let disk = PackedDisk::new(
            &(Arc::new(image) as _),
            &Arc::new(Layout::compact(&[1..=2, 5..=5], 512, false)),
        );
        let mut bytes = [9; 6 * 512];
        let (front, back) = bytes.split_at_mut(1024);
        disk.read_at(&mut [IoSliceMut::new(front), IoSliceMut::new(back)], 0).unwrap();
        assert_eq!(bytes[..], [0, 1, 2, 0, 0, 3].map(|byte| [byte; 512]).concat());
        assert_eq!(disk.traffic().read_bytes, 6 * 512);
        assert!(disk.write_at(&[IoSlice::new(&[0; 1024])], 1024).is_err());
    }
}
