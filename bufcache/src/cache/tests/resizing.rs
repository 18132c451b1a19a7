//! Files that are made, grown and truncated while they are cached.

use std::fs;

use bufcache_blockdev::{Direct, IoEngine};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::*;
use crate::{DiskOptions, Error};

#[test]
fn a_file_follows_any_writes_and_sizes_with_each_engine() {
    let engines = [IoEngine::Auto, IoEngine::Sync, IoEngine::Mmap];
    for_each_seed(6, |seed| {
        let (folder, mut random) = (tempfile::tempdir().unwrap(), Random::seed_from_u64(seed));
        let path = folder.path().join("file");
        let builder =
            Cache::builder().capacity(16 * BLOCK).disk_options(DiskOptions::new().create(0));
        let builder = builder.io(engines[seed as usize % 3]);
        let builder = builder.direct(if seed < 3 { Direct::Auto } else { Direct::Off });
        let (cache, mut model) = (builder.clone().open(&path).unwrap(), Vec::new());
        for step in 1..=200 {
            let unit = if random.random() { 1 } else { BLOCK as usize };
            let [start, end] = [0; 2].map(|_| random.random_range(0..200_000) / unit * unit);
            if random.random_ratio(1, 3) {
                cache.set_size(end as u64).unwrap();
                model.resize(end, 0);
            } else if let Some(part) = model.get_mut(start.min(end)..start.max(end)) {
                part.fill(step);
                cache.write_at(part, start.min(end) as u64).unwrap();
            }
            let mut bytes = vec![0xee; cache.size() as usize];
            cache.read_at(&mut bytes, 0).unwrap();
            assert!(bytes == model, "step {step}");
        }
        close_and_check(&cache);
        assert!(fs::read(&path).unwrap() == model);
        assert_eq!(builder.open(&path).unwrap().size(), model.len() as u64);
    });
}

#[test]
fn a_new_size_is_synced_by_the_next_flush_and_waits_for_no_guard_below_it() {
    let (cache, disk) = over_disk(quiet(8), 8);
    cache.flush().unwrap();
    let guard = cache.write_block(3).unwrap();
    cache.set_size(4 * BLOCK).unwrap();
    cache.set_size(6 * BLOCK).unwrap();
    drop(guard);
    cache.flush().unwrap();
    assert_eq!((disk.log(Op::Sync).len(), read(&cache, 4, 2)), (2, filled(0, 2)));
}

#[test]
fn a_resize_that_is_refused_changes_nothing() {
    let (cache, disk) = over_disk(quiet(8), 8);
    cache.write_at(&filled(5, 1), 7 * BLOCK).unwrap();
    disk.fail(Op::Zero);
    assert!(matches!(cache.set_size(BLOCK), Err(Error::Resize(_))));
    assert!(matches!(cache.set_size(u64::MAX), Err(Error::Setting(_))));
    assert_eq!((cache.size(), read(&cache, 7, 1)), (8 * BLOCK, filled(5, 1)));
    let (read_only, _) = over_disk(quiet(8).read_only(true), 8);
    assert!(matches!(read_only.set_size(BLOCK), Err(Error::ReadOnly)));
}

#[test]
fn a_file_that_has_grown_is_picked_up_and_one_that_has_shrunk_is_an_error() {
    let image = tempfile::NamedTempFile::new().unwrap();
    fs::write(&image, [1; 5000]).unwrap();
    let cache = Cache::builder().open(&image).unwrap();
    cache.write_at(&[2], 4999).unwrap();
    let mut file = fs::File::options().append(true).open(&image).unwrap();
    std::io::Write::write_all(&mut file, &[3; 1 << 20]).unwrap();

    assert_eq!(cache.refresh_size().unwrap(), 5000 + (1 << 20));
    let mut bytes = vec![0; 2 + (1 << 20)];
    cache.read_at(&mut bytes, 4998).unwrap();
    assert!(bytes[..2] == [1, 2] && bytes[2..] == [3; 1 << 20]);
    assert_eq!(cache.stats().resident_blocks, 257, "the pool has made frames for it");

    file.set_len(100).unwrap();
    assert!(cache.refresh_size().unwrap_err().to_string().contains("shrunk"));
    assert_eq!(cache.size(), 5000 + (1 << 20));
}
