use super::*;

#[test]
fn a_shrink_keeps_the_best_blocks_and_a_growth_makes_room() {
    let (cache, disk) = over_disk(with_least_reserve(quiet(100)), 400);
    read(&cache, 0, 50);
    cache.write_at(&filled(1, 50), 50 * BLOCK).unwrap();
    let pinned = cache.read_block(95).unwrap();

    cache.resize(10 * BLOCK).unwrap();
    assert_eq!(cache.hot_blocks(), (90..100).collect::<Vec<_>>());
    assert_eq!((read(&cache, 90, 10), &*pinned), (filled(1, 10), &*filled(1, 1)));
    assert_eq!(disk.log(Op::Read).iter().map(|read| read.1).sum::<u64>(), 50);
    drop(pinned);

    cache.resize(400 * BLOCK).unwrap();
    assert_eq!(read(&cache, 0, 400)[50 * BLOCK as usize..100 * BLOCK as usize], filled(1, 50));
    let stats = cache.stats();
    assert_eq!((stats.resident_blocks, stats.capacity_bytes), (400, 400 * BLOCK));
    close_and_check(&cache);
}

#[test]
fn a_change_that_cannot_be_made_leaves_the_cache_as_it_was() {
    let (cache, disk) = over_disk(with_least_reserve(quiet(100)), 100);
    assert!(cache.resize(0).is_err() && cache.resize(u64::MAX).is_err());
    assert!(cache.set_policy("opt".parse().unwrap()).is_err());
    cache.write_at(&filled(1, 80), 0).unwrap();
    disk.fail(Op::Write);
    assert!(cache.resize(BLOCK).is_err());
    assert_eq!((cache.stats().capacity_bytes, &*cache.stats().policy), (100 * BLOCK, "lru"));

    disk.heal();
    close_and_check(&cache);
    assert_eq!(disk.blocks(0, 80), filled(1, 80));
}

#[test]
fn a_new_policy_takes_over_the_blocks_in_their_order() {
    let (cache, _) = over_disk(quiet(3), 8);
    for block in [0, 1, 2, 0] {
        read(&cache, block, 1);
    }
    cache.set_policy("fifo".parse().unwrap()).unwrap();
    for block in [1, 5] {
        read(&cache, block, 1);
    }
    assert_eq!((cache.hot_blocks(), cache.stats().hits), (vec![0, 2, 5], 2));
}

#[test]
fn dropping_clean_blocks_keeps_dirty_ones_and_a_preload_only_fills_free_room() {
    let (cache, _) = over_disk(quiet(4), 20);
    read(&cache, 0, 3);
    cache.write_at(&filled(1, 1), 9 * BLOCK).unwrap();
    cache.drop_clean();
    assert_eq!(cache.hot_blocks(), [9]);

    assert_eq!(cache.preload(&[99, 9, 10, 11, 12, 13]).unwrap(), 3);
    assert_eq!((cache.hot_blocks(), cache.stats().misses), (vec![9, 10, 11, 12], 4));
    assert_eq!(read(&cache, 9, 4), [filled(1, 1), TestDisk::original_blocks(10, 3)].concat());
}

#[test]
fn a_monitored_cache_counts_each_request_once() {
    let (cache, _) = over_disk(quiet(8).monitored(true), 20);
    assert_eq!(cache.miss_ratio_curve(), []);
    assert!(!cache.try_read_blocks(0, 1, &mut Vec::new()).unwrap());
    for _ in 0..4 {
        read(&cache, 0, 12);
    }
    let ratios: Vec<_> = cache.miss_ratio_curve().iter().map(|point| point.miss_ratio).collect();
    assert_eq!(ratios, [1.0, 1.0, 1.0, 0.25, 0.25]);

    cache.write_at(&[1; 10], 0).unwrap();
    cache.flush().unwrap();
    let stats = cache.stats();
    assert_eq!(
        (stats.reads, stats.read_bytes, stats.writes, stats.write_bytes),
        (4, 48 * BLOCK, 1, 10)
    );
    assert_eq!((stats.flush_latency.count(), stats.disk_write_latency.count()), (1, 1));
}
