//! Reading from the devices under an image, at any offset.

use std::fmt::Display;
use std::io::{self, ErrorKind, IoSliceMut};

use crate::span::{scatter, total};
use crate::{AlignedBuffer, BlockDevice};

pub(super) fn damaged(why: impl Display) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("the qcow2 image is damaged: {why}"))
}

pub(super) fn cut_short(what: &str) -> io::Error {
    damaged(format_args!("{what} lies past the end of the file, which may have been cut short"))
}

/// Whether `device` takes this range as it is.
pub(super) fn fits(device: &dyn BlockDevice, offset: u64, length: u64) -> bool {
    (offset | length).is_multiple_of(device.alignment() as u64) && offset + length <= device.size()
}

/// Fills `buffers` from a range that lies within `device` but need not be aligned.
pub(super) fn read_unaligned(
    device: &dyn BlockDevice,
    buffers: &mut [IoSliceMut<'_>],
    offset: u64,
) -> io::Result<()> {
    let length = total(buffers);
    if fits(device, offset, length) {
        return device.read_at(buffers, offset);
    }
    let unit = device.alignment() as u64;
    let start = offset - offset % unit;
    let end = (offset + length).next_multiple_of(unit).min(device.size());
    let mut bounce = AlignedBuffer::zeroed((end - start) as usize);
    device.read_at(&mut [IoSliceMut::new(&mut bounce)], start)?;
    scatter(&bounce[(offset - start) as usize..][..length as usize], buffers, 0);
    Ok(())
}

/// The `length` bytes at `offset`, or as many of them as `device` has.
pub(crate) fn read_bytes(
    device: &dyn BlockDevice,
    offset: u64,
    length: u64,
) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length.min(device.size().saturating_sub(offset)) as usize];
    if !bytes.is_empty() {
        read_unaligned(device, &mut [IoSliceMut::new(&mut bytes)], offset)?;
    }
    Ok(bytes)
}

/// The big-endian number in the `width` bytes at `at`, if `bytes` reaches that far.
pub(super) fn number(bytes: &[u8], at: usize, width: usize) -> Option<u64> {
    let field = bytes.get(at..at + width)?;
    Some(field.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}

pub(super) fn put_number(bytes: &mut [u8], at: usize, width: usize, value: u64) {
    bytes[at..at + width].copy_from_slice(&value.to_be_bytes()[8 - width..]);
}
