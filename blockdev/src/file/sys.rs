//! The system calls that neither the standard library nor rustix wraps.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;

use rustix::ioctl::{Getter, Opcode, Setter, ioctl, opcode};

const BLKROGET: Opcode = opcode::none(0x12, 94);
const BLKDISCARD: Opcode = opcode::none(0x12, 119);

/// An open-file-description lock.
pub(super) enum RangeLock {
    WholeFile,
    SharedByte(i64),
}

/// Takes `lock` without waiting.
pub(super) fn lock(file: &File, lock: RangeLock) -> io::Result<()> {
    let (kind, start, length) = match lock {
        RangeLock::WholeFile => (libc::F_WRLCK, 0, 0),
        RangeLock::SharedByte(byte) => (libc::F_RDLCK, byte, 1),
    };
    lock_command(file, libc::F_OFD_SETLK, kind, start, length).map(drop)
}

pub(super) fn is_locked_by_another(file: &File, byte: i64) -> io::Result<bool> {
    Ok(lock_command(file, libc::F_OFD_GETLK, libc::F_WRLCK, byte, 1)? != libc::F_UNLCK)
}

/// Returns the kind of lock that the kernel answered with.
fn lock_command(file: &File, command: i32, kind: i32, start: i64, length: i64) -> io::Result<i32> {
    // SAFETY: `flock` holds only integers, for which zero is valid.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    lock.l_type = kind as _;
    lock.l_whence = libc::SEEK_SET as _;
    lock.l_start = start as _;
    lock.l_len = length as _;
    // SAFETY: both lock commands take a pointer to one `flock`, and keep nothing.
    if unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut lock) } < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(lock.l_type.into())
}

pub(super) fn is_write_protected(disk: &File) -> io::Result<bool> {
    // SAFETY: BLKROGET stores one `int`.
    Ok(unsafe { ioctl(disk, Getter::<BLKROGET, libc::c_int>::new()) }? != 0)
}

pub(super) fn discard_sectors(disk: &File, range: &Range<u64>) -> rustix::io::Result<()> {
    let argument = [range.start, range.end - range.start];
    // SAFETY: BLKDISCARD reads two `u64`s, an offset and a length.
    unsafe { ioctl(disk, Setter::<BLKDISCARD, [u64; 2]>::new(argument)) }
}
