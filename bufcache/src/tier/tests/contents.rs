//! What a tier holds, and what that costs.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use bufcache_blockdev::{BlockDevice, Extent, MemoryDevice};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::rig::*;
use crate::Cache;
use crate::tier::{TierMode, TierOptions};

/// Reads, writes, zeroes and flushes at any offsets within `shadow`, which lies at `base`.
fn exercise(cache: &Cache, base: usize, shadow: &mut [u8], seed: u64) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    for _ in 0..600 {
        let longest = [100, 9000, 300_000][random.random_range(0..3)];
        let start = random.random_range(0..shadow.len());
        let end = shadow.len().min(start + random.random_range(1..longest));
        let (part, offset) = (&mut shadow[start..end], (base + start) as u64);
        match random.random_range(0..10) {
            0 => cache.flush().unwrap(),
            1 => {
                part.fill(0);
                cache.write_zeroes(offset, part.len() as u64, Default::default()).unwrap();
            }
            2..6 => {
                random.fill(part);
                cache.write_at(part, offset).unwrap();
            }
            _ => {
                let mut found = vec![0; part.len()];
                cache.read_at(&mut found, offset).unwrap();
                assert!(found == part, "{} bytes at {offset} are wrong", part.len());
            }
        }
    }
}

#[test]
fn threads_over_a_cache_and_a_small_tier_see_their_own_bytes_and_the_origin_gets_them() {
    let folder = tempfile::tempdir().unwrap();
    let (image, ssd) = (folder.path().join("image"), folder.path().join("ssd"));
    let mut shadow = vec![0; 16 * MIB as usize + 1234];
    std::fs::write(&image, &shadow).unwrap();
    let rounds = TierMode::ALL.iter().zip([4096, 4096, 512]).chain([(&TierMode::Back, 64 << 10)]);
    for ((&mode, block_size), round) in rounds.zip(0..) {
        let tier = TierOptions::new(&ssd).size(8 * MIB).mode(mode);
        let builder = Cache::builder().capacity(MIB).block_size(block_size);
        let cache = builder.ssd(tier).open(&image).unwrap();
        let share = shadow.len().div_ceil(3);
        thread::scope(|scope| {
            for (part, number) in shadow.chunks_mut(share).zip(0..) {
                let cache = &cache;
                scope.spawn(move || {
                    exercise(cache, number * share, part, (round * 3 + number) as u64)
                });
            }
        });
        cache.close().unwrap();
        let stats = cache.stats().ssd.unwrap();
        assert!(stats.hits > 0 && stats.bad_blocks == 0 && stats.dirty_bytes == 0, "{stats:?}");
        assert!(std::fs::read(&image).unwrap() == shadow, "{mode}");
    }
}

#[test]
fn what_was_cached_is_served_without_the_origin_after_a_close_and_after_a_kill() {
    for &mode in TierMode::ALL {
        let (rig, blocks) = (Rig::new(mode, 32, 64), scattered(6000, 16384));
        let tier = rig.open();
        assert_eq!(share_served(&tier, blocks.clone()), 0.0);
        // The thread that writes to the SSD may have been held up.
        let late = super::model::fill(blocks.clone().nth(5800).unwrap() + 1, BLOCK);
        eventually(|| rig.ssd.bytes.to_vec().chunks(BLOCK).any(|block| block == late));
        rig.kill(tier);
        let tier = rig.open();
        let share = share_served(&tier, blocks.clone());
        assert!(share >= 0.95, "{mode}: {share}");
        tier.close().unwrap();
        assert_eq!(share_served(&rig.open(), blocks), 1.0, "{mode}");
    }
}

#[test]
fn a_zipf_load_writes_at_most_one_and_a_half_times_what_is_admitted() {
    const BLOCKS: u32 = 1 << 15;

    let tier = Rig::new(TierMode::Through, 16, 128).open();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut run = |reads| {
        for _ in 0..reads {
            // A rank's probability is its inverse, and the ranks are scattered over the disk.
            let rank = f64::from(BLOCKS).powf(random.random()) as u32;
            let block = rank.wrapping_mul(0x9e37_79b1) % BLOCKS;
            assert_eq!(read(&tier, block), block + 1);
        }
        tier.stats()
    };
    let (warm, end) = (run(60_000), run(120_000));
    let written = (end.written_bytes - warm.written_bytes) as f64;
    let amplification = written / (end.admitted_bytes - warm.admitted_bytes) as f64;
    let hit_ratio = (end.hits - warm.hits) as f64 / 120_000.0;
    println!("write amplification {amplification:.3}, hit ratio {hit_ratio:.3}");
    assert!((1.0..=1.5).contains(&amplification), "{amplification}");
    // FIFO has 0.66 with all of the 16 MiB.
    assert!(hit_ratio > 0.68, "{hit_ratio}");
}

#[test]
fn a_backup_and_a_restore_of_eight_times_its_size_leave_what_the_tier_holds() {
    for &mode in TierMode::ALL {
        let tier = Rig::new(mode, 16, 144).open();
        let hot = scattered(2000, 4096);
        (0..2).for_each(|_| _ = share_served(&tier, hot.clone()));
        let pieces = (4096..36_864).step_by(32).map(|first| first..first + 32);
        pieces.clone().for_each(|blocks| _ = try_read(&tier, blocks).unwrap());
        assert_eq!(share_served(&tier, hot.clone()), 1.0, "{mode}");
        pieces.for_each(|blocks| try_write(&tier, blocks, 7).unwrap());
        let share = share_served(&tier, hot);
        assert!(share > 0.9, "{mode}: {share}");
    }
}

#[test]
fn a_full_tier_takes_in_a_long_run_that_is_read_again() {
    let tier = Rig::new(TierMode::Through, 16, 64).open();
    share_served(&tier, scattered(8000, 8192));
    let shares = [(); 3].map(|()| share_served(&tier, 10_000..11_500));
    assert!(shares[1] < 0.3 && shares[2] > 0.95, "{shares:?}");
}

#[test]
fn the_policy_decides_what_stays() {
    let hit_ratio_of_a_loop = |policy: &str| {
        let mut rig = Rig::new(TierMode::Through, 16, 32);
        rig.options = rig.options.policy(policy.parse().unwrap());
        let tier = rig.open();
        for line in (0..8).flat_map(|_| scattered(180, 256)) {
            try_read(&tier, line * 32..(line + 1) * 32).unwrap();
        }
        tier.stats().hit_ratio()
    };
    let [lru, lirs] = ["lru", "lirs"].map(hit_ratio_of_a_loop);
    assert!(lirs > lru + 0.2, "lru {lru}, lirs {lirs}");
}

#[test]
fn back_mode_merges_rewrites_and_neighbours() {
    let rig = Rig::new(TierMode::Back, 32, 4);
    let tier = rig.open();
    rig.origin.set_away(true);
    for (block, number) in scattered(640, 64).zip(1..) {
        commit(&tier, block, number);
    }
    let before = tier.stats();
    rig.origin.set_away(false);
    eventually(|| tier.drain().is_ok());
    assert!(tier.stats().origin_writes - before.origin_writes <= 2);
    assert_eq!(try_read(&rig.origin, 0..64).unwrap(), try_read(&tier, 0..64).unwrap());
}

#[test]
fn a_dirty_block_is_data_where_the_origin_has_a_hole() {
    let folder = tempfile::tempdir().unwrap();
    let image = folder.path().join("image");
    std::fs::File::create(&image).unwrap().set_len(MIB).unwrap();
    let origin = bufcache_blockdev::OpenOptions::new().open(&image).unwrap();
    let ssd = Arc::new(MemoryDevice::new(8 * MIB));
    let tier = TierOptions::new("/ssd").mode(TierMode::Back).build(ssd, origin).unwrap();
    try_write(&tier, 8..10, 1).unwrap();
    assert_eq!(tier.extent(0, MIB).unwrap(), Extent::hole(8 * 4096));
    assert_eq!(tier.extent(8 * 4096 + 1, MIB / 2).unwrap(), Extent::data(2 * 4096 - 1));
}

#[test]
fn a_journal_that_is_written_in_parts_of_blocks_seldom_waits_for_the_origin() {
    let rig = Rig::new(TierMode::Back, 32, 16);
    let cache = Cache::builder().capacity(MIB).build(rig.open()).unwrap();
    for commit in 0..400 {
        cache.write_at(&[7; 5120], MIB + commit * 5120).unwrap();
        cache.flush().unwrap();
    }
    let (asked, fetched) = (cache.stats().disk_reads, rig.origin.reads.load(SeqCst));
    assert!(asked >= 300 && fetched < asked / 10, "{fetched} of {asked}");
}
