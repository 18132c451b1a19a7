//! The simulator's speed on one core: against libCacheSim, and against itself at 100 times the size.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use bufcache::policy::{PolicySpec, registry};
use bufcache::sim::{Event, NextUses, Simulator};

use crate::command::{self, OneCore};
use crate::figure::{Figure, Target, Unit};
use crate::rig::Rig;
use crate::workload::zipf;

/// Our name for each policy, and libCacheSim's.
const RIVALS: [(&str, &str); 4] =
    [("lru", "LRU"), ("arc", "ARC"), ("lirs", "LIRS"), ("s3-fifo", "S3FIFO")];

const REFERENCES: usize = 6_000_000;
const BLOCKS_AGAINST_PEER: u64 = 100_000;
const SIZES: [u64; 2] = [1_000_000, 10_000];

/// Zipf references to ten times the `blocks` of a cache, with no two of them neighbours.
fn references(blocks: u64) -> impl Iterator<Item = u64> {
    zipf(10 * blocks).take(REFERENCES).map(|rank| rank.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 16)
}

fn write_oracle_general(path: &str, blocks: impl Iterator<Item = u64>) -> Result<()> {
    let (size, no_next_use) = (4096_u32.to_le_bytes(), (-1_i64).to_le_bytes());
    let mut out = BufWriter::new(File::create(path)?);
    for (time, block) in (0_u32..).zip(blocks) {
        for field in [&time.to_le_bytes()[..], &block.to_le_bytes(), &size, &no_next_use] {
            out.write_all(field)?;
        }
    }
    Ok(out.flush()?)
}

/// The seconds of the whole command, from start to exit, and the hit ratio.
fn run_ours(rig: &Rig, trace: &str, policy: &str) -> Result<(f64, f64)> {
    let mut sim = rig.bufcache();
    sim.args(["sim", trace, "--format", "oracle-general", "--output-format", "json"]);
    sim.args(["--policy", policy, "--blocks", &BLOCKS_AGAINST_PEER.to_string()]);
    let start = Instant::now();
    let records: serde_json::Value = serde_json::from_str(&command::output(&mut sim)?)?;
    let hit_ratio = records[0]["hit_ratio"].as_f64().context("sim gave no hit ratio")?;
    Ok((start.elapsed().as_secs_f64(), hit_ratio))
}

fn run_peer(rig: &Rig, trace: &str, policy: &str) -> Result<(f64, f64)> {
    let mut peer = Command::new(&rig.options.python);
    peer.args(["-c", include_str!("peer.py"), policy, trace, &BLOCKS_AGAINST_PEER.to_string()]);
    let output = command::output(&mut peer).context("libCacheSim failed")?;
    let last_line = output.lines().last().and_then(|line| line.split_once(' '));
    let (seconds, miss_ratio) = last_line.context("libCacheSim gave no result")?;
    Ok((seconds.parse()?, 1.0 - miss_ratio.parse::<f64>()?))
}

pub fn against_peer(rig: &Rig) -> Result<Vec<Figure>> {
    let (_core, trace) = (OneCore::take()?, rig.new_path());
    write_oracle_general(&trace, references(BLOCKS_AGAINST_PEER))?;
    let figure = |(policy, peer_policy)| {
        let mut hit_ratios = [0.0; 2];
        let runs = rig.interleave(2, |side| {
            let seconds;
            (seconds, hit_ratios[side]) = match side {
                0 => run_ours(rig, &trace, policy)?,
                _ => run_peer(rig, &trace, peer_policy)?,
            };
            Ok(REFERENCES as f64 / seconds)
        })?;
        let is_alike = (hit_ratios[0] - hit_ratios[1]).abs() < 1e-5;
        ensure!(policy != "lru" || is_alike, "the two read the trace differently");
        let figure = runs.compare(&format!("`{policy}`"), 0, "libCacheSim", 1, Unit::MILLIONS);
        Ok(figure.with(Target::AtLeast(3.0)))
    };
    RIVALS.into_iter().map(figure).collect()
}

/// A trace in memory, and the cache size that it was made for.
struct Load {
    blocks: u64,
    events: Vec<Event>,
    future: NextUses,
}

impl Load {
    fn new(blocks: u64) -> Self {
        let events: Vec<_> = references(blocks).map(Event::read).collect();
        Self { blocks, future: NextUses::of(&events), events }
    }

    /// Seconds a reference over the second half, once the first has filled the cache.
    fn cost(&self, policy: &PolicySpec) -> Result<f64> {
        let (filling, timed) = self.events.split_at(self.events.len() / 2);
        let mut cache = Simulator::with_future(policy, self.blocks, &self.future)?;
        cache.feed(filling);
        ensure!(cache.report().resident_blocks == self.blocks, "the trace is too short");
        let start = Instant::now();
        cache.feed(timed);
        Ok(start.elapsed().as_secs_f64() / timed.len() as f64)
    }
}

pub fn against_larger(rig: &Rig) -> Result<Vec<Figure>> {
    let (_core, loads) = (OneCore::take()?, SIZES.map(Load::new));
    let figure = |name: &str| {
        let (policy, load) = (name.parse()?, format!("`{name}`, a million blocks"));
        let runs = rig.interleave(2, |side| loads[side].cost(&policy))?;
        Ok(runs.compare(&load, 0, "10,000", 1, Unit::NANOSECONDS).with(Target::AtMost(6.0)))
    };
    registry().iter().map(|info| info.name).chain(["das:recent=auto"]).map(figure).collect()
}
