//! Checks of byte ranges, and lists of buffers treated as one run of bytes.

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::{Deref, Range};

use crate::{BlockDevice, Request, Slices, SlicesMut};

/// The number of bytes in all of `buffers`.
pub(crate) fn total<B: Deref<Target = [u8]>>(buffers: &[B]) -> u64 {
    buffers.iter().map(|buffer| buffer.len() as u64).sum()
}

/// Refuses a range that reaches past the end of `device`.
pub(crate) fn check_range(device: &impl BlockDevice, offset: u64, length: u64) -> io::Result<()> {
    let size = device.size();
    if offset.checked_add(length).is_some_and(|end| end <= size) {
        return Ok(());
    }
    Err(io::Error::new(
        io::ErrorKind::InvalidInput,
        format!("{length} bytes at {offset} reach past the end of the device, at {size}"),
    ))
}

/// Refuses a change to a read-only device, or one past its end.
pub(crate) fn check_change(device: &impl BlockDevice, offset: u64, length: u64) -> io::Result<()> {
    if device.is_read_only() {
        return Err(io::Error::new(io::ErrorKind::ReadOnlyFilesystem, "the device is read-only"));
    }
    check_range(device, offset, length)
}

/// The bytes that `request` is about, if `device` allows it.
pub(crate) fn checked_range(
    device: &impl BlockDevice,
    request: &mut Request,
) -> io::Result<Range<u64>> {
    let (offset, length, is_change) = match request {
        Request::Read { offset, target } => (*offset, total(&target.slices()), false),
        Request::Write { offset, source } => (*offset, total(&source.slices()), true),
        Request::Flush { .. } => (0, 0, false),
        Request::Discard { offset, length, .. } | Request::WriteZeroes { offset, length, .. } => {
            (*offset, *length, true)
        }
    };
    if is_change {
        check_change(device, offset, length)
    } else {
        check_range(device, offset, length)
    }
    .map(|()| offset..offset + length)
}

/// The largest part of a range that is made of whole `unit`s. If there is none, an empty range
/// within the given one.
pub(crate) fn whole_units(offset: u64, length: u64, unit: u64) -> Range<u64> {
    let end = offset + length;
    let start = offset.next_multiple_of(unit).min(end);
    start..(end - end % unit).max(start)
}

/// The bytes `range` of `buffers`, with no empty buffer among them.
pub(crate) fn part<'a>(buffers: &'a [IoSlice<'_>], range: Range<usize>) -> Slices<'a> {
    let mut position = 0;
    let parts = buffers.iter().map(|buffer| &buffer[overlap(&mut position, buffer.len(), &range)]);
    parts.filter(|part| !part.is_empty()).map(IoSlice::new).collect()
}

/// As [`part`], for buffers to be filled.
pub(crate) fn part_mut<'a>(
    buffers: &'a mut [IoSliceMut<'_>],
    range: Range<usize>,
) -> SlicesMut<'a> {
    let mut position = 0;
    let parts = buffers.iter_mut().map(|buffer| {
        let within = overlap(&mut position, buffer.len(), &range);
        &mut buffer[within]
    });
    parts.filter(|part| !part.is_empty()).map(IoSliceMut::new).collect()
}

/// Divides `buffers` into consecutive parts of these lengths.
#[cfg(feature = "qcow2")]
pub(crate) fn split_mut<'a>(
    buffers: &'a mut [IoSliceMut<'_>],
    lengths: impl Iterator<Item = usize>,
) -> Vec<SlicesMut<'a>> {
    let mut rest: Vec<&'a mut [u8]> = buffers.iter_mut().rev().map(|it| &mut **it).collect();
    let take = |mut length: usize| {
        let slices = std::iter::from_fn(|| {
            let buffer = rest.pop_if(|_| length > 0)?;
            let (head, tail) = buffer.split_at_mut(length.min(buffer.len()));
            length -= head.len();
            rest.extend((!tail.is_empty()).then_some(tail));
            Some(IoSliceMut::new(head))
        });
        slices.filter(|slice| !slice.is_empty()).collect()
    };
    lengths.map(take).collect()
}

/// Which bytes of the buffer at `position` lie in `range`. Moves `position` past the buffer.
fn overlap(position: &mut usize, len: usize, range: &Range<usize>) -> Range<usize> {
    let start = *position;
    *position += len;
    range.start.saturating_sub(start).min(len)..range.end.saturating_sub(start).min(len)
}

/// Copies `bytes` into `buffers`, after the first `skip` bytes of those.
pub(crate) fn scatter(bytes: &[u8], buffers: &mut [IoSliceMut<'_>], skip: usize) {
    let (range, mut position, mut rest) = (skip..skip + bytes.len(), 0, bytes);
    for buffer in buffers {
        let within = overlap(&mut position, buffer.len(), &range);
        let (first, others) = rest.split_at(within.len());
        buffer[within].copy_from_slice(first);
        rest = others;
    }
}

/// Fills `bytes` from `buffers`, after the first `skip` bytes of those.
pub(crate) fn gather(bytes: &mut [u8], buffers: &[IoSlice<'_>], skip: usize) {
    let (range, mut position, mut done) = (skip..skip + bytes.len(), 0, 0);
    for buffer in buffers {
        let part = &buffer[overlap(&mut position, buffer.len(), &range)];
        bytes[done..][..part.len()].copy_from_slice(part);
        done += part.len();
    }
}
