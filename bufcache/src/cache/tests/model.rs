//! Seeded random requests from several threads, checked against a plain byte array.

use bufcache_blockdev::{BlockDevice, IoEngine, Submission, Zeroing};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::*;
use crate::cache::rig::checked::live_policies;
use crate::{IoOptions, WriteMode};

/// A tiny cache with random settings, and an odd size for its device.
fn random_cache(random: &mut Random) -> (Builder, u64) {
    let block_size = *[512, 512, 4096, 4096, 32768].choose(random).unwrap();
    let frames = *[1, 2, 3, 7, 40, 200].choose(random).unwrap();

    let mut builder = Cache::builder()
        .block_size(block_size)
        .capacity(frames * block_size as u64)
        .policy(live_policies().choose(random).unwrap().clone())
        .write_mode(
            *[WriteMode::Back, WriteMode::Back, WriteMode::Through, WriteMode::Around]
                .choose(random)
                .unwrap(),
        )
        .readahead(random.random_range(0..4) * 4 * block_size as u64)
        .dirty_age(Duration::from_millis(random.random_range(0..50)));
    if random.random() {
        builder = builder.shards(random.random_range(1..=frames.min(5)) as usize);
    }
    if random.random() {
        builder = with_least_reserve(builder);
    }
    (builder, random.random_range(8..120 * block_size as u64))
}

/// One thread's share of the device. Shares meet in the middle of blocks.
struct Share<'a> {
    cache: &'a Cache,
    start: u64,
    model: &'a mut [u8],
    /// What a power cut would leave, where the test can tell.
    disk: Option<&'a TestDisk>,
    random: Random,
    position: usize,
}

impl Share<'_> {
    fn pick(&mut self) -> std::ops::Range<usize> {
        let (block, size) = (self.cache.block_size(), self.model.len());
        let longest = *[3, block, block, 3 * block, 40 * block].choose(&mut self.random).unwrap();
        let start = match self.random.random_range(0..3) {
            0 => self.position % size,
            1 => self.random.random_range(0..size),
            _ => (self.random.random_range(0..size) / block * block)
                .saturating_sub(self.start as usize % block),
        };
        self.position = (start + self.random.random_range(longest / 2..=longest)).min(size);
        start..self.position
    }

    fn step(&mut self) {
        let range = self.pick();
        let (cache, offset, length) =
            (self.cache, self.start + range.start as u64, range.len() as u64);
        let model = &mut self.model[range];
        let mut is_durable = false;
        match self.random.random_range(0..43) {
            0..14 => {
                let mut bytes = vec![0; model.len()];
                cache.read_at(&mut bytes, offset).unwrap();
                assert!(bytes == model, "{length} bytes at {offset} differ");
            }
            14..29 => {
                self.random.fill(model);
                is_durable = self.random.random_ratio(1, 10);
                cache.write_with(model, offset, IoOptions::new().fua(is_durable)).unwrap();
            }
            29..32 => {
                let (number, place) =
                    (offset / cache.block_size() as u64, offset as usize % cache.block_size());
                assert_eq!(cache.read_block(number).unwrap()[place], model[0]);
                model[0] ^= 0x55;
                cache.update_block(number, |bytes| bytes[place] ^= 0x55).unwrap();
            }
            32..34 => {
                model.fill(0);
                cache.write_zeroes(offset, length, Zeroing::default()).unwrap();
            }
            34..36 => {
                model.fill(0);
                cache.discard(offset, length).unwrap();
            }
            36..38 => {
                let _dropped_midway =
                    poll(&mut Box::pin(cache.to_async().prefetch(offset, length)));
                let _dropped_midway = poll(&mut Box::pin(cache.to_async().flush()));
            }
            38 => {
                cache.resize(self.random.random_range(5..100) * cache.block_size() as u64).unwrap()
            }
            39 => {
                cache.set_policy(live_policies().choose(&mut self.random).unwrap().clone()).unwrap()
            }
            40 => match self.random.random_range(0..3) {
                0 => cache.set_write_mode(*WriteMode::ALL.choose(&mut self.random).unwrap()),
                1 => cache.drop_clean(),
                _ => assert!(cache.preload(&[offset / cache.block_size() as u64]).unwrap() <= 1),
            },
            _ => {
                cache.flush().unwrap();
                is_durable = true;
            }
        }
        if let Some(disk) = self.disk.filter(|_| is_durable) {
            assert!(
                disk.durable()[offset as usize..].starts_with(model),
                "{offset} is not durable"
            );
        }
    }
}

fn exercise(cache: &Cache, model: &mut [u8], disk: Option<&TestDisk>, random: &mut Random) {
    let share = model.len().div_ceil(random.random_range(1..=4));
    std::thread::scope(|scope| {
        for (number, model) in model.chunks_mut(share).enumerate() {
            let (start, random) = ((number * share) as u64, Random::from_rng(random));
            let mut share = Share { cache, start, model, disk, random, position: 0 };
            scope.spawn(move || (0..200).for_each(|_| share.step()));
        }
    });
    close_and_check(cache);
}

/// Makes the cache reach the disk through worker threads, which reorder its requests.
struct Slow(Arc<TestDisk>);

impl BlockDevice for Slow {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read_at(&self, buffers: &mut [std::io::IoSliceMut<'_>], offset: u64) -> std::io::Result<()> {
        self.0.read_at(buffers, offset)
    }

    fn write_at(&self, buffers: &[std::io::IoSlice<'_>], offset: u64) -> std::io::Result<()> {
        self.0.write_at(buffers, offset)
    }

    fn flush(&self) -> std::io::Result<()> {
        self.0.flush()
    }

    fn discard(&self, offset: u64, length: u64) -> std::io::Result<()> {
        self.0.discard(offset, length)
    }

    fn submission(&self) -> Submission {
        Submission::Blocking
    }
}

#[test]
fn any_cache_behaves_like_a_byte_array_and_keeps_what_was_flushed() {
    for_each_seed(120, |seed| {
        let random = &mut Random::seed_from_u64(seed);
        let (builder, size) = random_cache(random);
        let (disk, mut model) = (TestDisk::new(size), TestDisk::original(0..size));
        let device = Arc::clone(&disk);
        let cache =
            if random.random() { builder.build(device) } else { builder.build(Slow(device)) };
        exercise(&cache.unwrap(), &mut model, Some(&disk), random);
        assert!(*disk.durable() == model);
    });
}

#[test]
fn so_does_one_over_a_real_file_with_each_engine() {
    for_each_seed(15, |seed| {
        let random = &mut Random::seed_from_u64(seed);
        let (builder, size) = random_cache(random);
        let mut model = TestDisk::original(0..size);
        let image = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&image, &model).unwrap();
        let engine = *[IoEngine::Auto, IoEngine::Sync, IoEngine::Mmap].choose(random).unwrap();
        exercise(&builder.io(engine).open(&image).unwrap(), &mut model, None, random);
        assert!(std::fs::read(&image).unwrap() == model);
    });
}

/// io_uring holds such reads back for a task that here never comes again.
#[test]
fn reads_that_are_abandoned_on_a_real_file_hold_up_neither_others_nor_a_close() {
    let image = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&image, TestDisk::original_blocks(0, 20)).unwrap();
    let cache = quiet(32).open(&image).unwrap().to_async();
    for block in 0..19 {
        drop(poll(&mut Box::pin(cache.read_block(block))));
        assert_eq!(*finish(cache.read_block(block)).unwrap(), TestDisk::original_blocks(block, 1));
    }
    drop(poll(&mut Box::pin(cache.read_block(19))));
    close_and_check(cache.blocking());
}

/// Threads that write the same blocks: each read must show one whole write, and no older one than
/// had finished before it began.
#[test]
fn a_contended_block_is_never_torn_or_stale() {
    use std::sync::atomic::{AtomicU8, Ordering::SeqCst};

    for_each_seed(10, |seed| {
        let random = &mut Random::seed_from_u64(seed);
        let (builder, _) = random_cache(random);
        let cache = builder.build(Slow(TestDisk::new(6 << 15))).unwrap();
        let size = cache.block_size();
        cache.discard(0, cache.size()).unwrap();
        let finished: [AtomicU8; 6] = Default::default();
        std::thread::scope(|scope| {
            for own in [0..3, 3..6] {
                let (cache, finished) = (&cache, &finished);
                scope.spawn(move || {
                    for (version, block) in (1..=255).flat_map(|v| own.clone().map(move |b| (v, b)))
                    {
                        cache.write_at(&vec![version; size], (block * size) as u64).unwrap();
                        finished[block].store(version, SeqCst);
                    }
                });
                scope.spawn(move || {
                    for block in (0..6).cycle().take(3000) {
                        let least = finished[block].load(SeqCst);
                        let bytes = cache.read_block(block as u64).unwrap();
                        assert!(bytes[0] >= least && bytes[1..] == bytes[..size - 1]);
                    }
                });
            }
        });
        close_and_check(&cache);
    });
}
