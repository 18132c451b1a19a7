//! Scattered direct transfers under io_uring, which go through a bounce area while it has room.

use std::fs::{self, File};
use std::io::{ErrorKind, IoSliceMut};

use bufcache_blockdev::{Direct, IoEngine, OpenOptions};

use crate::seccomp::refusing;
use crate::support::*;

const PAGES: Layout = Layout { skew: 0, piece: 4096 };

fn direct_ring() -> OpenOptions {
    OpenOptions::new().io(IoEngine::Uring).direct(Direct::On)
}

/// Writes and reads back in two batches. The blocking calls are refused, or a worker would mend a
/// faulty transfer.
fn round_trip_through_the_ring(mebibytes: usize, layout: Layout) {
    let bytes = random_bytes(6, mebibytes * MIB);
    let (_folder, path) = image(bytes.len());
    if !can_open("io_uring and direct I/O", &direct_ring(), &path) {
        return;
    }
    let round_trip = || {
        let device = direct_ring().open(&path).unwrap();
        let parts = || (0..).step_by(MIB).zip(bytes.chunks(MIB));
        let writes = parts().map(|(offset, part)| write_request(offset, part, layout));
        for pending in submit_all(&device, writes) {
            pending.wait().unwrap();
        }
        let reads = parts().map(|(offset, part)| read_request(offset, part.len(), layout));
        for (pending, (_, part)) in submit_all(&device, reads).into_iter().zip(parts()) {
            assert_same(&pending.wait().unwrap(), part);
        }
    };
    refusing(libc::SYS_preadv, None, libc::EIO, || {
        refusing(libc::SYS_pwritev, None, libc::EIO, round_trip)
    });
    assert_same(&fs::read(&path).unwrap(), &bytes);
}

/// The ring could not take this memory as it is.
#[test]
fn scattered_transfers_are_bounced_however_their_memory_is_aligned() {
    round_trip_through_the_ring(2, Layout { skew: 1, ..PAGES });
}

/// A batch is bounced before any of it starts, so the first four transfers take up the area.
#[test]
fn scattered_transfers_go_as_they_are_when_the_staging_area_is_taken_up() {
    round_trip_through_the_ring(8, PAGES);
}

#[test]
fn a_bounced_read_that_fails_says_so_and_shows_nothing_of_an_earlier_transfer() {
    let (_folder, path) = image(MIB);
    if !can_open("io_uring and direct I/O", &direct_ring(), &path) {
        return;
    }
    let (device, length) = (direct_ring().open(&path).unwrap(), 65536);
    submit(&device, write_request(length, &vec![7; length], PAGES)).wait().unwrap();

    refusing(libc::SYS_preadv, None, libc::EIO, || {
        let mut memory = vec![0; length];
        let mut pages: Vec<_> = memory.rchunks_mut(4096).map(IoSliceMut::new).collect();
        assert!(device.read_at(&mut pages, 0).is_err());
        assert!(!memory.contains(&7));
    });

    File::options().write(true).open(&path).unwrap().set_len(8192).unwrap();
    let (cut_short, memory) = submit(&device, read_request(0, length, PAGES)).outcome();
    assert_eq!(cut_short.unwrap_err().kind(), ErrorKind::UnexpectedEof);
    assert_same(&memory[8192..], &vec![0xa5; length - 8192]);
}
