//! What a caller says of the future.

use super::*;
use crate::{Advice, IoOptions};

fn read_with(cache: &Cache, block: u64, advice: Advice) {
    let pinned = cache.read_block_with(block, IoOptions::new().advice(advice)).unwrap();
    assert!(*pinned == TestDisk::original_blocks(block, 1));
}

#[test]
fn what_is_used_once_pushes_nothing_out() {
    let (cache, disk) = over_disk(quiet(4), 64);
    read(&cache, 0, 4);
    (4..32).for_each(|block| read_with(&cache, block, Advice::Once));
    cache.write_with(&filled(9, 32), 32 * BLOCK, IoOptions::new().advice(Advice::Once)).unwrap();
    assert_eq!(cache.hot_blocks(), [0, 1, 2, 3]);
    close_and_check(&cache);
    assert_eq!(disk.blocks(32, 32), filled(9, 32));
}

#[test]
fn what_will_be_needed_outlasts_a_scan() {
    let (cache, _) = over_disk(quiet(16).policy("arc".parse().unwrap()), 64);
    read_with(&cache, 0, Advice::Normal);
    read_with(&cache, 1, Advice::WillNeed);
    read(&cache, 2, 62);
    assert_eq!((cache.hot_blocks()[0], cache.stats().hits), (1, 0));
}

#[test]
fn a_sequential_reader_misses_only_its_first_block() {
    let (cache, disk) = over_disk(quiet(8).readahead(16 * BLOCK), 100);
    (0..100).for_each(|block| read_with(&cache, block, Advice::Sequential));
    assert_eq!((cache.stats().misses, cache.stats().disk_read_bytes), (1, 100 * BLOCK));
    assert!(disk.log(Op::Read).len() < 16);
}

#[test]
fn a_prefetch_can_be_started_without_waiting_for_it() {
    let (cache, disk) = over_disk(quiet(32), 64);
    disk.hold(Op::Read);
    cache.start_prefetch(8 * BLOCK, 56 * BLOCK).unwrap();
    assert!(cache.start_prefetch(0, 65 * BLOCK).is_err());
    disk.release();
    assert_eq!(read(&cache, 8, 16), TestDisk::original_blocks(8, 16));
    assert_eq!(disk.log(Op::Read), [(8, 16)]);
    close_and_check(&cache);
}
