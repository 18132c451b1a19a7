//! The library's hits on random 4 KiB blocks of 128 MiB.

use std::fs::File;
use std::hint::black_box;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bufcache::Cache;
use bufcache_blockdev::AlignedBuffer;
use memmap2::{Advice, MmapMut};
use rand::RngCore;

use crate::figure::{Figure, Target, Unit};
use crate::rig::{BLOCK, MIB, Rig, content, seeded};

const SIZE: usize = 128 * MIB;
const BLOCKS: u64 = (SIZE / BLOCK) as u64;

/// Reads the block of that number, into the buffer if it copies.
trait Read: Fn(u64, &mut [u8]) + Sync {}
impl<F: Fn(u64, &mut [u8]) + Sync> Read for F {}

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let (image, bytes) = (rig.image(SIZE)?, content(SIZE));
    let cache = Cache::builder().open(&image)?;
    cache.prefetch(0, SIZE as u64)?;
    let misses = cache.stats().misses;
    let monitored = Cache::builder().monitored(true).open(rig.image(SIZE)?)?;
    monitored.prefetch(0, SIZE as u64)?;
    let file = File::open(rig.image(SIZE)?)?;
    let mut memory = MmapMut::map_anon(SIZE)?;
    memory.advise(Advice::HugePage)?;
    memory.copy_from_slice(&bytes);

    let offset = |block: u64| block * BLOCK as u64;
    let copy = |block, buffer: &mut [u8]| cache.read_at(buffer, offset(block)).expect("a hit");
    let pin = |block, _: &mut [u8]| touch(&cache.read_block(block).expect("a hit"));
    let pread = |block, buffer: &mut [u8]| file.read_exact_at(buffer, offset(block)).expect("data");
    let memcpy = |block, buffer: &mut [u8]| {
        buffer.copy_from_slice(&memory[offset(block) as usize..][..buffer.len()]);
    };

    let room = 2 * BLOCKS as usize;
    let quick = quick_cache::sync::Cache::<u64, Arc<[u8]>>::new(room);
    let moka = moka::sync::Cache::<u64, Arc<[u8]>>::new(room as u64);
    let foyer: foyer_memory::Cache<u64, Arc<[u8]>> = foyer_memory::CacheBuilder::new(room).build();
    for (block, bytes) in (0..).zip(bytes.chunks(BLOCK).map(Arc::<[u8]>::from)) {
        quick.insert(block, Arc::clone(&bytes));
        moka.insert(block, Arc::clone(&bytes));
        foyer.insert(block, bytes);
    }

    let turn = rig.turn();
    let sides: [&dyn Fn() -> f64; _] = [
        &|| rate(turn, 1, BLOCKS, copy),
        &|| rate(turn, 1, BLOCKS, pin),
        &|| rate(turn, 1, BLOCKS, memcpy),
        &|| rate(turn, 1, BLOCKS, pread),
        &|| rate(turn, 2, BLOCKS, copy),
        &|| rate(turn, 2, BLOCKS, memcpy),
        &|| rate(turn, 1, 1, copy),
        &|| rate(turn, 2, 1, copy),
        &|| rate(turn, 2, BLOCKS, pin),
        &|| rate(turn, 1, 1, pin),
        &|| rate(turn, 2, 1, pin),
        &|| rate(turn, 1, BLOCKS, |block, _: &mut _| touch(&quick.get(&block).expect("a hit"))),
        &|| rate(turn, 1, BLOCKS, |block, _: &mut _| touch(&moka.get(&block).expect("a hit"))),
        &|| rate(turn, 1, BLOCKS, |block, _: &mut _| touch(&foyer.get(&block).expect("a hit"))),
        &|| {
            rate(turn, 1, BLOCKS, |block, buffer: &mut _| {
                monitored.read_at(buffer, offset(block)).expect("a hit")
            })
        },
        &|| {
            rate(turn, 1, BLOCKS, |block, _: &mut _| {
                touch(&monitored.read_block(block).expect("a hit"))
            })
        },
    ];
    let runs = rig.interleave(sides.len(), |side| Ok(sides[side]()))?;
    ensure!(cache.stats().misses == misses, "the cache did not hold all the blocks");

    let figure = |load, ours, peer, theirs, least| {
        runs.compare(load, ours, peer, theirs, Unit::MILLIONS).with(Target::AtLeast(least))
    };
    Ok(vec![
        figure("Copied", 0, "memcpy from huge pages", 2, 0.85),
        figure("Copied", 0, "`pread`", 3, 2.0),
        figure("Pinned", 1, "`pread`", 3, 8.0),
        figure("Pinned", 1, "`quick_cache`", 11, 1.5),
        figure("Pinned", 1, "`moka`", 12, 1.0),
        figure("Pinned", 1, "`foyer`", 13, 1.0),
        runs.compare("Copied, monitored", 14, "memcpy from huge pages", 2, Unit::MILLIONS),
        runs.compare("Pinned, monitored", 15, "`quick_cache`", 11, Unit::MILLIONS),
        figure("Copied, two threads", 4, "one thread", 0, 1.7),
        figure("Pinned, two threads", 8, "one thread", 1, 1.7),
        figure("Copied, two threads, one block", 7, "one thread", 6, 1.0),
        figure("Pinned, two threads, one block", 10, "one thread", 9, 1.0),
        runs.compare("memcpy alone, two threads", 5, "one thread", 2, Unit::MILLIONS),
    ])
}

/// What a reader does with a block that it did not copy.
fn touch(bytes: &[u8]) {
    black_box(bytes[0]);
}

/// Reads a second, by all `threads` together, of random blocks below `blocks`, a power of two.
fn rate(turn: Duration, threads: u64, blocks: u64, read: impl Read) -> f64 {
    const BETWEEN_CLOCKS: u32 = 1024;

    let run = |seed| {
        let (mut rng, mut buffer) = (seeded(seed), AlignedBuffer::zeroed(BLOCK));
        let (start, mut reads) = (Instant::now(), 0);
        while start.elapsed() < turn {
            for _ in 0..BETWEEN_CLOCKS {
                read(rng.next_u64() & (blocks - 1), black_box(&mut buffer));
            }
            reads += BETWEEN_CLOCKS;
        }
        f64::from(reads) / start.elapsed().as_secs_f64()
    };
    thread::scope(|scope| {
        let others: Vec<_> = (1..threads).map(|seed| scope.spawn(move || run(seed))).collect();
        run(0) + others.into_iter().map(|other| other.join().expect("no panic")).sum::<f64>()
    })
}
