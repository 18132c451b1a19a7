//! bcache and dm-cache, by the requests that reach the origin. They run in the emulated guest, so
//! nothing is timed.
//!
//! The three caches write back, and each has an origin and an SSD of its own. The guest replays a
//! trace through each and loses its power. It then boots and replays the trace once more.

use std::fs::{self, File};
use std::process::Command;

use anyhow::{Context, Result};

use crate::command;
use crate::figure::{Figure, Runs, Unit};
use crate::rig::Rig;

const TRACES: [&str; 2] = ["lirs/sprite.trace.gz", "disksim/tpcc-small.trace.zst"];
const PEERS: [&str; 2] = ["bcache", "dm-cache"];
const BOOTS: [&str; 2] = ["cold", "after a crash"];

const ORIGIN_BYTES: u64 = 512 << 20;

/// With their own metadata. Nothing smaller is accepted by bcache.
const SSD_BYTES: u64 = 32 << 20;

/// The requests and the bytes that reached the origins of ours and of the peers, in each boot.
fn count(rig: &Rig, trace: &str) -> Result<Vec<[Vec<f64>; 2]>> {
    let folder = rig.new_path();
    fs::create_dir(&folder)?;
    fs::copy(rig.trace(trace)?, format!("{folder}/trace"))?;
    let mut guest = Command::new(std::path::absolute("tests/guest/run")?);
    guest.current_dir(&folder).args(["--timeout", "3600"]);
    for (size, number) in [ORIGIN_BYTES, SSD_BYTES].repeat(3).into_iter().zip(0..) {
        File::create(format!("{folder}/{number}"))?.set_len(size)?;
        guest.args(["--disk", &number.to_string()]);
    }
    guest.arg(std::path::absolute(rig.bufcache().get_program())?);
    guest.arg(std::path::absolute("bench/src/ssd/guest.sh")?);

    let boot = |_| {
        let output = command::output(&mut guest)?;
        let numbers = |label: &str| -> Result<Vec<f64>> {
            let line = output.lines().find_map(|line| line.strip_prefix(label));
            let line = line.with_context(|| format!("the guest said: {output}"))?;
            Ok(line.split_whitespace().map(str::parse).collect::<Result<_, _>>()?)
        };
        Ok([numbers("requests:")?, numbers("bytes:")?])
    };
    BOOTS.into_iter().map(boot).collect()
}

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let units = [Unit { name: "k requests", size: 1e3 }, Unit { name: "MiB", ..Unit::MEBIBYTES }];
    let mut figures = Vec::new();
    for trace in TRACES {
        let name = trace.split(['/', '.']).nth(1).unwrap_or(trace);
        for (boot, counts) in BOOTS.into_iter().zip(count(rig, trace)?) {
            for (runs, unit) in counts.map(|sides| Runs(vec![sides])).into_iter().zip(units) {
                let load = format!("{name}, {boot}");
                let against = |(peer, side)| runs.compare(&load, 0, peer, side, unit);
                figures.extend(PEERS.into_iter().zip(1..).map(against));
            }
        }
    }
    Ok(figures)
}
