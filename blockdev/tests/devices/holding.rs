//! Reads that io_uring holds back, so that they start together.

use bufcache_blockdev::{BlockDevice, IoEngine, OpenOptions};

use crate::support::*;

const PAGE: usize = 4096;

fn on_a_ring(test: impl FnOnce(Box<dyn BlockDevice>)) {
    let (options, (_folder, path)) = (OpenOptions::new().io(IoEngine::Uring), image(MIB));
    if can_open("io_uring", &options, &path) {
        test(Box::new(options.open(&path).unwrap()));
    }
}

/// Offers reads of the first `count` pages, and tells for each whether it was held.
fn offer(device: &dyn BlockDevice, count: usize) -> (Vec<bool>, Vec<Pending>) {
    let read = |page| read_request(page * PAGE % MIB, PAGE, Layout::PLAIN);
    (0..count).map(read).map(|(request, pending)| (device.submit_soon(request), pending)).unzip()
}

fn check(reads: Vec<Pending>) {
    for (pending, page) in reads.into_iter().zip(random_bytes(0, MIB).chunks(PAGE).cycle()) {
        assert_same(&pending.wait().unwrap(), page);
    }
}

/// One read that is held. That happens only while the device is busy, which the earlier tries see to.
fn held_read(device: &dyn BlockDevice) -> Vec<Pending> {
    let mut latest = Vec::new();
    eventually("a read is held", || {
        let (were_held, reads) = offer(device, 1);
        check(std::mem::replace(&mut latest, reads));
        were_held == [true]
    });
    latest
}

#[test]
fn a_held_read_is_done_though_nobody_asks_and_though_the_device_is_dropped() {
    on_a_ring(|device| {
        check(held_read(&device));
        let read = held_read(&device);
        drop(device);
        check(read);
    });
}

/// So many are held in a row only if those before the `reap` have gone.
#[test]
fn reaping_starts_what_is_held() {
    on_a_ring(|device| {
        eventually("ten reads in a row are held", || {
            let first = held_read(&device);
            let (before, second) = offer(&device, 5);
            device.reap();
            let (after, third) = offer(&device, 5);
            [first, second, third].into_iter().for_each(check);
            !before.contains(&false) && !after.contains(&false)
        });
    });
}

#[test]
fn only_a_few_reads_are_held_at_a_time() {
    on_a_ring(|device| {
        let first = held_read(&device);
        let (were_held, rest) = offer(&device, 1000);
        assert!(were_held.iter().filter(|&&was_held| !was_held).count() > 40);
        [first, rest].into_iter().for_each(check);
    });
}
