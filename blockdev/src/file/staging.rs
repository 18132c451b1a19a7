//! Gives a scattered direct transfer one run of memory, at the price of a copy.
//!
//! The frames of a cache that has been in use lie anywhere, so a long transfer has a piece for each
//! page. A disk takes only so many pieces in one command, and a virtual disk may spend several
//! microseconds on each, which is many times what copying the page costs. When the staging area is
//! taken up, a transfer goes as it is, so none ever waits here.

#![allow(unsafe_code)]

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use memmap2::{Advice, MmapOptions, MmapRaw};
use parking_lot::Mutex;

use crate::span::{gather, scatter, total};
use crate::{Completion, ReadTarget, Request, Slices, SlicesMut, WriteSource};

const HUGE_PAGE: usize = 2 << 20;
const UNIT: usize = 64 << 10;
const AREA: usize = u64::BITS as usize * UNIT;
/// A transfer is scattered if it has this many pieces, and they are on average shorter than this.
const MANY_PIECES: usize = 4;
const SHORT_PIECE: usize = 16 << 10;

/// Huge pages, which cost nothing until they are used.
pub(super) struct Staging {
    map: MmapRaw,
    /// A bit for each unit of the area that no [`Stage`] has.
    free: Mutex<u64>,
}

/// Neighbouring units of the area, for one transfer.
pub(super) struct Stage {
    staging: Arc<Staging>,
    units: u64,
    length: usize,
}

impl Staging {
    pub(super) fn new() -> io::Result<Arc<Self>> {
        let map = MmapRaw::from(MmapOptions::new().len(AREA + HUGE_PAGE).map_anon()?);
        let staging = Self { map, free: Mutex::new(u64::MAX) };
        let _ = staging.map.advise(Advice::DontFork);
        let _ = staging.map.advise_range(Advice::HugePage, staging.start(), AREA);
        Ok(Arc::new(staging))
    }

    fn start(&self) -> usize {
        self.map.as_ptr().align_offset(HUGE_PAGE)
    }

    /// A stand-in for `buffers`, if they are scattered and there is room.
    pub(super) fn take<B: Deref<Target = [u8]>>(self: &Arc<Self>, buffers: &[B]) -> Option<Stage> {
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
        Some(Stage { staging: Arc::clone(self), units, length })
    }

    /// A request with the same effect, whose memory is a stage if it should and can be.
    pub(super) fn restage(self: &Arc<Self>, request: Request) -> Request {
        match request {
            Request::Read { offset, mut target } => {
                if let Some(stage) = self.take(&target.slices()) {
                    target = Box::new(Staged { stage, owner: target });
                }
                Request::Read { offset, target }
            }
            Request::Write { offset, mut source } => {
                if let Some(mut stage) = self.take(&source.slices()) {
                    gather(&mut stage, &source.slices(), 0);
                    source = Box::new(Staged { stage, owner: source });
                }
                Request::Write { offset, source }
            }
            other => other,
        }
    }
}

impl Stage {
    fn bytes(&self) -> *mut [u8] {
        let offset = self.staging.start() + self.units.trailing_zeros() as usize * UNIT;
        let start = self.staging.map.as_mut_ptr().wrapping_add(offset);
        std::ptr::slice_from_raw_parts_mut(start, self.length)
    }
}

impl Deref for Stage {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes lie within this stage's units, which are mapped and are nobody else's.
        unsafe { &*self.bytes() }
    }
}

impl DerefMut for Stage {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as above.
        unsafe { &mut *self.bytes() }
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        *self.staging.free.lock() |= self.units;
    }
}

struct Staged<O: ?Sized> {
    stage: Stage,
    owner: Box<O>,
}

impl ReadTarget for Staged<dyn ReadTarget> {
    fn slices(&mut self) -> SlicesMut<'_> {
        vec![IoSliceMut::new(&mut self.stage)]
    }
}

impl Completion for Staged<dyn ReadTarget> {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        let Self { stage, mut owner } = *self;
        if result.is_ok() {
            scatter(&stage, &mut owner.slices(), 0);
        }
        drop(stage);
        owner.complete(result);
    }
}

impl WriteSource for Staged<dyn WriteSource> {
    fn slices(&self) -> Slices<'_> {
        vec![IoSlice::new(&self.stage)]
    }
}

impl Completion for Staged<dyn WriteSource> {
    fn complete(self: Box<Self>, result: io::Result<()>) {
        drop(self.stage);
        self.owner.complete(result);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `count` pieces of `length` bytes, `gap` apart.
    fn take(staging: &Arc<Staging>, count: usize, length: usize, gap: usize) -> Option<Stage> {
        let memory = vec![0; count * (length + gap)];
        let pieces: Vec<_> = memory.chunks(length + gap).map(|piece| &piece[..length]).collect();
        staging.take(&pieces)
    }

    #[test]
    fn only_many_short_pieces_are_staged() {
        let staging = Staging::new().unwrap();
        assert_eq!(take(&staging, 4, 4096, 1).unwrap().len(), 4 * 4096);
        assert!(take(&staging, 3, 4096, 1).is_none());
        assert!(take(&staging, 256, 4096, 0).is_none());
        assert!(take(&staging, 8, SHORT_PIECE, 1).is_none());
        assert!(take(&staging, 8, 0, 1).is_none());
        assert!(take(&staging, AREA / 4096 + 1, 4096, 1).is_none());
    }

    #[test]
    fn stages_never_overlap_and_their_room_comes_back() {
        let staging = Staging::new().unwrap();
        let mut stages: Vec<_> = (4..).map_while(|count| take(&staging, count, 4000, 1)).collect();
        stages.iter_mut().zip(0..).for_each(|(stage, mark)| stage.fill(mark));
        assert!(stages.iter().zip(0..).all(|(stage, mark)| stage.iter().all(|&b| b == mark)));
        assert!(stages.len() > 20 && take(&staging, AREA / 4096, 4096, 1).is_none());
        drop(stages);
        take(&staging, AREA / 4096, 4096, 1).unwrap().fill(1);
    }
}
