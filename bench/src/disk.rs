//! Misses and write-back, against fio with io_uring and O_DIRECT on the same file.
//!
//! Each turn has a new cache, so it also pays for touching that cache's memory the first time.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Instant;

use anyhow::Result;
use bufcache::{AsyncCache, Cache};
use rand::seq::SliceRandom;
use tokio::task::{JoinSet, LocalSet};

use crate::figure::{Figure, Target, Unit};
use crate::fio;
use crate::rig::{BLOCK, MIB, Rig, content, ready_memory, seeded};

const SIZE: usize = 1024 * MIB;
/// The default.
const CAPACITY: usize = 256 * MIB;
const DEPTH: usize = 32;

/// A name, how we do it, fio's options, and the bytes in one of fio's requests.
type Load = (&'static str, fn(&Rig, &str) -> Result<f64>, &'static str, usize);

const LOADS: [Load; 3] = [
    ("Cold random 4 KiB reads, depth 32", random, "--rw=randread --bs=4k --iodepth=32", BLOCK),
    ("Cold sequential 1 MiB reads", sequential, "--rw=read --bs=1m --iodepth=4", MIB),
    ("Writing back a full cache", write_back, "--rw=write --bs=1m --iodepth=8", MIB),
];

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let image = rig.image(SIZE)?;
    let mut figures = Vec::new();
    for (load, ours, options, request) in LOADS {
        // Write-back begins with its memory in use.
        let sides = if options.contains("read") { 3 } else { 2 };
        let runs = rig.interleave(sides, |side| match side {
            0 => ours(rig, &image),
            1 => Ok(theirs(rig, &image, options)? * request as f64),
            _ => ready_memory(4 * CAPACITY).and_then(|()| ours(rig, &image)),
        })?;
        let least = if request == BLOCK { 0.95 } else { 0.9 };
        figures.push(runs.compare(load, 0, "fio", 1, Unit::MEBIBYTES).with(Target::AtLeast(least)));
        let ready = format!("{load}, into ready memory");
        figures.extend((sides == 3).then(|| runs.compare(&ready, 2, "fio", 1, Unit::MEBIBYTES)));
    }
    Ok(figures)
}

fn theirs(rig: &Rig, image: &str, options: &str) -> Result<f64> {
    let mut job = match options.split(' ').next() {
        Some("--rw=randread") => fio::timed_job(rig, options),
        Some("--rw=write") => fio::job(&format!("{options} --size={CAPACITY} --end_fsync=1")),
        _ => fio::job(options),
    };
    fio::rate(fio::direct(&mut job, image))
}

/// No block is read twice, so every read misses.
fn random(rig: &Rig, image: &str) -> Result<f64> {
    let cache = Cache::builder().open(image)?.to_async();
    let mut offsets: Vec<_> = (0..SIZE as u64).step_by(BLOCK).collect();
    offsets.shuffle(&mut seeded(1));
    let offsets = Rc::new(RefCell::new(offsets));

    let (start, turn) = (Instant::now(), rig.turn());
    let reader = |cache: AsyncCache, offsets: Rc<RefCell<Vec<u64>>>| async move {
        let next = || offsets.borrow_mut().pop().filter(|_| start.elapsed() < turn);
        let (mut buffer, mut bytes) = (vec![0; BLOCK], 0);
        while let Some(offset) = next() {
            cache.read_at(&mut buffer, offset).await?;
            bytes += BLOCK;
        }
        Ok(bytes)
    };
    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    let bytes = LocalSet::new().block_on(&runtime, async {
        let mut readers = JoinSet::new();
        for _ in 0..DEPTH {
            readers.spawn_local(reader(cache.clone(), Rc::clone(&offsets)));
        }
        readers.join_all().await.into_iter().sum::<Result<usize>>()
    })?;
    Ok(bytes as f64 / start.elapsed().as_secs_f64())
}

fn sequential(_: &Rig, image: &str) -> Result<f64> {
    let (cache, mut buffer) = (Cache::builder().open(image)?, vec![1; MIB]);
    let start = Instant::now();
    for offset in (0..SIZE as u64).step_by(MIB) {
        cache.read_at(&mut buffer, offset)?;
    }
    Ok(SIZE as f64 / start.elapsed().as_secs_f64())
}

/// The watermarks are raised, so that the cache is full of dirty blocks when the flush begins.
fn write_back(_: &Rig, image: &str) -> Result<f64> {
    let cache = Cache::builder().dirty_watermarks(98, 99, 100).open(image)?;
    cache.write_at(&content(CAPACITY / 100 * 97), 0)?;
    let (dirty, start) = (cache.stats().dirty_blocks, Instant::now());
    cache.flush()?;
    Ok(dirty as f64 * BLOCK as f64 / start.elapsed().as_secs_f64())
}
