use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::Stats;
use crate::blockdev::MemoryDevice;

fn run(builder: Builder, blocks: impl IntoIterator<Item = u64>) -> Stats {
    let cache = builder.build(MemoryDevice::new(1 << 30)).unwrap();
    blocks.into_iter().for_each(|block| drop(cache.read_block(block).unwrap()));
    close_and_check(&cache);
    cache.stats()
}

fn eager(blocks: u64) -> Builder {
    quiet(blocks).readahead(2 << 20)
}

#[test]
fn interleaved_streams_are_each_followed_in_long_reads() {
    let stats = run(eager(64), (0..4000).flat_map(|step| (0..6).map(move |s| s * 10_000 + step)));
    assert!(stats.hit_ratio() > 0.99, "{stats:?}");
    assert!(stats.disk_reads < 24_000 / 40, "{stats:?}");
    assert_eq!(stats.readahead_wasted, 0);
}

#[test]
fn a_stream_is_followed_through_noise_and_slight_disorder() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let stream = (0..4000).map(|step| if step < 8 { step } else { step ^ 1 });
    let stats = run(eager(64), stream.flat_map(|b| [b, random.random_range(10_000..250_000)]));
    assert!(stats.readahead_used > 3950, "{stats:?}");
}

#[test]
fn random_reads_start_none() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    let stats = run(eager(64), (0..10_000).map(|_| random.random_range(0..100_000)));
    assert!(stats.readahead_blocks < 100, "{stats:?}");
}

#[test]
fn it_backs_off_on_short_runs_and_returns_for_a_long_one() {
    let short_runs = (0..2000).flat_map(|run| run * 100..run * 100 + 8);
    let sequential = || eager(64).prefetch(crate::Prefetch::Sequential);
    let stats = run(sequential(), short_runs.clone());
    assert!(stats.readahead_wasted < 16_000 / 10, "{stats:?}");

    let then_long = run(sequential(), short_runs.chain(220_000..240_000));
    assert!(then_long.readahead_used - stats.readahead_used > 19_000, "{then_long:?}");
}

#[test]
fn it_changes_none_of_the_policys_decisions() {
    let three_loops = || (0..3).flat_map(|_| 0..3000);
    let lirs = |builder: Builder| builder.policy("lirs".parse().unwrap());
    let (with, without) =
        (run(lirs(eager(2000)), three_loops()), run(lirs(quiet(2000)), three_loops()));
    assert!(with.readahead_used > 4000);
    assert_eq!(with.hits - with.readahead_used, without.hits);
}

#[test]
fn its_failure_is_not_the_readers() {
    let (cache, disk) = over_disk(eager(64), 100);
    disk.fail_block(Op::Read, 50);
    for block in 0..50 {
        assert_eq!(read(&cache, block, 1), TestDisk::original_blocks(block, 1));
    }
    assert!(cache.read_block(50).is_err());
    close_and_check(&cache);
}

#[test]
fn a_loop_that_does_not_fit_saves_nothing_however_often_it_hits() {
    let after_five_passes = |blocks| {
        let (cache, _) = over_disk(quiet(256).readahead(64 * BLOCK).monitored(true), blocks);
        (0..5 * blocks).for_each(|step| drop(read(&cache, step % blocks, 1)));
        cache.stats()
    };
    let (large, small) = (after_five_passes(2048), after_five_passes(128));
    assert!(large.hit_ratio() > 0.99 && large.hits == large.readahead_used);
    assert_eq!((large.saved_ratio(), small.saved_ratio()), (Some(0.0), Some(0.8)));
    assert_eq!(large.waiting_reads, large.misses);
}

#[test]
fn a_read_waits_once_and_also_for_read_ahead_that_has_not_arrived() {
    let (cache, disk) = over_disk(quiet(64).readahead(16 * BLOCK).monitored(true), 64);
    cache.prefetch(40 * BLOCK, BLOCK).unwrap();
    assert_eq!(cache.stats().waited_ratio(), None);
    read(&cache, 40, 1);
    read(&cache, 0, 3);
    assert_eq!(cache.stats().waited_ratio(), Some(0.5));

    disk.hold(Op::Read);
    let cache = cache.to_async();
    let reads = [start(cache.read_block(3)), start(cache.read_block(4))];
    disk.release();
    reads.into_iter().for_each(|read| drop(finish(read).unwrap()));
    let stats = cache.stats();
    assert_eq!((stats.waiting_reads, stats.readahead_used), (3, 1));
}
