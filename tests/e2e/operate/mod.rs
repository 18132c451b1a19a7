//! Watching and reconfiguring a running cache: `stats`, `top`, `ctl`, metrics and warm restarts.

mod metrics;
mod reconfiguring;
mod sockets;
mod stats;
mod top;
mod warm;

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use crate::support::*;

const BLOCK: u64 = 4096;

fn command(name: &str, target: &Path, options: &str) -> Command {
    let mut command = bufcache();
    command.arg(name).arg(target).args(options.split_whitespace());
    command
}

#[track_caller]
fn ctl(target: &Path, options: &str) -> String {
    command("ctl", target, options).succeeds()
}

#[track_caller]
fn stats(target: &Path) -> Value {
    serde_json::from_str(&command("stats", target, "--output-format json").succeeds()).unwrap()
}

#[track_caller]
fn counter(target: &Path, name: &str) -> u64 {
    stats(target)[name].as_u64().unwrap()
}

fn read_blocks(disk: &File, blocks: impl IntoIterator<Item = u64>) {
    for block in blocks {
        disk.read_exact_at(&mut [0; BLOCK as usize], block * BLOCK).unwrap();
    }
}

/// References whose popularity falls as 1/rank, scattered over a power of two of `blocks`.
fn zipf(seed: u64, blocks: u64, count: usize) -> Vec<u64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut rank = || (blocks as f64).powf(random.random()) as u64;
    (0..count).map(|_| rank() * 0x9e37_79b1 % blocks).collect()
}
