use super::*;
use crate::{Error, IoOptions};

#[test]
fn a_flush_waits_for_a_write_that_was_in_flight_already() {
    let (cache, disk) = over_disk(quiet(8).dirty_age(Duration::ZERO), 1);
    disk.hold(Op::Write);
    cache.write_at(&filled(1, 1), 0).unwrap();
    eventually(|| disk.held() == 1);

    let cache = cache.to_async();
    let flush = start(cache.flush());
    disk.release();
    finish(flush).unwrap();
    assert_eq!(*disk.durable(), filled(1, 1));
    assert_eq!(disk.log(Op::Write).len(), 1);
}

#[test]
fn a_block_rewritten_during_its_write_stays_dirty_and_holds_no_flush_up() {
    let (cache, disk) = over_disk(quiet(8), 1);
    let cache_async = cache.to_async();
    cache.write_at(&filled(1, 1), 0).unwrap();
    disk.hold(Op::Write);
    let first = start(cache_async.flush());
    cache.write_at(&filled(2, 1), 0).unwrap();
    let second = start(cache_async.flush());
    assert_eq!(disk.held(), 1, "one write of a block at a time");

    disk.step();
    finish(first).unwrap();
    assert_eq!((disk.durable().clone(), cache.stats().dirty_blocks), (filled(1, 1), 1));
    disk.release();
    finish(second).unwrap();
    assert_eq!(*disk.durable(), filled(2, 1));
}

#[test]
fn concurrent_flushes_share_a_sync_but_not_one_that_began_too_early() {
    let (cache, disk) = over_disk(quiet(8), 2);
    let cache_async = cache.to_async();
    disk.hold(Op::Sync);
    let early = start(cache_async.flush());
    cache.write_at(&filled(1, 2), 0).unwrap();
    let late: Vec<_> = (0..5).map(|_| start(cache_async.flush())).collect();
    disk.release();

    finish(early).unwrap();
    late.into_iter().for_each(|flush| finish(flush).unwrap());
    assert_eq!(disk.log(Op::Sync).len(), 2);
}

#[test]
fn fua_makes_its_own_blocks_durable_and_leaves_the_others() {
    let (cache, disk) = over_disk(quiet(8), 2);
    cache.write_at(&filled(1, 1), 0).unwrap();
    cache.write_with(&filled(2, 1), BLOCK, IoOptions::new().fua(true)).unwrap();
    assert_eq!(*disk.durable(), [TestDisk::original_blocks(0, 1), filled(2, 1)].concat());
}

#[test]
fn a_failed_write_keeps_its_data_and_the_cache_open() {
    let (cache, disk) = over_disk(quiet(8), 3);
    cache.write_at(&filled(1, 1), 0).unwrap();
    cache.write_at(&filled(2, 1), 2 * BLOCK).unwrap();
    disk.fail_block(Op::Write, 0);
    assert!(matches!(cache.close(), Err(Error::Write { offset: 0, .. })));
    assert!(disk.durable().ends_with(&filled(2, 1)), "the other blocks are saved");
    assert_eq!((read(&cache, 0, 1), cache.stats().dirty_blocks), (filled(1, 1), 1));

    disk.heal();
    close_and_check(&cache);
    assert!(disk.durable().starts_with(&filled(1, 1)));
}

#[test]
fn no_flush_succeeds_after_a_failed_sync() {
    let (cache, disk) = over_disk(quiet(8), 1);
    cache.write_at(&filled(1, 1), 0).unwrap();
    disk.fail(Op::Sync);
    assert!(matches!(cache.flush(), Err(Error::Sync(_))));
    disk.heal();
    assert!(matches!(cache.flush(), Err(Error::Sync(_))));
    assert!(matches!(cache.close(), Err(Error::Sync(_))));
}

#[test]
fn a_device_that_keeps_its_data_gets_another_chance_to_sync() {
    let disk = TestDisk::new(BLOCK);
    disk.keep_unflushed_data();
    let cache = quiet(8).build(Arc::clone(&disk)).unwrap();
    cache.write_at(&filled(1, 1), 0).unwrap();
    disk.fail(Op::Sync);
    assert!(matches!(cache.close(), Err(Error::NotSynced(_))));
    disk.heal();
    cache.close().unwrap();
    assert_eq!(*disk.durable(), filled(1, 1));
}

#[test]
fn a_failed_flush_still_saves_blocks_that_had_to_be_read_first() {
    let (cache, disk) = over_disk(quiet(8), 5);
    for block in [0, 2, 4] {
        cache.write_at(&[0], block * BLOCK).unwrap();
    }
    disk.fail_block(Op::Read, 0);
    disk.fail_block(Op::Write, 2);
    assert!(cache.flush().is_err());
    assert_eq!((disk.durable()[4 * BLOCK as usize], cache.stats().dirty_blocks), (0, 2));
}

#[test]
fn a_flush_gives_up_early_on_a_disk_that_fails_everything() {
    let (cache, disk) = over_disk(quiet(2000), 2000);
    for block in (0..2000).step_by(2) {
        cache.write_at(&filled(1, 1), block * BLOCK).unwrap();
    }
    disk.fail(Op::Write);
    assert!(cache.flush().is_err());
    assert!(disk.log(Op::Write).len() < 500);
    disk.heal();
    close_and_check(&cache);
}

#[test]
fn a_close_covers_a_zeroing_that_is_under_way() {
    let (cache, disk) = over_disk(quiet(8), 1);
    let cache = cache.to_async();
    disk.hold(Op::Zero);
    let (zeroing, close) = (start(cache.discard(0, BLOCK)), start(cache.close()));
    disk.release();
    finish(zeroing).and(finish(close)).unwrap();
    assert_eq!(*disk.durable(), filled(0, 1));
}

#[test]
fn on_a_failing_disk_writers_get_errors_readers_get_data_and_nothing_is_lost() {
    let (cache, disk) = over_disk(with_least_reserve(quiet(8)), 100);
    disk.fail(Op::Write);
    let write = |block| cache.write_at(&filled(1, 1), block * BLOCK);
    let accepted = (0..100).take_while(|&block| write(block).is_ok()).count() as u64;
    assert_eq!(accepted, 8);
    assert_eq!(write(50).unwrap_err().kind(), std::io::ErrorKind::StorageFull);
    assert_eq!(read(&cache, 20, 80), TestDisk::original_blocks(20, 80));

    disk.heal();
    eventually(|| write(accepted).is_ok());
    close_and_check(&cache);
    assert_eq!(disk.blocks(0, accepted + 1), filled(1, accepted + 1));
}

#[test]
fn one_bad_block_fails_no_write_to_the_others() {
    let (cache, disk) = over_disk(quiet(64).dirty_watermarks(25, 50, 90), 4000);
    disk.fail_block(Op::Write, 0);
    cache.write_at(&filled(1, 1), 0).unwrap();
    for block in 100..4000 {
        cache.write_at(&filled(1, 1), block * BLOCK).unwrap();
    }
    assert!(cache.flush().is_err());
    assert_eq!(cache.stats().dirty_blocks, 1);
}

#[test]
fn dropping_the_last_handle_flushes() {
    let (cache, disk) = over_disk(quiet(8), 1);
    let clone = cache.clone();
    drop(cache);
    clone.write_at(&filled(1, 1), 0).unwrap();
    drop(clone);
    assert_eq!(*disk.durable(), filled(1, 1));
}

#[test]
fn every_write_that_raced_with_close_is_durable_or_refused() {
    for _ in 0..20 {
        let (cache, disk) = over_disk(quiet(16), 500);
        let accepted = std::thread::scope(|scope| {
            let write = |&block: &u64| cache.write_at(&filled(0, 1), block * BLOCK).is_ok();
            let writer = scope.spawn(move || (0..500).take_while(write).count());
            eventually(|| cache.stats().misses > 0);
            cache.close().unwrap();
            writer.join().unwrap()
        });
        assert!(disk.durable().starts_with(&filled(0, accepted as u64)));
    }
}
