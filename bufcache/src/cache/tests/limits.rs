//! The cache shapes its requests to what the device says of itself.

use bufcache_blockdev::{Class, Limits, Threaded};

use super::*;
use crate::{Error, IoOptions};

fn over_disk_with(limits: Limits, builder: Builder, blocks: u64) -> (Cache, Arc<TestDisk>) {
    let disk = TestDisk::new(blocks * BLOCK);
    disk.set_limits(limits);
    (builder.build(Arc::clone(&disk)).unwrap(), disk)
}

#[test]
fn no_request_is_longer_than_the_device_takes() {
    let limits = Limits::default().largest_request(4 * BLOCK as usize);
    let (cache, disk) = over_disk_with(limits, quiet(32), 20);
    read(&cache, 0, 10);
    cache.write_at(&filled(1, 9), 11 * BLOCK).unwrap();
    cache.flush().unwrap();
    assert_eq!(disk.log(Op::Read), [(0, 4), (4, 4), (8, 2)]);
    assert_eq!(disk.log(Op::Write), [(11, 4), (15, 4), (19, 1)]);
}

#[test]
fn write_back_keeps_twice_the_devices_depth_in_flight() {
    for depth in [1, 100] {
        let (cache, disk) = over_disk_with(Limits::default().depth(depth), quiet(1000), 1000);
        for block in (0..1000).step_by(2) {
            cache.write_at(&filled(1, 1), block * BLOCK).unwrap();
        }
        disk.hold(Op::Write);
        let cache = cache.to_async();
        let flush = start(cache.flush());
        let held = disk.held();
        disk.release();
        finish(flush).unwrap();
        assert_eq!(held, 2 * depth);
    }
}

#[test]
fn read_ahead_reaches_further_over_a_device_that_needs_more_in_flight() {
    let lead = |limits| {
        let (cache, _) = over_disk_with(limits, Cache::builder(), 6000);
        let lead_after = |step: u64| {
            read(&cache, step * 32, 32);
            let stats = cache.stats();
            stats.readahead_blocks - stats.readahead_used
        };
        (0..100).map(lead_after).max().unwrap() * BLOCK
    };
    assert_eq!(lead(Limits::default()), 2 << 20);
    assert_eq!(lead(Limits::default().best_request(4 << 20)), 8 << 20);
}

#[test]
fn a_request_tells_the_device_why_it_is_made() {
    let builder = quiet(64).readahead(8 * BLOCK).dirty_age(Duration::ZERO);
    let (cache, disk) = over_disk(builder, 64);
    (0..8).for_each(|block| drop(finish(cache.to_async().read_block(block))));
    cache.write_at(&filled(1, 1), 0).unwrap();
    eventually(|| cache.stats().dirty_blocks == 0);
    let mut classes = disk.classes();
    classes.dedup();
    assert_eq!(classes, [Class::Demand, Class::Prefetch, Class::WriteBack]);
}

#[test]
fn fua_needs_no_sync_on_a_device_that_has_it() {
    let (cache, disk) = over_disk_with(Limits::default().has_fua(true), quiet(8), 2);
    cache.write_at(&filled(1, 1), 0).unwrap();
    cache.write_with(&filled(2, 1), BLOCK, IoOptions::new().fua(true)).unwrap();
    assert_eq!(*disk.durable(), [TestDisk::original_blocks(0, 1), filled(2, 1)].concat());
    assert!(disk.log(Op::Sync).is_empty());

    disk.fail(Op::Sync);
    assert!(cache.flush().is_err());
    let after_a_failed_sync = cache.write_with(&[3], 0, IoOptions::new().fua(true));
    assert!(matches!(after_a_failed_sync, Err(Error::Sync(_))));
}

#[test]
fn threads_in_front_of_a_device_do_not_pass_for_its_fua() {
    let disk = TestDisk::new(BLOCK);
    disk.set_limits(Limits::default().has_fua(true));
    let cache = quiet(8).build(Threaded::new(Arc::clone(&disk)).unwrap()).unwrap();
    disk.fail(Op::Sync);
    assert!(cache.write_with(&filled(1, 1), 0, IoOptions::new().fua(true)).is_err());
    disk.heal();
    assert!(matches!(cache.flush(), Err(Error::Sync(_))));
}

#[test]
fn writers_wait_for_a_failing_device_as_long_as_its_grace_time() {
    let limits = Limits::default().grace(Duration::MAX);
    let (cache, disk) = over_disk_with(limits, with_least_reserve(quiet(8)), 9);
    disk.fail(Op::Write);
    cache.write_at(&filled(1, 8), 0).unwrap();
    let (cache, data) = (cache.to_async(), filled(1, 1));
    let mut write = start(cache.write_at(&data, 8 * BLOCK));
    // The pauses between this many tries outlast the usual grace time.
    eventually(|| disk.log(Op::Write).iter().filter(|&&run| run == (0, 8)).count() > 16);
    let has_waited = poll(&mut write).is_pending();
    disk.heal();
    assert!(has_waited);
    finish(write).unwrap();
}
