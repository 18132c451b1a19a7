//! A Zipf hot set and scans, with 2 ms of delay behind and memory for a quarter of the disk.
//!
//! Every server gets the same requests in the same order, and every byte is checked. nbdkit has the
//! delay in its own process, while bufcache reaches it over a second socket.

use std::io::IoSliceMut;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};
use bufcache_bench::Spread;
use bufcache_blockdev::BlockDevice;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_distr::{Distribution, Zipf};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::servers::{Bench, Server};
use crate::{best, interleave};

const LEAST_LEAD: f64 = 1.5;

const BLOCK: usize = 4096;
const SCAN_REQUEST: usize = 128 << 10;
const HOT_READS_BETWEEN: usize = 8;
const THETA: f64 = 0.9;
const SCANS: usize = 2;

const NAMES: [&str; 3] = ["bufcache", "nbdkit, 64 KiB blocks", "nbdkit, 4 KiB blocks"];

type Reads = Vec<Range<usize>>;

/// Tells whether the target is met.
pub fn run(bench: &Bench, depth: u8, repeats: usize) -> Result<bool> {
    let (image, capacity) = (bench.image()?, bench.bytes.len() / 4);
    let delayed = ["--filter=delay", "file", &image, "rdelay=2ms", "wdelay=2ms"];
    let disk = bench.nbdkit(&delayed)?;
    let start = |index: usize| {
        let (size, block) = (format!("cache-max-size={capacity}"), ["64K", "4K"][index / 2]);
        let cache = [&size, "cache-on-read=true", &format!("cache-min-block-size={block}")];
        match index {
            0 => bench.bufcache(&[&disk.uri, "--cache-size", &capacity.to_string()]),
            _ => bench.nbdkit(&[&["--filter=cache"], &delayed[..], &cache].concat()),
        }
    };

    let (warm_up, mix) = workload(bench.bytes.len())?;
    let runs = interleave(repeats, NAMES.len(), |index| {
        let server = start(index)?;
        replay(&server, &warm_up, &bench.bytes, 1)?;
        replay(&server, &mix, &bench.bytes, depth)
    })?;

    println!("A hot set and scans over a slow disk, at depth {depth}:\n");
    println!("| Server | Requests a second |\n|---|--:|");
    for (index, name) in NAMES.iter().enumerate() {
        println!("| {name} | {:.0} |", Spread::of(runs.iter().map(|run| run[index])).median);
    }
    let lead = Spread::of(runs.iter().map(|run| run[0] / best(&run[1..])));
    println!("\nAgainst the better nbdkit: {lead}. The target is {LEAST_LEAD}.");
    Ok(lead.median >= LEAST_LEAD)
}

/// Reads that load the hot set, which is the first sixth of the disk; and reads of it between which
/// the rest of the disk is scanned.
fn workload(size: usize) -> Result<(Reads, Reads)> {
    let hot_end = (size / 6).next_multiple_of(SCAN_REQUEST);
    let scan = |bytes: Range<usize>| bytes.step_by(SCAN_REQUEST).map(|at| at..at + SCAN_REQUEST);

    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut by_rank: Vec<_> = (0..hot_end).step_by(BLOCK).collect();
    by_rank.shuffle(&mut rng);
    let ranks = Zipf::new(by_rank.len() as f64, THETA)?.sample_iter(rng);
    let mut hot = ranks.map(|rank| by_rank[rank as usize - 1]).map(|at| at..at + BLOCK);

    let mut mix = Vec::new();
    for read in (0..SCANS).flat_map(|_| scan(hot_end..size)) {
        mix.extend(hot.by_ref().take(HOT_READS_BETWEEN));
        mix.push(read);
    }
    Ok((scan(0..hot_end).collect(), mix))
}

/// Returns the requests a second.
fn replay(server: &Server, reads: &Reads, expected: &[u8], depth: u8) -> Result<f64> {
    let (device, next, start) = (server.connect()?, AtomicUsize::new(0), Instant::now());
    let take_turns = |device: &dyn BlockDevice| {
        let mut buffer = vec![0; SCAN_REQUEST];
        while let Some(read) = reads.get(next.fetch_add(1, Relaxed)) {
            let data = &mut buffer[..read.len()];
            device.read_at(&mut [IoSliceMut::new(data)], read.start as u64)?;
            ensure!(*data == expected[read.clone()], "wrong data at offset {}", read.start);
        }
        Ok(())
    };
    thread::scope(|scope| {
        let readers: Vec<_> = (0..depth).map(|_| scope.spawn(|| take_turns(&*device))).collect();
        readers.into_iter().try_for_each(|reader| reader.join().expect("a reader does not panic"))
    })?;
    Ok(reads.len() as f64 / start.elapsed().as_secs_f64())
}
