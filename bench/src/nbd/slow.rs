//! A Zipf hot set and scans, with 2 ms of delay behind and memory for a quarter of the disk.
//!
//! Every server gets the same requests in the same order, and every byte is checked. nbdkit has the
//! delay in its own process, while bufcache reaches it over a second socket.

use std::io::IoSliceMut;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};
use bufcache_blockdev::BlockDevice;

use super::SIZE;
use super::servers::Server;
use crate::figure::{Figure, Target, Unit};
use crate::rig::{Rig, content};
use crate::workload::{Reads, SCAN_REQUEST, hot_set_with_scans, scan};

const NAMES: [&str; 3] = ["bufcache", "nbdkit, 64 KiB blocks", "nbdkit, 4 KiB blocks"];
const DEPTH: u8 = 8;

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let (image, bytes, capacity) = (rig.image(SIZE)?, content(SIZE), SIZE / 4);
    let delayed = ["--filter=delay", "file", &image, "rdelay=2ms", "wdelay=2ms"];
    let disk = Server::nbdkit(rig, &delayed)?;
    let start = |side: usize| {
        let (size, block) = (format!("cache-max-size={capacity}"), ["64K", "4K"][side / 2]);
        let cache = [&size, "cache-on-read=true", &format!("cache-min-block-size={block}")];
        match side {
            0 => Server::bufcache(rig, &[&disk.uri, "--cache-size", &capacity.to_string()]),
            _ => Server::nbdkit(rig, &[&["--filter=cache"], &delayed[..], &cache].concat()),
        }
    };

    let hot_end = (SIZE / 6).next_multiple_of(SCAN_REQUEST);
    let (warm_up, mix) = (scan(0..hot_end).collect(), hot_set_with_scans(hot_end, SIZE, 2));
    let runs = rig.interleave(NAMES.len(), |side| {
        let server = start(side)?;
        replay(&server, &warm_up, &bytes, 1)?;
        replay(&server, &mix, &bytes, DEPTH)
    })?;
    let figure = |side| runs.compare("A hot set with scans", 0, NAMES[side], side, Unit::THOUSANDS);
    Ok([1, 2].map(|side| figure(side).with(Target::AtLeast(1.5))).into())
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
