use super::*;
use crate::{Error, IoOptions};

#[test]
fn each_missed_run_is_one_read_and_all_go_out_together() {
    let (cache, disk) = over_disk(quiet(64), 64);
    read(&cache, 20, 2);
    disk.hold(Op::Read);

    let (cache_async, mut bytes) = (cache.to_async(), filled(0, 40));
    let request = start(cache_async.read_at(&mut bytes, 0));
    assert_eq!(disk.held(), 2);
    disk.release();
    finish(request).unwrap();

    assert_eq!(bytes, TestDisk::original_blocks(0, 40));
    assert_eq!(disk.log(Op::Read), [(20, 2), (0, 20), (22, 18)]);
    assert_eq!((cache.stats().hits, cache.stats().misses), (2, 40));
}

#[test]
fn two_misses_on_one_block_share_a_read_that_outlives_its_starter() {
    let (cache, disk) = over_disk(quiet(8), 8);
    let cache = cache.to_async();
    disk.hold(Op::Read);
    let (first, second) = (start(cache.read_block(3)), start(cache.read_block(3)));
    drop(first);
    disk.release();

    assert_eq!(*finish(second).unwrap(), TestDisk::original_blocks(3, 1));
    assert_eq!(disk.log(Op::Read), [(3, 1)]);
    close_and_check(cache.blocking());
}

#[test]
fn the_misses_of_tasks_that_are_ready_together_go_out_together_unless_one_is_alone() {
    let (cache, disk) = over_disk(quiet(8), 8);
    let (cache, mut bytes) = (cache.to_async(), filled(0, 1));
    disk.gather();
    let (first, second) = (start(cache.read_block(1)), start(cache.read_block(5)));
    finish(cache.read_with(&mut bytes, 3 * BLOCK, IoOptions::new().alone(true))).unwrap();
    assert_eq!(disk.log(Op::Read), [(3, 1)]);

    assert_eq!(*finish(first).unwrap(), TestDisk::original_blocks(1, 1));
    assert_eq!(disk.log(Op::Read), [(3, 1), (1, 1), (5, 1)]);
    assert_eq!(*finish(second).unwrap(), TestDisk::original_blocks(5, 1));
}

#[test]
fn a_failed_read_is_reported_and_not_cached() {
    let (cache, disk) = over_disk(quiet(8), 8);
    disk.fail(Op::Read);
    assert!(matches!(cache.read_block(2), Err(Error::Read { offset: 8192, .. })));
    assert_eq!(cache.stats().resident_blocks, 0);

    disk.heal();
    assert_eq!(read(&cache, 2, 1), TestDisk::original_blocks(2, 1));
    close_and_check(&cache);
}

#[test]
fn a_read_that_shared_a_failed_one_tries_for_itself() {
    let (cache, disk) = over_disk(quiet(8), 8);
    let (cache, mut both) = (cache.to_async(), filled(0, 2));
    disk.hold(Op::Read);
    disk.fail_block(Op::Read, 0);
    let (first, second) = (start(cache.read_at(&mut both, 0)), start(cache.read_block(1)));
    disk.release();

    assert!(finish(first).is_err());
    assert_eq!(*finish(second).unwrap(), TestDisk::original_blocks(1, 1));
}

#[test]
fn a_request_may_be_larger_than_the_cache_and_its_reserve() {
    let (cache, disk) = over_disk(with_least_reserve(quiet(1)), 300);
    assert_eq!(read(&cache, 0, 300), TestDisk::original_blocks(0, 300));
    cache.write_at(&filled(7, 300), 0).unwrap();
    close_and_check(&cache);
    assert_eq!(*disk.durable(), filled(7, 300));
}

#[test]
fn a_pinned_block_keeps_its_bytes_and_delays_no_writer() {
    let (cache, disk) = over_disk(quiet(2), 16);
    let pinned = cache.read_block(1).unwrap();
    cache.write_at(b"new", BLOCK + 5).unwrap();
    let mut expected = TestDisk::original_blocks(1, 1);
    expected[5..8].copy_from_slice(b"new");
    assert_eq!(read(&cache, 1, 1), expected);

    read(&cache, 4, 12);
    cache.close().unwrap();
    assert_eq!(*pinned, TestDisk::original_blocks(1, 1));
    assert_eq!(disk.blocks(1, 1), expected);
    drop(pinned);
    cache.engine().table.check();
}

#[test]
fn pinning_every_frame_is_an_error_and_not_a_hang() {
    let (cache, _) = over_disk(with_least_reserve(quiet(4)), 32);
    let mut pinned: Vec<_> = (0..12).map(|block| cache.read_block(block).unwrap()).collect();
    assert!(matches!(cache.read_block(20), Err(Error::AllPinned)));

    for block in 20..32 {
        pinned.pop();
        assert_eq!(read(&cache, block, 1), TestDisk::original_blocks(block, 1));
    }
    drop(pinned);
    close_and_check(&cache);
}

#[test]
fn a_try_takes_all_the_blocks_or_counts_nothing() {
    let (cache, _) = over_disk(quiet(8), 8);
    read(&cache, 0, 2);
    let mut blocks = Vec::new();
    assert!(!cache.try_read_blocks(100, 2 * BLOCK, &mut blocks).unwrap());
    assert_eq!((blocks.len(), cache.stats().hits), (0, 0));

    assert!(cache.try_read_blocks(100, BLOCK, &mut blocks).unwrap());
    assert_eq!(blocks.iter().map(|block| block.number()).collect::<Vec<_>>(), [0, 1]);
    assert_eq!(cache.stats().hits, 2);
}

#[test]
fn hits_from_every_thread_reach_the_policy_before_it_evicts() {
    let (cache, _) = over_disk(quiet(2), 8);
    read(&cache, 0, 2);
    std::thread::scope(|scope| _ = scope.spawn(|| read(&cache, 0, 1)));
    read(&cache, 5, 1);
    read(&cache, 0, 1);
    assert_eq!((cache.stats().hits, cache.stats().misses), (2, 3));
}

#[test]
fn a_device_as_large_as_the_cache_fits_whatever_the_shards() {
    let (cache, _) = over_disk(quiet(1024).shards(8), 1024);
    read(&cache, 0, 1024);
    read(&cache, 0, 1024);
    assert_eq!(cache.stats().hits, 1024);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn tokio_tasks_share_a_cache() {
    let (cache, disk) = over_disk(quiet(8), 64);
    let tasks: Vec<_> = (0..64)
        .map(|block| {
            let cache = cache.to_async();
            tokio::spawn(async move {
                cache.write_at(&filled(9, 1), block * BLOCK).await.unwrap();
                cache.update_block(block, |bytes| bytes[0] += 1).await.unwrap();
                cache.discard(0, 0).await.unwrap();
                cache.flush().await.unwrap();
                cache.read_block(block).await.unwrap()[0]
            })
        })
        .collect();
    for task in tasks {
        assert_eq!(task.await.unwrap(), 10);
    }
    assert!(disk.durable().chunks(BLOCK as usize).all(|block| block[..2] == [10, 9]));
}

#[test]
fn a_thread_can_still_read_from_the_destructor_of_a_thread_local() {
    struct LastRead(Cache);

    impl Drop for LastRead {
        fn drop(&mut self) {
            read(&self.0, 0, 2);
        }
    }

    thread_local!(static LAST: std::cell::OnceCell<LastRead> = const { std::cell::OnceCell::new() });
    let cache = over_disk(quiet(8).monitored(true), 8).0;
    let own = cache.clone();
    let work = move || LAST.with(|last| drop(read(&last.get_or_init(|| LastRead(own)).0, 0, 1)));
    std::thread::spawn(work).join().unwrap();
    assert_eq!((cache.stats().hits, cache.stats().misses), (1, 2));
}

/// The slices of a read in place.
fn slices_of(cache: &Cache, offset: u64, length: u64) -> Vec<Vec<u8>> {
    let (cache, options) = (cache.to_async(), crate::IoOptions::new());
    let copy = |slices: &mut dyn Iterator<Item = &[u8]>| slices.map(<[u8]>::to_vec).collect();
    finish(cache.read_in_place(offset, length as usize, options, copy)).unwrap()
}

#[test]
fn a_read_in_place_shows_any_range_in_order_even_one_larger_than_the_cache() {
    let size = 100 * BLOCK + 77;
    let cache = with_least_reserve(quiet(8)).build(TestDisk::new(size)).unwrap();
    read(&cache, 3, 1);
    let ranges = [2 * BLOCK + 5..4 * BLOCK - 1, 7..7, 1..size, size - 100..size, 9..10];
    for bytes in ranges {
        let slices = slices_of(&cache, bytes.start, bytes.end - bytes.start);
        assert!(slices.concat() == TestDisk::original(bytes.clone()), "{bytes:?}");
    }
    close_and_check(&cache);
}

#[test]
fn neighbouring_blocks_get_neighbouring_frames_also_once_the_cache_has_turned_over() {
    const RUN: u64 = 256;

    for (policy, readahead) in [("auto", 0), ("auto", 2 << 20), ("lru", 0), ("mru", 0)] {
        let builder = Cache::builder().capacity(32 * RUN * BLOCK).shards(4).readahead(readahead);
        let disk = crate::blockdev::MemoryDevice::new(128 * RUN * BLOCK);
        let cache = builder.policy(policy.parse().unwrap()).build(disk).unwrap();
        let pieces = |run| slices_of(&cache, run * RUN * BLOCK, RUN * BLOCK).len();
        let pieces: Vec<_> = (0..128).map(pieces).collect();
        assert_eq!(pieces[..16], [1; 16], "{policy}");
        let late: usize = pieces[96..].iter().sum();
        assert!(late <= 32 * 8, "{policy}: {pieces:?}");
        close_and_check(&cache);
    }
}

#[test]
fn a_monitored_cache_counts_every_hit_though_it_times_only_some() {
    let (cache, _) = over_disk(quiet(8).monitored(true), 8);
    (0..1000).for_each(|turn| drop(cache.read_block(turn % 2).unwrap()));
    (0..1000).for_each(|_| cache.read_at(&mut [0; 10], 5).unwrap());
    let stats = cache.stats();
    assert_eq!((stats.reads, stats.hits, stats.read_bytes), (2000, 1998, 1000 * (BLOCK + 10)));
    assert!(stats.read_latency.quantile(0.01) > Some(std::time::Duration::from_nanos(1)));
}
