//! `bufcache serve` against nbdkit and qemu-nbd: warm, and in front of a slow disk.
//!
//! Each repeat runs every server back to back, and a result is the median of the repeats' ratios.

mod minimal;
mod servers;
mod slow;
mod warm;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use bufcache_bench::command;
use clap::Parser;

use self::servers::Bench;

const EXAMPLES: &str = "\
Examples:
  apt install fio nbdkit qemu-utils && cargo build --release
  cargo run --release -p bufcache-bench --bin nbd-speed
  cargo run --release -p bufcache-bench --bin nbd-speed -- --only slow --depth 1";

/// Measure the NBD server against nbdkit and qemu-nbd
///
/// The exit status is 1 if a target is missed.
#[derive(Parser)]
#[command(after_help = EXAMPLES)]
struct Args {
    /// Run only one of the two parts
    #[arg(long)]
    only: Option<Part>,

    /// The size of the disk in MiB
    #[arg(long, default_value_t = 128, value_parser = clap::value_parser!(u16).range(8..=256))]
    mebibytes: u16,

    /// How long each fio run of the warm part lasts
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(10..))]
    milliseconds: u32,

    /// Requests in flight in the slow part
    #[arg(long, default_value_t = 8, value_parser = clap::value_parser!(u8).range(1..))]
    depth: u8,

    /// How often to measure each server
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    repeats: u8,

    /// Where to put the images; it should be on a disk
    #[arg(long, default_value = "/var/tmp")]
    folder: PathBuf,

    /// The command to measure [default: the bufcache beside this program]
    #[arg(long)]
    bufcache: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Part {
    /// fio on data that is in memory
    Warm,
    /// A hot set and scans, with 2 ms of delay behind
    Slow,
}

fn main() -> Result<ExitCode> {
    let args = Args::parse();
    let bufcache = command::bufcache(args.bufcache.as_deref())?;
    let bench = Bench::new(bufcache, &args.folder, usize::from(args.mebibytes) << 20)?;
    let mut is_met = true;
    if args.only != Some(Part::Slow) {
        is_met &= warm::run(&bench, args.milliseconds, args.repeats.into())?;
    }
    if args.only != Some(Part::Warm) {
        is_met &= slow::run(&bench, args.depth, args.repeats.into())?;
    }
    Ok(if is_met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Measures each of `count` servers in each repeat, starting with another one every time. The result
/// is indexed by repeat, then by server.
fn interleave(
    repeats: usize,
    count: usize,
    mut measure: impl FnMut(usize) -> Result<f64>,
) -> Result<Vec<Vec<f64>>> {
    let mut results = vec![vec![0.0; count]; repeats];
    for (repeat, result) in results.iter_mut().enumerate() {
        for server in (0..count).map(|turn| (turn + repeat) % count) {
            result[server] = measure(server)?;
        }
    }
    Ok(results)
}

fn best(speeds: &[f64]) -> f64 {
    speeds.iter().copied().fold(0.0, f64::max)
}
