//! The short way for the commonest request: a read within one block, which is a plain hit.
//!
//! It gives no reasons. Whatever it turns down, errors too, is left for a [`Read`](super::Read).

use std::ops::Range;

use super::Engine;
use super::monitor::Monitor;
use crate::policy::{BlockId, Origin};
use crate::table::SharedGuard;

impl Engine {
    /// Hands the block that holds these bytes to `take`, with their place in it, and tells whether it could.
    #[inline(always)]
    pub(crate) fn try_hit<'e>(
        &'e self,
        offset: u64,
        length: usize,
        origin: Origin,
        take: impl FnOnce(SharedGuard<'e>, Range<usize>),
    ) -> bool {
        let block_size = self.table.block_size;
        let start = offset as usize & (block_size - 1);
        let (number, part) =
            (offset >> block_size.trailing_zeros(), start..start.wrapping_add(length));
        (1..=block_size - start).contains(&length)
            && self
                .hit(
                    number,
                    &part,
                    length,
                    origin,
                    #[inline(always)]
                    |bytes| take(bytes, part.clone()),
                )
                .is_some()
    }

    /// Fills `buffer` from `offset`, and tells whether it could.
    #[inline(always)]
    pub(crate) fn try_copy_hit(&self, buffer: &mut [u8], offset: u64, origin: Origin) -> bool {
        self.try_hit(
            offset,
            buffer.len(),
            origin,
            #[inline(always)]
            |bytes, part| buffer.copy_from_slice(&bytes[part]),
        )
    }

    /// Pins block `number`, unless it is short.
    #[inline(always)]
    pub(crate) fn try_pin_hit(&self, number: u64, origin: Origin) -> Option<SharedGuard<'_>> {
        self.hit(number, &(0..1), self.table.block_size, origin, |bytes| bytes)
    }

    /// Hands a block to `take`, which is going to read this `part`, and counts a read of `length` bytes.
    #[inline(always)]
    fn hit<'e, T>(
        &'e self,
        number: u64,
        part: &Range<usize>,
        length: usize,
        origin: Origin,
        take: impl FnOnce(SharedGuard<'e>) -> T,
    ) -> Option<T> {
        let block = self.disk.whole_block(number)?;
        let timer = self.monitor.as_ref().and_then(Monitor::time_hit);
        let hot = if self.observer.has_detector() {
            None
        } else {
            self.table.try_hot_hit(block, part, origin)
        };
        let bytes = match hot {
            Some(bytes) => bytes,
            None => self.pin_resident(block, origin)?,
        };
        let Some(timer) = timer else { return Some(take(bytes)) };
        self.observer.sample(block.0..block.0 + 1, origin);
        let taken = take(bytes);
        timer.record(length as u64);
        Some(taken)
    }

    #[cold]
    fn pin_resident(&self, block: BlockId, origin: Origin) -> Option<SharedGuard<'_>> {
        let bytes = self.table.try_pin_hit(block, true)?;
        self.count_hit(&bytes, origin);
        Some(bytes)
    }

    /// Lets the policy hear of a read of a block that was pinned as a hit.
    #[inline(always)]
    pub(super) fn count_hit(&self, bytes: &SharedGuard<'_>, origin: Origin) {
        if self.observer.has_detector() {
            self.table.apply_hit(self.observer.observe(bytes.block(), origin));
        } else {
            self.table.log_read(bytes, origin);
        }
    }
}
