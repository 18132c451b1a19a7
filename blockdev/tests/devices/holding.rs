//! Reads that io_uring holds back, so that they start together.

use std::time::Instant;

use bufcache_blockdev::{BlockDevice, IoEngine, OpenOptions};

use crate::support::*;

const PAGE: usize = 4096;

/// Reads the page at `offset` until the device holds that back, which it does only while it is busy.
fn held_read(device: &dyn BlockDevice, offset: usize) -> Pending {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let (request, pending) = read_request(offset, PAGE, Layout::PLAIN);
        if device.submit_soon(request) {
            return pending;
        }
        pending.wait().unwrap();
        assert!(Instant::now() < deadline, "no read was ever held");
    }
}

#[test]
fn a_held_read_is_done_whatever_its_caller_does_next() {
    let (options, (_folder, path)) = (OpenOptions::new().io(IoEngine::Uring), image(MIB));
    if !can_open("io_uring", &options, &path) {
        return;
    }
    let (device, bytes) = (options.open(&path).unwrap(), random_bytes(0, MIB));
    let check = |pending: Pending, offset: usize| {
        assert_same(&pending.wait().unwrap(), &bytes[offset..][..PAGE]);
    };

    check(held_read(&device, 0), 0);

    let pending = held_read(&device, PAGE);
    device.reap();
    check(pending, PAGE);

    let more_than_the_ring_takes = (0..1000).map(|page| page * PAGE % MIB).map(|offset| {
        let (request, pending) = read_request(offset, PAGE, Layout::PLAIN);
        device.submit_soon(request);
        (pending, offset)
    });
    for (pending, offset) in more_than_the_ring_takes.collect::<Vec<_>>() {
        check(pending, offset);
    }

    let pending = held_read(&device, 2 * PAGE);
    drop(device);
    check(pending, 2 * PAGE);
}
