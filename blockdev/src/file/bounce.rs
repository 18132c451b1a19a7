//! Bounce buffers: they give a scattered direct transfer one run of memory, at the price of a copy.
//!
//! The frames of a cache that has been in use lie anywhere, so a long transfer has a piece for each
//! page. A disk takes only so many pieces in one command, and a virtual disk may spend several
//! microseconds on each, which is many times what copying the page costs. When the bounce area is
//! taken up, a transfer goes as it is, so none ever waits here.

#![allow(unsafe_code)]

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use memmap2::{Advice, MmapOptions, MmapRaw};
use parking_lot::Mutex;

use crate::span::{gather, scatter, total};
use crate::{Class, Completion, ReadTarget, Request, Slices, SlicesMut, WriteSource};

const HUGE_PAGE: usize = 2 << 20;
const UNIT: usize = 64 << 10;
const AREA: usize = u64::BITS as usize * UNIT;
/// A transfer is scattered if it has this many pieces, and they are on average shorter than this.
const MANY_PIECES: usize = 4;
const SHORT_PIECE: usize = 16 << 10;

/// Huge pages, which cost nothing until they are used.
pub(super) struct BounceArea {
    map: MmapRaw,
    /// A bit for each unit of the area that no [`BounceBuffer`] has.
    free: Mutex<u64>,
}

/// Neighbouring units of the area, for one transfer.
pub(super) struct BounceBuffer {
    bounce_area: Arc<BounceArea>,
    units: u64,
    length: usize,
}

impl BounceArea {
    pub(super) fn new() -> io::Result<Arc<Self>> {
        let map = MmapRaw::from(MmapOptions::new().len(AREA + HUGE_PAGE).map_anon()?);
        let bounce_area = Self { map, free: Mutex::new(u64::MAX) };
        let _ = bounce_area.map.advise(Advice::DontFork);
        let _ = bounce_area.map.advise_range(Advice::HugePage, bounce_area.start(), AREA);
        Ok(Arc::new(bounce_area))
    }

    fn start(&self) -> usize {
        self.map.as_ptr().align_offset(HUGE_PAGE)
    }

    /// A stand-in for `buffers`, if they are scattered and there is room.
    pub(super) fn take<B: Deref<Target = [u8]>>(
        self: &Arc<Self>,
        buffers: &[B],
    ) -> Option<BounceBuffer> {
        let is_break = |pair: &&[B]| pair[0].as_ptr_range().end != pair[1].as_ptr();
        let pieces = 1 + buffers.windows(2).filter(is_break).count();
        let length = total(buffers) as usize;
        if pieces < MANY_PIECES || length / pieces >= SHORT_PIECE || !(1..=AREA).contains(&length) {
            return None;
        }
        let spare = u64::BITS - length.div_ceil(UNIT) as u32;
        let mut free = self.free.lock();
        let mut places = (0..=spare).map(|place| u64::MAX >> spare << place);
        let units = places.find(|&units| *free & units == units)?;
        *free &= !units;
        Some(BounceBuffer { bounce_area: Arc::clone(self), units, length })
    }

    /// A request with the same effect, whose memory is a bounce buffer if it should and can be.
    pub(super) fn bounce(self: &Arc<Self>, request: Request) -> Request {
        match request {
            Request::Read { offset, mut target } => {
                if let Some(bounce) = self.take(&target.slices()) {
                    target = Box::new(Bounced { bounce, owner: target });
                }
                Request::Read { offset, target }
            }
            Request::Write { offset, mut source } => {
                if let Some(mut bounce) = self.take(&source.slices()) {
                    gather(&mut bounce, &source.slices(), 0);
                    source = Box::new(Bounced { bounce, owner: source });
                }
                Request::Write { offset, source }
            }
            other => other,
        }
    }
}

impl BounceBuffer {
    fn bytes(&self) -> *mut [u8] {
        let offset = self.bounce_area.start() + self.units.trailing_zeros() as usize * UNIT;
        let start = self.bounce_area.map.as_mut_ptr().wrapping_add(offset);
        std::ptr::slice_from_raw_parts_mut(start, self.length)
    }
}

impl Deref for BounceBuffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes lie within this buffer's units, which are mapped and are nobody else's.
        unsafe { &*self.bytes() }
    }
}

impl DerefMut for BounceBuffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as above.
        unsafe { &mut *self.bytes() }
    }
}

impl Drop for BounceBuffer {
    fn drop(&mut self) {
        *self.bounce_area.free.lock() |= self.units;
    }
}

struct Bounced<O: ?Sized> {
    bounce: BounceBuffer,
    owner: Box<O>,
}

impl ReadTarget for Bounced<dyn ReadTarget> {
    fn slices(&mut self) -> SlicesMut<'_> {
        vec![IoSliceMut::new(&mut self.bounce)]
    }

    fn class(&self) -> Class {
        self.owner.class()
    }
}

impl Completion for Bounced<dyn ReadTarget> {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        let Self { bounce, mut owner } = *self;
        if result.is_ok() {
            scatter(&bounce, &mut owner.slices(), 0);
        }
        drop(bounce);
        owner.complete(result);
    }
}

impl WriteSource for Bounced<dyn WriteSource> {
    fn slices(&self) -> Slices<'_> {
        vec![IoSlice::new(&self.bounce)]
    }

    fn class(&self) -> Class {
        self.owner.class()
    }

    fn is_fua(&self) -> bool {
        self.owner.is_fua()
    }
}

impl Completion for Bounced<dyn WriteSource> {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        drop(self.bounce);
        self.owner.complete(result);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `count` pieces of `length` bytes, `gap` apart.
    fn take(
        bounce_area: &Arc<BounceArea>,
        count: usize,
        length: usize,
        gap: usize,
    ) -> Option<BounceBuffer> {
        let memory = vec![0; count * (length + gap)];
        let pieces: Vec<_> = memory.chunks(length + gap).map(|piece| &piece[..length]).collect();
        bounce_area.take(&pieces)
    }

    #[test]
    fn only_many_short_pieces_are_bounced() {
        let bounce_area = BounceArea::new().unwrap();
        assert_eq!(take(&bounce_area, 4, 4096, 1).unwrap().len(), 4 * 4096);
        assert!(take(&bounce_area, 3, 4096, 1).is_none());
        assert!(take(&bounce_area, 256, 4096, 0).is_none());
        assert!(take(&bounce_area, 8, SHORT_PIECE, 1).is_none());
        assert!(take(&bounce_area, 8, 0, 1).is_none());
        assert!(take(&bounce_area, AREA / 4096 + 1, 4096, 1).is_none());
    }

    #[test]
    fn buffers_never_overlap_and_their_room_comes_back() {
        let bounce_area = BounceArea::new().unwrap();
        let mut buffers: Vec<_> =
            (4..).map_while(|count| take(&bounce_area, count, 4000, 1)).collect();
        buffers.iter_mut().zip(0..).for_each(|(bounce, mark)| bounce.fill(mark));
        assert!(buffers.iter().zip(0..).all(|(bounce, mark)| bounce.iter().all(|&b| b == mark)));
        assert!(buffers.len() > 20 && take(&bounce_area, AREA / 4096, 4096, 1).is_none());
        drop(buffers);
        take(&bounce_area, AREA / 4096, 4096, 1).unwrap().fill(1);
    }
}
