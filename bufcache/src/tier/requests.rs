//! A device's requests, in bytes and buffers, turned into the volume's, in blocks.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::ops::{Deref, Range};
use std::sync::Arc;

use bufcache_blockdev::{
    AlignedBuffer, Class, Completion, Extent, ReadTarget, Request, SlicesMut, Zeroing,
};

use super::directory::Source;
use super::format::Kind;
use super::port::{Chunk, Via};
use super::task::spawn;
use super::volume::{Hit, Lookup, Volume};

/// The most blocks that one call of `extent` looks up.
const EXTENT_BLOCKS: u64 = 1 << 14;

/// The way in to a volume. Each request in flight holds a handle to it until it has completed.
pub(super) struct Front {
    pub(super) volume: Arc<Volume>,
    pub(super) is_read_only: bool,
}

fn total<B: Deref<Target = [u8]>>(buffers: &[B]) -> u64 {
    buffers.iter().map(|buffer| buffer.len() as u64).sum()
}

impl Front {
    pub(super) fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        let volume = &self.volume;
        let (lookup, hit) = volume.look_up(self.blocks(offset, total(buffers))?, Class::Demand);
        if let Some(hit) = hit
            && volume.store.ssd.device()?.read_at(buffers, hit.offset).is_ok()
            && volume.verify(&hit, buffers)
        {
            return Ok(());
        }
        volume.block_on(volume.read(Via::Call, lookup)).and_then(|blocks| scatter(&blocks, buffers))
    }

    pub(super) fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
        let (first, bytes) = self.gather(buffers, offset)?;
        self.volume.block_on(self.volume.write(Via::Call, Class::Demand, first, bytes))
    }

    pub(super) async fn erase(
        &self,
        via: Via,
        offset: u64,
        length: u64,
        how: Option<Zeroing>,
    ) -> io::Result<()> {
        self.volume.erase(via, self.blocks_to_change(offset, length)?, how).await
    }

    /// The origin's answer, except that dirty blocks are data whatever lies under them.
    pub(super) fn extent(&self, offset: u64, mut length: u64) -> io::Result<Extent> {
        let (volume, layout) = (&self.volume, self.volume.layout);
        self.check_range(offset, length)?;
        let origin = volume.origin.device()?;
        let state = volume.store.lock();
        if volume.mode.writes_back() && state.directory.pending_entries(volume.disk) > 0 {
            let is_dirty = |block| matches!(state.directory.find(volume.first_block() + block), Source::Log(it) if it.entry.kind == Kind::Dirty);
            let first = offset / u64::from(layout.block_size);
            let end = layout.blocks_in(offset + length).min(first + EXTENT_BLOCKS);
            let starts_dirty = is_dirty(first);
            let other = (first..end).find(|&block| is_dirty(block) != starts_dirty);
            length = length.min(layout.bytes_of(other.unwrap_or(end)).saturating_sub(offset));
            if starts_dirty {
                return Ok(Extent::data(length));
            }
        }
        drop(state);
        origin.extent(offset, length)
    }

    /// Starts `request`. If it is a plain hit, it is returned instead, as a request for the SSD.
    pub(super) fn start(self: &Arc<Self>, request: Request) -> Option<Request> {
        let front = Arc::clone(self);
        match request {
            Request::Read { offset, target } => return front.start_read(offset, target),
            Request::Write { offset, source } => spawn(async move {
                let (class, is_fua) = (source.class(), source.is_fua());
                let gathered = front.gather(&source.slices(), offset);
                let write = async {
                    let (first, bytes) = gathered?;
                    front.volume.write(Via::Queue, class, first, bytes).await?;
                    if is_fua { front.volume.flush(Via::Queue).await } else { Ok(()) }
                };
                source.complete(write.await);
            }),
            Request::Flush { done } => {
                spawn(async move { done.complete(front.volume.flush(Via::Queue).await) });
            }
            Request::Discard { offset, length, done } => {
                spawn(
                    async move { done.complete(front.erase(Via::Queue, offset, length, None).await) },
                );
            }
            Request::WriteZeroes { offset, length, how, done } => spawn(async move {
                done.complete(front.erase(Via::Queue, offset, length, Some(how)).await);
            }),
            other => other.complete(Err(io::ErrorKind::Unsupported.into())),
        }
        None
    }

    fn start_read(
        self: Arc<Self>,
        offset: u64,
        mut target: Box<dyn ReadTarget>,
    ) -> Option<Request> {
        let length = total(&target.slices());
        match self.blocks(offset, length).map(|blocks| self.volume.look_up(blocks, target.class()))
        {
            Ok((lookup, Some(hit))) => {
                let offset = hit.offset;
                let target = Box::new(DirectRead { front: self, lookup, hit, target });
                return Some(Request::Read { offset, target });
            }
            Ok((lookup, None)) => self.read_into(lookup, target),
            Err(error) => target.complete(Err(error)),
        }
        None
    }

    fn read_into(self: Arc<Self>, lookup: Lookup, mut target: Box<dyn ReadTarget>) {
        spawn(async move {
            let blocks = self.volume.read(Via::Queue, lookup).await;
            let outcome = blocks.and_then(|blocks| scatter(&blocks, &mut target.slices()));
            target.complete(outcome);
        });
    }

    /// The first block of a write, and a copy of its bytes. The disk's last block is filled up.
    fn gather(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<(u64, Chunk)> {
        let blocks = self.blocks_to_change(offset, total(buffers))?;
        let length = self.volume.layout.bytes_of(blocks.end - blocks.start);
        let mut bytes = AlignedBuffer::zeroed(length as usize);
        let mut rest = &mut bytes[..];
        buffers.iter().try_for_each(|buffer| rest.write_all(buffer))?;
        Ok((blocks.start, bytes.into()))
    }

    fn blocks_to_change(&self, offset: u64, length: u64) -> io::Result<Range<u64>> {
        if self.is_read_only {
            return Err(io::Error::new(
                io::ErrorKind::ReadOnlyFilesystem,
                "the device is read-only",
            ));
        }
        self.blocks(offset, length)
    }

    fn blocks(&self, offset: u64, length: u64) -> io::Result<Range<u64>> {
        self.check_range(offset, length)?;
        let (layout, first, end) = (self.volume.layout, self.volume.first_block(), offset + length);
        let unit = u64::from(layout.block_size);
        if length == 0 {
            return Ok(first..first);
        }
        if !offset.is_multiple_of(unit)
            || !(end.is_multiple_of(unit) || end == self.volume.origin.size())
        {
            let message = format!("the SSD tier takes only multiples of {unit} bytes");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        Ok(first + offset / unit..first + layout.blocks_in(end))
    }

    fn check_range(&self, offset: u64, length: u64) -> io::Result<()> {
        let size = self.volume.origin.size();
        if offset.checked_add(length).is_some_and(|end| end <= size) {
            return Ok(());
        }
        let message =
            format!("{length} bytes at {offset} reach past the end of the device, at {size}");
        Err(io::Error::new(io::ErrorKind::InvalidInput, message))
    }
}

/// Copies `blocks` into `buffers`, which may end within the last of them.
fn scatter(blocks: &[Chunk], buffers: &mut [IoSliceMut<'_>]) -> io::Result<()> {
    let mut blocks = blocks.iter();
    let mut bytes: &[u8] = &[];
    for buffer in buffers {
        let mut filled = 0;
        while filled < buffer.len() {
            if bytes.is_empty() {
                bytes = blocks.next().ok_or(io::ErrorKind::UnexpectedEof)?;
            }
            filled += bytes.read(&mut buffer[filled..])?;
        }
    }
    Ok(())
}

/// A hit on its way from the SSD into the caller's memory.
struct DirectRead {
    front: Arc<Front>,
    lookup: Lookup,
    hit: Hit,
    target: Box<dyn ReadTarget>,
}

impl ReadTarget for DirectRead {
    fn slices(&mut self) -> SlicesMut<'_> {
        self.target.slices()
    }

    fn class(&self) -> Class {
        self.target.class()
    }
}

impl Completion for DirectRead {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        let Self { front, lookup, hit, mut target } = *self;
        if result.is_ok() && front.volume.verify(&hit, &target.slices()) {
            target.complete(Ok(()));
        } else {
            front.read_into(lookup, target);
        }
    }
}
