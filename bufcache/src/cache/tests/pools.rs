//! Several disks in one pool.

use bufcache_blockdev::MemoryDevice;

use super::*;
use crate::cache::rig::checked::live_policies;
use crate::{DiskOptions, Error, Pool, PoolBuilder, WriteMode};

fn lru(blocks: u64) -> PoolBuilder {
    Pool::builder().capacity(blocks * BLOCK).policy("lru".parse().unwrap()).readahead(0)
}

fn join(pool: &Pool, blocks: u64, options: DiskOptions) -> (Cache, Arc<TestDisk>) {
    let disk = TestDisk::new(blocks * BLOCK);
    (pool.attach_with(Arc::clone(&disk), options).unwrap(), disk)
}

fn blank(pool: &Pool, options: DiskOptions) -> Cache {
    pool.attach_with(MemoryDevice::new(1 << 30), options).unwrap()
}

fn touch(cache: &Cache, blocks: impl IntoIterator<Item = u64>) {
    blocks.into_iter().for_each(|block| drop(cache.read_block(block).unwrap()));
}

#[test]
fn each_disk_has_its_own_bytes_flush_mode_and_counters() {
    let pool = lru(64).dirty_age(Duration::MAX).build().unwrap();
    let (a, disk_a) = join(&pool, 8, DiskOptions::new());
    let (b, disk_b) = join(&pool, 8, DiskOptions::new());
    let (c, disk_c) = join(&pool, 8, DiskOptions::new().write_mode(WriteMode::Through));
    for (cache, byte) in [(&a, 1), (&b, 2), (&c, 3)] {
        cache.write_at(&filled(byte, 1), 0).unwrap();
    }
    b.flush().unwrap();

    assert_eq!([&a, &b, &c].map(|cache| read(cache, 0, 1)[0]), [1, 2, 3]);
    assert_eq!([&disk_a, &disk_b, &disk_c].map(|disk| disk.log(Op::Write).len()), [0, 1, 1]);
    assert_eq!([&a, &b, &c].map(|cache| cache.stats().disk_syncs), [0, 1, 0]);
    assert_eq!((a.stats().hits, a.stats().dirty_blocks, a.hot_blocks()), (1, 1, vec![0]));
    let total = pool.stats();
    assert_eq!((total.hits, total.resident_blocks, total.dirty_blocks), (3, 3, 1));

    disk_b.fail(Op::Sync);
    b.write_at(&[9], 0).unwrap();
    assert!(matches!(b.flush(), Err(Error::Sync(_))));
    close_and_check(&a);
}

#[test]
fn two_disks_that_take_turns_read_a_quarter_of_what_two_caches_do() {
    const BLOCKS: u64 = 1000;
    let reads = |caches: [Cache; 2]| {
        for cache in caches.iter().cycle().take(4) {
            (0..20).for_each(|_| touch(cache, 0..BLOCKS * 9 / 10));
        }
        caches.iter().map(|cache| cache.stats().disk_read_bytes).sum::<u64>()
    };
    let pool = Pool::builder().capacity(BLOCKS * BLOCK).build().unwrap();
    let pooled = reads([(); 2].map(|()| blank(&pool, DiskOptions::new())));
    let half = || Cache::builder().capacity(BLOCKS / 2 * BLOCK).build(MemoryDevice::new(1 << 30));
    let split = reads([(); 2].map(|()| half().unwrap()));
    println!("{pooled} against {split}");
    assert!(4 * pooled <= split, "{pooled} against {split}");
}

#[test]
fn every_policy_keeps_to_reserved_shares_and_ceilings() {
    for (policy, shards) in live_policies().iter().zip([1, 2].into_iter().cycle()) {
        let pool = lru(256).policy(policy.clone()).shards(shards).build().unwrap();
        let kept = blank(&pool, DiskOptions::new().reserved(64 * BLOCK));
        let capped = blank(&pool, DiskOptions::new().ceiling(32 * BLOCK));
        let greedy = blank(&pool, DiskOptions::new());
        let resident = |cache: &Cache| cache.stats().resident_blocks;

        (0..2).for_each(|_| touch(&capped, 0..128));
        assert_eq!(resident(&capped), 32, "{policy}");
        touch(&greedy, 0..512);
        assert_eq!(pool.stats().resident_blocks, 256, "{policy} left a reserved share unused");
        touch(&kept, 0..64);
        (0..512).for_each(|block| touch(&greedy, [block; 2]));
        pool.set_policy("arc".parse().unwrap()).unwrap();
        pool.resize(128 * BLOCK).unwrap();
        touch(&capped, 0..128);
        assert_eq!(kept.hot_blocks(), Vec::from_iter(0..64), "{policy}");
        assert!(resident(&capped) <= 32, "{policy}");
        close_and_check(&capped);
    }
}

#[test]
fn under_its_ceiling_a_disk_has_the_hits_of_a_cache_of_that_size() {
    let (policy, blocks) = ("lirs".parse::<crate::policy::PolicySpec>().unwrap(), 50);
    let pool = lru(1000).policy(policy.clone()).shards(1).build().unwrap();
    let capped = blank(&pool, DiskOptions::new().ceiling(blocks * BLOCK));
    let alone = quiet(blocks).policy(policy).shards(1).build(MemoryDevice::new(1 << 30)).unwrap();
    for cache in [&capped, &alone] {
        touch(cache, (0..3000).map(|time| time * time % 83 + time % 70));
    }
    assert!(alone.stats().hits > 500);
    assert_eq!(capped.stats().hits, alone.stats().hits);
}

#[test]
fn shares_that_cannot_be_kept_are_refused() {
    let pool = lru(100).build().unwrap();
    let attach = |options| pool.attach_with(MemoryDevice::new(1 << 20), options);
    let refusal = |options| attach(options).unwrap_err().to_string();
    let first = attach(DiskOptions::new().reserved(60 * BLOCK)).unwrap();

    assert!(refusal(DiskOptions::new().reserved(31 * BLOCK)).contains("90% of the cache"));
    assert!(refusal(DiskOptions::new().reserved(9 * BLOCK).ceiling(BLOCK)).contains("ceiling"));
    assert!(refusal(DiskOptions::new().ceiling(0)).contains("ceiling"));
    assert!(pool.resize(50 * BLOCK).unwrap_err().to_string().contains("reserve"));
    first.close().unwrap();
    attach(DiskOptions::new().reserved(90 * BLOCK).ceiling(u64::MAX)).unwrap();
}

#[test]
fn a_disk_that_leaves_gives_its_room_back_and_its_successor_sees_none_of_its_bytes() {
    let pool = lru(64).build().unwrap();
    let (staying, _) = join(&pool, 8, DiskOptions::new());
    let mut pins = Vec::new();
    for round in 0..20 {
        let cache = blank(&pool, DiskOptions::new());
        assert_eq!((read(&cache, 0, 4), cache.stats().misses), (filled(0, 4), 4));
        cache.write_at(&filled(round + 1, 4), 0).unwrap();
        if round % 5 == 0 {
            pins.push((round, cache.read_block_owned(2).unwrap()));
        }
    }
    assert_eq!((pool.stats().resident_blocks, pool.stats().misses), (0, 80));
    assert!(pins.drain(..).all(|(round, pin)| *pin == filled(round + 1, 1)));
    close_and_check(&staying);
}

#[test]
fn a_disk_that_is_dropped_with_changes_it_cannot_write_frees_their_frames() {
    let pool = lru(64).build().unwrap();
    let (staying, _) = join(&pool, 8, DiskOptions::new());
    let (failing, disk) = join(&pool, 8, DiskOptions::new());
    disk.fail(Op::Write);
    failing.write_at(&filled(1, 4), 0).unwrap();
    drop(failing);
    assert_eq!((pool.stats().resident_blocks, pool.stats().dirty_blocks), (0, 0));
    close_and_check(&staying);
}

#[test]
fn hung_disks_leave_frames_and_dirty_budget_for_the_others() {
    const BLOCKS: u64 = 600;
    let pool = lru(BLOCKS).readahead(64 * BLOCK).build().unwrap();
    let healthy = blank(&pool, DiskOptions::new());
    let hung = [(); 2].map(|()| join(&pool, 2 * BLOCKS, DiskOptions::new()));
    let caches = hung.each_ref().map(|(cache, disk)| {
        Op::ALL.into_iter().for_each(|op| disk.hold(op));
        cache.to_async()
    });
    let data = filled(1, BLOCKS);
    let writes = caches.each_ref().map(|cache| start(cache.write_at(&data, 0)));
    let all = caches.iter().flat_map(|cache| (BLOCKS..2 * BLOCKS).map(|at| cache.read_block(at)));
    let reads: Vec<_> = all.map(start).collect();
    assert!(pool.stats().dirty_blocks < BLOCKS * 2 / 3);

    for _ in 0..3 {
        healthy.write_at(&filled(2, 2 * BLOCKS), 0).unwrap();
        healthy.flush().unwrap();
    }
    touch(&healthy, 0..BLOCKS / 4);
    let before = healthy.stats().misses;
    touch(&healthy, 0..BLOCKS / 4);
    assert_eq!(healthy.stats().misses, before);
    pool.resize(BLOCKS * 9 / 10 * BLOCK).unwrap();

    hung.iter().for_each(|(_, disk)| disk.release());
    writes.into_iter().for_each(|write| finish(write).unwrap());
    reads.into_iter().for_each(|read| drop(finish(read).unwrap()));
    hung.iter().for_each(|(cache, _)| cache.close().unwrap());
    assert!(hung.iter().all(|(_, disk)| disk.blocks(0, BLOCKS) == data));
    close_and_check(&healthy);
}

#[test]
fn a_hung_disk_leaves_some_of_what_nobody_has_reserved_even_if_it_came_first() {
    let pool = lru(1000).build().unwrap();
    let owner = blank(&pool, DiskOptions::new().reserved(900 * BLOCK));
    let (hung, disk) = join(&pool, 1000, DiskOptions::new());
    disk.hold(Op::Write);
    let (waiting, data) = (hung.to_async(), filled(1, 1000));
    let write = start(waiting.write_at(&data, 0));
    touch(&owner, 0..900);
    let other = blank(&pool, DiskOptions::new());
    touch(&other, 0..50);
    assert_eq!([&owner, &other].map(|cache| cache.stats().resident_blocks), [900, 50]);
    disk.release();
    finish(write).unwrap();
}

#[test]
fn disks_come_and_go_while_others_work() {
    let pool = lru(128).shards(2).readahead(8 * BLOCK).build().unwrap();
    let work = |cache: &Cache, byte| {
        cache.write_at(&filled(byte, 100), 0).unwrap();
        assert!(read(cache, 0, 100) == filled(byte, 100));
    };
    let staying = blank(&pool, DiskOptions::new());
    std::thread::scope(|scope| {
        scope.spawn(|| (0..60).for_each(|byte| work(&staying, byte)));
        for options in [DiskOptions::new().ceiling(16 * BLOCK), DiskOptions::new().reserved(BLOCK)]
        {
            let pool = &pool;
            scope.spawn(move || (1..30).for_each(|byte| work(&blank(pool, options.clone()), byte)));
        }
    });
    close_and_check(&staying);
}
