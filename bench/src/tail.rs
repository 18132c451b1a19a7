//! The 99th percentile of hits, while another thread writes as fast as the disk takes it.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};
use bufcache::Cache;
use rand::Rng;

use crate::figure::{Figure, Target, Unit};
use crate::rig::{BLOCK, MIB, Rig, content, seeded};

const SIZE: usize = 1024 * MIB;
const HOT: usize = 64 * MIB;
const WRITE: usize = 64 << 10;

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let cache = Cache::builder().open(rig.image(SIZE)?)?;
    (0..3).try_for_each(|_| cache.prefetch(0, HOT as u64))?;
    let runs = rig.interleave(2, |side| match side {
        0 => while_writing(&cache, || percentile(rig, &cache)),
        _ => percentile(rig, &cache),
    })?;
    let load = "99th percentile of hits during write-back";
    Ok(vec![runs.compare(load, 0, "a quiet cache", 1, Unit::NANOSECONDS).with(Target::AtMost(3.0))])
}

fn percentile(rig: &Rig, cache: &Cache) -> Result<f64> {
    let (mut rng, mut buffer, mut times) = (seeded(1), vec![0; BLOCK], Vec::new());
    let end = Instant::now() + rig.turn();
    loop {
        let offset = rng.random_range(0..HOT / BLOCK) * BLOCK;
        let start = Instant::now();
        if start > end {
            let rank = times.len() * 99 / 100;
            return Ok(*times.select_nth_unstable_by(rank, f64::total_cmp).1);
        }
        cache.read_at(&mut buffer, offset as u64)?;
        times.push(start.elapsed().as_secs_f64());
    }
}

/// Runs `measure` once write-back is under way, and leaves the cache clean.
fn while_writing(cache: &Cache, measure: impl FnOnce() -> Result<f64>) -> Result<f64> {
    let (is_over, before) = (AtomicBool::new(false), cache.stats().disk_writes);
    let write = || {
        let (mut rng, data) = (seeded(2), content(WRITE));
        while !is_over.load(Relaxed) {
            cache.write_at(&data, (rng.random_range(HOT / WRITE..SIZE / WRITE) * WRITE) as u64)?;
        }
        cache.flush()
    };
    thread::scope(|scope| {
        let writer = scope.spawn(write);
        while cache.stats().disk_writes == before && !writer.is_finished() {
            cache.prefetch(0, HOT as u64)?;
        }
        let (at_start, value) = (cache.stats().disk_writes, measure());
        let has_written = cache.stats().disk_writes > at_start;
        is_over.store(true, Relaxed);
        writer.join().expect("no panic")?;
        ensure!(has_written, "nothing was written back during the turn");
        value
    })
}
