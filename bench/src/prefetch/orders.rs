//! Scattered reads, one at a time, in an order that repeats and in one that does not.

use std::io::IoSliceMut;
use std::time::Instant;

use anyhow::{Result, ensure};
use rand::Rng;
use rand::seq::SliceRandom;

use super::slow_disk;
use crate::figure::{Figure, Target, Unit};
use crate::nbd::servers::Server;
use crate::rig::{BLOCK, MIB, Rig, content, seeded};

const SIZE: usize = 64 * MIB;
const MODES: [&str; 2] = ["learned", "sequential"];

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let (disk, bytes) = (slow_disk(rig, &rig.image(SIZE)?)?, content(SIZE));
    let (mut random, blocks) = (seeded(1), SIZE / BLOCK);
    let mut order: Vec<_> = (0..blocks).collect();
    order.shuffle(&mut random);
    order.truncate(rig.scaled(2000).clamp(400, blocks));
    let mut draw = || Vec::from_iter(order.iter().map(|_| random.random_range(0..blocks)));
    let loads = [
        ("A repeated order", [order.clone(), order.repeat(2)], 3.0),
        ("Random reads", [draw(), draw()], 0.97),
    ];

    let capacity = (order.len() / 4 * BLOCK).to_string();
    let figure = |(name, [first, later], least): (_, [Vec<_>; 2], _)| {
        let runs = rig.interleave(MODES.len(), |side| {
            let options = [&disk.uri, "--cache-size", &capacity, "--prefetch", MODES[side]];
            let server = Server::bufcache(rig, &options)?;
            read(&server, &first, &bytes)?;
            read(&server, &later, &bytes)
        })?;
        let figure = runs.compare(name, 0, "`--prefetch sequential`", 1, Unit::THOUSANDS);
        Ok(figure.with(Target::AtLeast(least)))
    };
    loads.into_iter().map(figure).collect()
}

/// Returns the requests a second.
fn read(server: &Server, blocks: &[usize], expected: &[u8]) -> Result<f64> {
    let (device, mut data, start) = (server.connect()?, [0; BLOCK], Instant::now());
    for offset in blocks.iter().map(|block| block * BLOCK) {
        device.read_at(&mut [IoSliceMut::new(&mut data)], offset as u64)?;
        ensure!(data == expected[offset..][..BLOCK], "wrong data at offset {offset}");
    }
    Ok(blocks.len() as f64 / start.elapsed().as_secs_f64())
}
