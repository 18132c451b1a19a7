//! Vectored reads and writes that move every byte, however few each system call takes.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::thread;
use std::time::Duration;

use rustix::io::{Errno, preadv, pwritev};

use crate::span::{part, part_mut, total};

/// The most buffers that one system call takes.
pub(super) const IOV_MAX: usize = 1024;

/// How often in a row, a millisecond apart, "try again" is believed.
const ATTEMPTS: u32 = 5000;

pub(super) fn read_all(file: &File, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
    let length = total(buffers) as usize;
    let is_simple = buffers.len() <= IOV_MAX;
    repeat(length, |done| {
        if done == 0 && is_simple {
            return preadv(file, buffers, offset);
        }
        let mut rest = part_mut(buffers, done..length);
        rest.truncate(IOV_MAX);
        preadv(file, &mut rest, offset + done as u64)
    })
}

pub(super) fn write_all(file: &File, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<()> {
    let length = total(buffers) as usize;
    repeat(length, |done| {
        if done == 0 && buffers.len() <= IOV_MAX {
            return pwritev(file, buffers, offset);
        }
        let mut rest = part(buffers, done..length);
        rest.truncate(IOV_MAX);
        pwritev(file, &rest, offset + done as u64)
    })
}

/// Calls `step` with the number of bytes moved so far, until that is `length`.
fn repeat(length: usize, mut step: impl FnMut(usize) -> Result<usize, Errno>) -> io::Result<()> {
    let (mut done, mut attempts) = (0, 0);
    while done < length {
        match step(done) {
            Ok(0) => {
                let message = "the image ends early: it has shrunk while in use";
                return Err(io::Error::new(io::ErrorKind::UnexpectedEof, message));
            }
            Ok(moved) => (done, attempts) = (done + moved, 0),
            Err(Errno::INTR) => {}
            Err(Errno::AGAIN) if attempts < ATTEMPTS => {
                attempts += 1;
                thread::sleep(Duration::from_millis(1));
            }
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_and_interrupted_transfers_go_on_where_they_stopped() {
        let mut results = [Ok(3), Err(Errno::INTR), Err(Errno::AGAIN), Ok(1), Ok(6)].into_iter();
        let mut starts = Vec::new();
        repeat(10, |done| {
            starts.push(done);
            results.next().unwrap()
        })
        .unwrap();
        assert_eq!(starts, [0, 3, 3, 3, 4]);
    }

    #[test]
    fn a_failure_after_a_short_transfer_is_reported() {
        let error = repeat(10, |done| if done == 0 { Ok(4) } else { Err(Errno::NOSPC) });
        assert_eq!(error.unwrap_err().kind(), io::ErrorKind::StorageFull);
    }
}
