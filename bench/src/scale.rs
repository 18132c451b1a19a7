//! A cache of 10 GiB against one of 1 GiB, over a device that costs nothing.

use std::io::{self, IoSlice, IoSliceMut};
use std::time::Instant;

use anyhow::{Context, Result};
use bufcache::Cache;
use bufcache_blockdev::{AlignedBuffer, BlockDevice, Submission};
use rand::Rng;

use crate::figure::{Figure, Runs, Target, Unit};
use crate::rig::{BLOCK, MIB, Rig, seeded};

const CAPACITIES: [u64; 2] = [10 << 30, 1 << 30];
const DEVICE_BLOCKS: u64 = 1 << 32;
const READS: u32 = 500_000;
const DIRTY_BLOCKS: u64 = 1000;
const MOST_BYTES_A_FRAME: f64 = 96.0;

/// Reads as zeros, and forgets what is written.
struct Null;

impl BlockDevice for Null {
    fn size(&self) -> u64 {
        DEVICE_BLOCKS * BLOCK as u64
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], _: u64) -> io::Result<()> {
        buffers.iter_mut().for_each(|buffer| buffer.fill(0));
        Ok(())
    }

    fn write_at(&self, _: &[IoSlice<'_>], _: u64) -> io::Result<()> {
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    fn submission(&self) -> Submission {
        Submission::Prompt
    }
}

fn open(capacity: u64) -> Result<Cache> {
    Ok(Cache::builder().capacity(capacity).build(Null)?)
}

fn seconds<T>(work: impl FnOnce() -> Result<T>) -> Result<f64> {
    let start = Instant::now();
    let _kept_until_timed = work()?;
    Ok(start.elapsed().as_secs_f64())
}

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let starts = rig.interleave(2, |side| seconds(|| open(CAPACITIES[side])))?;

    let before = resident_bytes()?;
    let caches = [open(CAPACITIES[0])?, open(CAPACITIES[1])?];
    let held = CAPACITIES.map(|capacity| capacity / BLOCK as u64 / 100 * 99);
    for (cache, capacity) in caches.iter().zip(CAPACITIES) {
        cache.prefetch(0, capacity)?;
    }

    let (mut rng, mut buffer) = (seeded(1), AlignedBuffer::zeroed(BLOCK));
    let mut read = |cache: &Cache, blocks: u64| {
        let read = |_| cache.read_at(&mut buffer, rng.random_range(0..blocks) * BLOCK as u64);
        Ok(seconds(|| Ok((0..READS).try_for_each(read)?))? / f64::from(READS))
    };
    let hits = rig.interleave(2, |side| read(&caches[side], held[side]))?;
    let flushes = rig.interleave(2, |side| {
        let write = |step| caches[side].write_at(&[1; BLOCK], step * 200 * BLOCK as u64);
        (0..DIRTY_BLOCKS).try_for_each(write)?;
        seconds(|| Ok(caches[side].flush()?))
    })?;

    // Enough new blocks to fill the policy's history.
    for (cache, capacity) in caches.iter().zip(CAPACITIES) {
        cache.prefetch(capacity, 3 * capacity)?;
    }
    let misses = rig.interleave(2, |side| read(&caches[side], DEVICE_BLOCKS))?;
    let memory = bytes_a_frame(resident_bytes()? - before);

    let figure = |runs: Runs, load, unit| runs.compare(load, 0, "1 GiB", 1, unit);
    Ok(vec![
        figure(hits, "A hit in 10 GiB", Unit::NANOSECONDS).with(Target::AtMost(1.5)),
        figure(misses, "A miss in 10 GiB", Unit::NANOSECONDS).with(Target::AtMost(1.5)),
        figure(flushes, "Flushing 1,000 blocks of 10 GiB", Unit::MILLISECONDS),
        figure(starts, "Starting with 10 GiB", Unit::MILLISECONDS),
        memory,
    ])
}

/// All that both caches take beyond their capacity, their reserves of frames included.
fn bytes_a_frame(resident: f64) -> Figure {
    let data = CAPACITIES.iter().sum::<u64>() as f64;
    let runs = Runs(vec![vec![(resident - data) / (data / BLOCK as f64), MOST_BYTES_A_FRAME]]);
    let (load, unit) = ("Memory beside the data, for each frame", Unit { name: "B", size: 1.0 });
    runs.compare(load, 0, "the budget", 1, unit).with(Target::AtMost(1.0))
}

fn resident_bytes() -> Result<f64> {
    let status = std::fs::read_to_string("/proc/self/smaps_rollup")?;
    let line = status.lines().find_map(|line| line.strip_prefix("Rss:")?.strip_suffix("kB"));
    Ok(line.context("the kernel gave no resident size")?.trim().parse::<f64>()?
        * (MIB / 1024) as f64)
}
