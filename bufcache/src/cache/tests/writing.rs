use bufcache_blockdev::{Extent, Zeroing};

use super::*;
use crate::{Error, WriteMode};

#[test]
fn a_whole_block_reads_nothing_even_when_it_arrives_in_pieces() {
    let (cache, disk) = over_disk(quiet(8), 8);
    cache.write_at(&filled(1, 1), 0).unwrap();
    for sector in [3, 0, 7, 1, 5, 2, 6, 4] {
        cache.write_at(&[2; 512], BLOCK + 512 * sector).unwrap();
    }
    assert_eq!(read(&cache, 0, 2), [filled(1, 1), filled(2, 1)].concat());
    close_and_check(&cache);
    assert_eq!(disk.log(Op::Read), []);
}

#[test]
fn scattered_bytes_are_joined_with_what_the_disk_has() {
    let (cache, disk) = over_disk(quiet(8), 1);
    let mut expected = TestDisk::original_blocks(0, 1);
    for offset in (1..BLOCK).step_by(7) {
        cache.write_at(&[0], offset).unwrap();
        expected[offset as usize] = 0;
    }
    close_and_check(&cache);
    assert_eq!(*disk.durable(), expected);
    assert_eq!(disk.log(Op::Read), [(0, 1)]);
}

#[test]
fn write_back_goes_out_sorted_and_merged_across_shards() {
    let (cache, disk) = over_disk(quiet(512).shards(4), 200);
    for block in (100..170).chain(3..50).rev() {
        cache.write_at(&filled(1, 1), block * BLOCK).unwrap();
    }
    assert_eq!((disk.log(Op::Write), cache.stats().dirty_blocks), (vec![], 117));
    cache.flush().unwrap();
    assert_eq!((disk.log(Op::Write), cache.stats().dirty_blocks), (vec![(3, 47), (100, 70)], 0));
}

#[test]
fn through_and_around_reach_the_disk_and_only_through_caches() {
    for (mode, reads) in
        [(WriteMode::Through, vec![(0, 1)]), (WriteMode::Around, vec![(0, 1), (1, 1)])]
    {
        let (cache, disk) = over_disk(quiet(8).write_mode(mode), 8);
        read(&cache, 0, 1);
        assert_eq!(cache.try_write_at(&filled(5, 2), 0).unwrap(), 0);
        cache.write_at(&filled(5, 2), 0).unwrap();
        assert_eq!((disk.blocks(0, 2), cache.stats().dirty_blocks), (filled(5, 2), 0));
        assert_eq!(read(&cache, 0, 2), filled(5, 2));
        assert_eq!(disk.log(Op::Read), reads);
    }
}

#[test]
fn write_back_starts_above_the_high_watermark() {
    let (cache, _) = over_disk(quiet(100).dirty_watermarks(10, 40, 90), 100);
    cache.write_at(&filled(1, 40), 0).unwrap();
    assert_eq!(cache.stats().disk_writes, 0);
    cache.write_at(&filled(1, 1), 50 * BLOCK).unwrap();
    eventually(|| cache.stats().dirty_blocks <= 10);
}

#[test]
fn old_changes_are_written_unasked_again_and_again() {
    let (cache, disk) = over_disk(quiet(100).dirty_age(Duration::from_millis(15)), 8);
    for round in 0..3 {
        cache.write_at(&[round; 100], round as u64 * BLOCK).unwrap();
        eventually(|| disk.blocks(round as u64, 1)[..100] == [round; 100]);
        eventually(|| cache.stats().dirty_blocks == 0);
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn reads_go_on_while_writers_wait_for_a_stuck_disk() {
    let (cache, disk) = over_disk(with_least_reserve(quiet(16)), 200);
    disk.hold(Op::Write);
    let (cache_async, data) = (cache.to_async(), filled(1, 100));
    let write = start(cache_async.write_at(&data, 0));
    assert_eq!(cache.stats().dirty_blocks, 16);

    assert_eq!(read(&cache, 100, 100), TestDisk::original_blocks(100, 100));
    disk.release();
    finish(write).unwrap();
    close_and_check(&cache);
    assert_eq!(disk.blocks(0, 100), data);
}

#[test]
fn concurrent_updates_in_place_are_atomic() {
    let (cache, _) = over_disk(quiet(2), 4);
    cache.write_zeroes(0, 4 * BLOCK, Zeroing::default()).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for step in 0..200 {
                    let add_one = |bytes: &mut [u8]| bytes.fill(bytes[0] + 1);
                    cache.update_block(step % 4, add_one).unwrap();
                    let block = cache.read_block(3 - step % 4).unwrap();
                    assert!(block.iter().all(|&byte| byte == block[0]));
                }
            });
        }
    });
    assert_eq!(read(&cache, 0, 4), filled(200, 4));
}

#[test]
fn zeroing_takes_the_right_ends_of_partial_blocks() {
    let (cache, disk) = over_disk(quiet(8), 4);
    cache.write_zeroes(BLOCK - 100, BLOCK + 130, Zeroing::default()).unwrap();
    let mut expected = TestDisk::original_blocks(0, 4);
    expected[BLOCK as usize - 100..2 * BLOCK as usize + 30].fill(0);
    assert_eq!(read(&cache, 0, 4), expected);
    assert_eq!(disk.log(Op::Zero), [(1, 1)]);
}

#[test]
fn older_dirty_data_never_lands_on_a_discarded_range() {
    let (cache, disk) = over_disk(quiet(8), 4);
    let cache = cache.to_async();
    finish(cache.write_at(&filled(1, 1), 0)).unwrap();
    disk.hold(Op::Write);
    let flush = start(cache.flush());
    finish(cache.write_at(&filled(2, 2), 0)).unwrap();

    let discard = start(cache.discard(0, 2 * BLOCK));
    assert_eq!(disk.log(Op::Zero), [], "it must wait for the write in flight");
    disk.release();
    finish(discard).unwrap();
    finish(flush).unwrap();
    close_and_check(cache.blocking());
    assert_eq!(disk.blocks(0, 2), filled(0, 2));
}

#[test]
fn a_read_waits_for_a_zeroing_even_if_its_caller_has_gone() {
    let (cache, disk) = over_disk(quiet(8), 4);
    let cache = cache.to_async();
    disk.hold(Op::Zero);
    drop(start(cache.write_zeroes(0, BLOCK, Zeroing::default())));
    let block = start(cache.read_block(0));
    disk.release();
    assert_eq!(*finish(block).unwrap(), filled(0, 1));
}

#[test]
fn a_zeroing_whose_caller_has_gone_undoes_no_later_write() {
    let (cache, disk) = over_disk(quiet(8), 1);
    let (cache_async, later) = (cache.to_async(), filled(2, 1));
    cache.write_at(&filled(1, 1), 0).unwrap();
    disk.hold(Op::Zero);
    drop(start(cache_async.discard(0, BLOCK)));
    let write = start(cache_async.write_at(&later, 0));
    disk.release();
    finish(write).unwrap();
    assert_eq!(read(&cache, 0, 1), later);
}

#[test]
fn a_zeroing_that_fails_or_is_declined_keeps_dirty_data() {
    let (cache, disk) = over_disk(quiet(8), 4);
    cache.write_at(&filled(1, 3), 0).unwrap();
    let declined = cache.write_zeroes(1, 2 * BLOCK, Zeroing::default().only_if_fast(true));
    assert_eq!(declined.unwrap_err().kind(), std::io::ErrorKind::Unsupported);
    disk.fail(Op::Zero);
    assert!(matches!(cache.discard(0, 2 * BLOCK), Err(Error::Write { .. })));
    close_and_check(&cache);
    assert_eq!(disk.blocks(0, 3), filled(1, 3));
}

#[test]
fn dirty_blocks_over_a_hole_count_as_data() {
    let (cache, _) = over_disk(quiet(8), 100);
    cache.discard(0, 100 * BLOCK).unwrap();
    cache.write_at(&filled(1, 2), 3 * BLOCK).unwrap();
    let from = |block| cache.extent(block * BLOCK, (100 - block) * BLOCK).unwrap();
    let expected = [Extent::hole(3 * BLOCK), Extent::data(2 * BLOCK), Extent::hole(95 * BLOCK)];
    assert_eq!([0, 3, 5].map(from), expected);
}

#[test]
fn writing_a_range_out_cleans_only_that_and_syncs_nothing() {
    let (cache, disk) = over_disk(quiet(8), 8);
    cache.write_at(&filled(1, 4), 0).unwrap();
    cache.write_out(BLOCK, 2 * BLOCK).unwrap();
    assert_eq!(disk.log(Op::Write), [(1, 2)]);
    assert_eq!((cache.stats().dirty_blocks, cache.stats().disk_syncs), (2, 0));
    close_and_check(&cache);
}
