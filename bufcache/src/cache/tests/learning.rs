use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::blockdev::MemoryDevice;
use crate::sim::{Event, Options, Simulator};
use crate::{Pool, Prefetch, Stats};

const DISK_BLOCKS: u64 = 1 << 18;

fn learning(blocks: u64) -> Builder {
    quiet(blocks).readahead(2 << 20).prefetch(Prefetch::Learned)
}

fn open(builder: Builder) -> Cache {
    builder.build(MemoryDevice::new(DISK_BLOCKS * BLOCK)).unwrap()
}

/// Different blocks, of which no two are neighbours.
fn scattered(seed: u64, count: u64) -> Vec<u64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let pitch = DISK_BLOCKS / count;
    let mut order: Vec<_> =
        (0..count).map(|step| step * pitch + random.random_range(0..pitch - 1)).collect();
    order.shuffle(&mut random);
    order
}

/// Reads `blocks`, and returns the misses and the prefetched blocks that this added.
fn pass(cache: &Cache, blocks: &[u64]) -> (u64, u64) {
    let before = cache.stats();
    blocks.iter().for_each(|&block| drop(cache.read_block(block).unwrap()));
    let Stats { misses, readahead_blocks, .. } = cache.stats();
    (misses - before.misses, readahead_blocks - before.readahead_blocks)
}

#[test]
fn a_repeated_order_is_fetched_from_its_second_pass_under_any_policy() {
    let order = scattered(1, 2000);
    for policy in ["lru", "auto", "lirs"] {
        let cache = open(learning(500).policy(policy.parse().unwrap()));
        assert_eq!(pass(&cache, &order), (2000, 0));
        for _ in 0..3 {
            let (misses, _) = pass(&cache, &order);
            assert!(misses < 40, "{policy} missed {misses}");
        }
        assert!(cache.stats().readahead_wasted < 40);
        close_and_check(&cache);
    }
}

#[test]
fn only_the_learned_mode_learns_and_it_is_the_default() {
    let order = scattered(2, 400);
    let learns = |builder: Builder| {
        let cache = open(builder.capacity(100 * BLOCK).policy("lru".parse().unwrap()));
        pass(&cache, &order.repeat(2)).1 > 0
    };
    assert!(learns(Cache::builder()));
    assert!(!learns(Cache::builder().prefetch(Prefetch::Sequential)));
    assert!(!learns(Cache::builder().prefetch(Prefetch::Learned).readahead(0)));
    let off = open(Cache::builder().prefetch(Prefetch::Off));
    assert_eq!(pass(&off, &Vec::from_iter(0..100)), (100, 0));
}

#[test]
fn sixteen_reads_stay_ahead_of_a_reader_that_never_misses() {
    let (cache, order) = (open(learning(100)), scattered(3, 1000));
    pass(&cache, &order);
    pass(&cache, &order[..200]);
    for block in &order[200..300] {
        assert_eq!(pass(&cache, &[*block]), (0, 1));
        let stats = cache.stats();
        assert_eq!(stats.readahead_blocks - stats.readahead_used, 16);
    }
}

#[test]
fn an_order_is_followed_through_noise_and_slight_disorder() {
    let (cache, order) = (open(learning(100)), scattered(4, 2000));
    pass(&cache, &order);
    let noise = scattered(5, 1000);
    let pairs = order.chunks(2).zip(noise);
    let stirred: Vec<_> = pairs.flat_map(|(pair, noise)| [pair[1], pair[0], noise]).collect();
    let (misses, _) = pass(&cache, &stirred);
    assert!(misses < 1000 + 200, "{misses}");
}

#[test]
fn interleaved_strides_are_followed_forwards_and_backwards() {
    let steps = (0..1000).flat_map(|step| [37 * step, 200_000 - 101 * step, 250_000 - step]);
    let (misses, fetched) = pass(&open(learning(64)), &steps.collect::<Vec<_>>());
    assert!(misses < 100 && fetched < 3100, "{misses}, {fetched}");
}

#[test]
fn it_backs_off_when_the_order_changes_and_returns_when_one_repeats() {
    let (cache, mut order) = (open(learning(100)), scattered(6, 10_000));
    pass(&cache, &order.repeat(2));
    let mut random = Xoshiro256PlusPlus::seed_from_u64(7);
    let shuffled = |_| {
        order.shuffle(&mut random);
        pass(&cache, &order).1
    };
    let fetched: Vec<_> = (0..2).map(shuffled).collect();
    assert!(fetched[0] < 500 && fetched[1] < 50, "{fetched:?}");
    assert!(pass(&cache, &order).0 < 100);
}

#[test]
fn a_busy_disk_gets_no_guesses() {
    let (cache, disk) = over_disk(learning(64), 400);
    let order = Vec::from_iter((1..=100).map(|step| step * step * step % 101 * 3));
    pass(&cache, &order);
    cache.drop_clean();
    pass(&cache, &order[..50]);

    disk.hold(Op::Read);
    let cache = cache.to_async();
    let others = (0..32).map(|step| start(cache.read_block(order[step] + 1)));
    let (others, before) = (others.collect::<Vec<_>>(), cache.stats().readahead_blocks);
    finish(cache.read_block(order[50])).unwrap();
    let while_busy = cache.stats().readahead_blocks;
    disk.release();
    others.into_iter().for_each(|read| drop(finish(read).unwrap()));
    assert_eq!(while_busy, before);
    finish(cache.read_block(order[51])).unwrap();
    assert!(cache.stats().readahead_blocks > before);
}

#[test]
fn an_expected_order_is_fetched_the_first_time() {
    let (cache, order) = (open(learning(100)), scattered(8, 1000));
    let mut reads: Vec<_> = order.iter().map(|&block| block..block + 1).collect();
    reads.extend([7..7, DISK_BLOCKS - 1..DISK_BLOCKS + 1, u64::MAX - 1..u64::MAX]);
    cache.expect_reads(&reads);
    assert!(pass(&cache, &order).0 < 20);
    close_and_check(&cache);
}

#[test]
fn the_disks_of_a_pool_each_have_their_own_order_followed() {
    let pool =
        Pool::builder().capacity(200 * BLOCK).policy("lru".parse().unwrap()).build().unwrap();
    let attach =
        |seed| (pool.attach(MemoryDevice::new(DISK_BLOCKS * BLOCK)).unwrap(), scattered(seed, 600));
    let disks: Vec<_> = (0..3).map(attach).collect();
    for step in 0..600 {
        disks.iter().for_each(|(cache, order)| _ = pass(cache, &order[step..=step]));
    }
    for (cache, order) in &disks {
        let (misses, fetched) = pass(cache, order);
        assert!(misses < 20 && fetched <= 600, "{misses}, {fetched}");
    }
}

#[test]
fn the_simulator_prefetches_exactly_what_a_live_cache_does() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(9);
    let (order, mut blocks) = (scattered(10, 1500), Vec::new());
    for _ in 0..150 {
        let (first, length) = (random.random_range(0..1400), random.random_range(1..100));
        match random.random_range(0..3) {
            0 => blocks.extend(&order[first..first + length]),
            1 => blocks.extend((0..length).map(|step| (first * 100 + step) as u64)),
            _ => blocks.extend((0..length).map(|step| (first * 100 + step * 50) as u64)),
        }
    }
    for &prefetch in Prefetch::ALL {
        let cache = open(learning(300).shards(1).prefetch(prefetch));
        let (misses, fetched) = pass(&cache, &blocks);
        let options = Options { prefetch, disk_end: DISK_BLOCKS, ..Options::default() };
        let simulator = Simulator::new(&"lru".parse().unwrap(), 300).unwrap();
        let mut simulator = simulator.options(&options).unwrap();
        simulator.feed(&blocks.iter().copied().map(Event::read).collect::<Vec<_>>());
        let report = simulator.report();
        assert_eq!((report.waiting_reads, report.disk_reads), (misses, misses + fetched));
    }
}

/// `count` blocks of each of 200 areas of 64 blocks. An area's come together, in any order.
fn folders(count: usize) -> Vec<u64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(7);
    let of_area = |block: u64| {
        let mut blocks: Vec<_> = (0..64).map(|place| block / 64 * 64 + place).collect();
        blocks.shuffle(&mut random);
        blocks.into_iter().take(count)
    };
    scattered(8, 200).into_iter().flat_map(of_area).collect()
}

#[test]
fn areas_are_fetched_whole_while_most_of_each_is_read() {
    let cache = open(learning(500));
    let (misses, _) = pass(&cache, &folders(56));
    assert!(misses < 200 * 56 / 10, "{misses}");
    close_and_check(&cache);

    let cache = open(learning(500));
    assert!(pass(&cache, &folders(8)).1 < 50);
    let (_, fetched) = pass(&cache, &scattered(9, 2000));
    assert_eq!(fetched, 0);
}
