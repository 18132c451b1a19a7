//! fio over a Unix socket, on a disk that is all in the cache or, for the peers, the page cache.

use std::io::{IoSlice, IoSliceMut};
use std::process::Command;

use anyhow::{Context, Result};
use bufcache_bench::{Spread, command};
use serde_json::Value;

use crate::servers::{Bench, Server};
use crate::{best, interleave};

/// A name, and fio's options.
const LOADS: [(&str, &str); 4] = [
    ("4 KiB reads, depth 1", "--rw=randread --bs=4k --iodepth=1"),
    ("4 KiB reads, depth 32", "--rw=randread --bs=4k --iodepth=32"),
    ("4 KiB writes, depth 32", "--rw=randwrite --bs=4k --iodepth=32"),
    ("1 MiB reads, depth 4", "--rw=read --bs=1m --iodepth=4"),
];

const LEAST_LEAD: f64 = 1.5;
/// Of the minimal server's speed, which is enough where the client is the limit.
const LEAST_SHARE: f64 = 0.85;

/// Tells whether every target is met.
pub fn run(bench: &Bench, milliseconds: u32, repeats: usize) -> Result<bool> {
    let servers = [
        ("bufcache", bench.bufcache(&[&bench.image()?])?),
        ("minimal", bench.minimal()?),
        ("nbdkit", bench.nbdkit(&["file", &bench.image()?])?),
        ("nbdkit, 1 thread", bench.nbdkit(&["--threads=1", "file", &bench.image()?])?),
        ("qemu-nbd", bench.qemu_nbd(&[&bench.image()?])?),
        ("qemu-nbd, io_uring", bench.qemu_nbd(&["--aio=io_uring", &bench.image()?])?),
    ];
    for (_, server) in &servers {
        let mut all = vec![0; bench.bytes.len()];
        server.connect()?.read_at(&mut [IoSliceMut::new(&mut all)], 0)?;
    }

    let names = servers.each_ref().map(|(name, _)| *name).join(" | ");
    println!("Warm, in requests a second:\n");
    println!("| Load | {names} | Against the best peer | Against minimal | Target |");
    println!("|---|{}---|", "--:|".repeat(servers.len() + 2));
    let mut are_all_met = true;
    for (load, options) in LOADS {
        let measure = |index: usize| measure(&servers[index].1, options, milliseconds);
        let runs = interleave(repeats, servers.len(), measure)?;
        let median = |index: usize| Spread::of(runs.iter().map(|run| run[index])).median;
        let speeds: Vec<_> = (0..servers.len()).map(|i| format!("{:.0}", median(i))).collect();
        let lead = Spread::of(runs.iter().map(|run| run[0] / best(&run[2..])));
        let share = Spread::of(runs.iter().map(|run| run[0] / run[1]));

        let is_met =
            lead.median >= LEAST_LEAD || (lead.median >= 1.0 && share.median >= LEAST_SHARE);
        let verdict = if is_met { "met" } else { "missed" };
        println!("| {load} | {} | {lead} | {share} | {verdict} |", speeds.join(" | "));
        are_all_met &= is_met;
    }
    println!();
    Ok(are_all_met)
}

fn measure(server: &Server, options: &str, milliseconds: u32) -> Result<f64> {
    let mut fio = Command::new("fio");
    fio.args(["--name=load", "--ioengine=nbd", "--time_based", "--norandommap", "--gtod_reduce=1"]);
    fio.args(["--output-format=json", &format!("--runtime={milliseconds}ms")]);
    let output =
        command::output(fio.arg(format!("--uri={}", server.uri)).args(options.split(' ')))?;
    let report: Value = serde_json::from_str(&output[output.find('{').unwrap_or(0)..])?;
    let rate = |direction: &str| report["jobs"][0][direction]["iops"].as_f64();
    let (reads, writes) = rate("read").zip(rate("write")).context("fio reported no rates")?;

    // So that this server's write-back does not run during the next one's turn.
    if writes > 0.0 {
        let device = server.connect()?;
        device.write_at(&[IoSlice::new(&[0; 4096])], 0).and_then(|()| device.flush())?;
    }
    Ok(reads + writes)
}
