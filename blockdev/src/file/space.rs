//! Freeing, zeroing and finding the allocated parts of a file or a block device.

use std::io;
use std::ops::Range;

use rustix::fs::{FallocateFlags, SeekFrom, fallocate, seek};
use rustix::io::{Errno, retry_on_intr};

use super::image::Image;
use super::sys;
use crate::device::write_zero_bytes;
use crate::span::whole_units;
use crate::{BlockDevice, Extent, Zeroing};

pub(super) fn discard(image: &Image, offset: u64, length: u64) -> io::Result<()> {
    let range = whole_sectors(image, offset, length);
    // Punching comes first on a disk too: unlike BLKDISCARD, it promises zeros.
    if !range.is_empty()
        && !allocate(image, FallocateFlags::PUNCH_HOLE, &range)?
        && image.sector.is_some()
    {
        supported(sys::discard_sectors(&image.file, &range))?;
    }
    Ok(())
}

/// What the kernel cannot zero in `image` is written through `device`.
pub(super) fn write_zeroes(
    image: &Image,
    device: &impl BlockDevice,
    offset: u64,
    length: u64,
    how: Zeroing,
) -> io::Result<()> {
    let range = whole_sectors(image, offset, length);
    if range.is_empty() || !zero_in_kernel(image, &range, how)? {
        return write_zero_bytes(device, offset, length, how);
    }
    for edge in [offset..range.start, range.end..offset + length] {
        write_zero_bytes(device, edge.start, edge.end - edge.start, Zeroing::default())?;
    }
    Ok(())
}

/// The part of a range that the kernel can free or zero.
fn whole_sectors(image: &Image, offset: u64, length: u64) -> Range<u64> {
    whole_units(offset, length, image.sector.unwrap_or(1))
}

/// Tells whether one of the allowed ways worked. If none did, nothing has changed.
fn zero_in_kernel(image: &Image, range: &Range<u64>, how: Zeroing) -> io::Result<bool> {
    if !how.keep_allocated && allocate(image, FallocateFlags::PUNCH_HOLE, range)? {
        return Ok(true);
    }
    // On a disk this is BLKZEROOUT, which writes zero bytes if there is no better way.
    let may_be_slow = image.sector.is_some();
    Ok(!(may_be_slow && how.only_if_fast) && allocate(image, FallocateFlags::ZERO_RANGE, range)?)
}

fn allocate(image: &Image, mode: FallocateFlags, range: &Range<u64>) -> io::Result<bool> {
    let (mode, length) = (mode | FallocateFlags::KEEP_SIZE, range.end - range.start);
    supported(retry_on_intr(|| fallocate(&image.file, mode, range.start, length)))
}

fn supported(result: Result<(), Errno>) -> io::Result<bool> {
    match result {
        Ok(()) => Ok(true),
        Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::NOTTY | Errno::NODEV | Errno::INVAL) => {
            Ok(false)
        }
        Err(error) => Err(error.into()),
    }
}

pub(super) fn extent(image: &Image, offset: u64, length: u64) -> io::Result<Extent> {
    let up_to = |end: u64| (end - offset).min(length);
    Ok(match seek(&image.file, SeekFrom::Data(offset)) {
        Ok(data) if data > offset => Extent::hole(up_to(data)),
        Ok(_) => match seek(&image.file, SeekFrom::Hole(offset)) {
            Ok(hole) if hole > offset => Extent::data(up_to(hole)),
            _ => Extent::data(length),
        },
        // No data follows, which is also what the kernel says of a part that has been cut off.
        Err(Errno::NXIO) => image.check_size().map(|()| Extent::hole(length))?,
        Err(_) => Extent::data(length),
    })
}
