//! The simulator's speed on one core: against libCacheSim, and against itself at 100 times the size.
//!
//! Each repeat runs both sides back to back, and the result is the median of their ratios.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use bufcache::policy::{PolicySpec, registry};
use bufcache::sim::{Event, NextUses, Simulator};
use bufcache_bench::{Spread, command};
use clap::Parser;
use rand::SeedableRng;
use rand_distr::{Distribution, Zipf};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Our name for each policy, and libCacheSim's.
const RIVALS: [(&str, &str); 4] =
    [("lru", "LRU"), ("arc", "ARC"), ("lirs", "LIRS"), ("s3-fifo", "S3FIFO")];

const LEAST_SPEEDUP: f64 = 2.0;
const MOST_SLOWDOWN: f64 = 6.0;

const THETA: f64 = 0.9;

/// A made trace has this many blocks for each that its cache holds.
const BLOCKS_A_FRAME: u64 = 10;

const EXAMPLES: &str = "\
Examples:
  pip install libcachesim && cargo build --release
  cargo run --release -p bufcache-bench --bin sim-speed
  cargo run --release -p bufcache-bench --bin sim-speed -- --only peer --trace my.oracleGeneral.bin";

/// Measure the simulator against libCacheSim, and each policy against a cache 100 times larger
///
/// The exit status is 1 if a target is missed.
#[derive(Parser)]
#[command(after_help = EXAMPLES)]
struct Args {
    /// Run only one of the two parts
    #[arg(long)]
    only: Option<Part>,

    /// An uncompressed oracle-general trace for the comparison [default: a seeded Zipf trace]
    #[arg(long)]
    trace: Option<PathBuf>,

    /// The cache size in the comparison
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u64).range(100..1 << 28))]
    blocks: u64,

    /// The smaller cache in the scaling part
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(1..1 << 20))]
    small_blocks: u64,

    /// The length of the made traces
    #[arg(long, default_value_t = 10_000_000, value_parser = clap::value_parser!(u64).range(2..1 << 30))]
    references: u64,

    /// How often to measure each pair
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..))]
    repeats: u8,

    /// The command to measure [default: the bufcache beside this program]
    #[arg(long)]
    bufcache: Option<PathBuf>,

    /// A Python that has the package libcachesim
    #[arg(long, default_value = "python3")]
    python: PathBuf,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Part {
    Peer,
    Scaling,
}

fn main() -> Result<ExitCode> {
    let args = Args::parse();
    stay_on_one_core()?;
    let mut is_met = true;
    if args.only != Some(Part::Scaling) {
        is_met &= compare_with_peer(&args)?;
    }
    if args.only != Some(Part::Peer) {
        is_met &= compare_sizes(&args)?;
    }
    Ok(if is_met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Children inherit it.
fn stay_on_one_core() -> Result<()> {
    let mut cores = rustix::thread::CpuSet::new();
    cores.set(rustix::thread::sched_getcpu());
    Ok(rustix::thread::sched_setaffinity(None, &cores)?)
}

/// Seeded Zipf references for a cache of `blocks`, with no two blocks neighbours.
fn zipf(blocks: u64, references: u64) -> impl Iterator<Item = u64> {
    let ranks = Zipf::new((blocks * BLOCKS_A_FRAME) as f64, THETA).expect("both are positive");
    let ranks = ranks.sample_iter(Xoshiro256PlusPlus::seed_from_u64(1)).take(references as usize);
    ranks.map(|rank| (rank as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 16)
}

fn write_oracle_general(file: &File, blocks: impl Iterator<Item = u64>) -> Result<()> {
    let (size, no_next_use) = (4096_u32.to_le_bytes(), (-1_i64).to_le_bytes());
    let mut out = BufWriter::new(file);
    for (time, block) in (0_u32..).zip(blocks) {
        for field in [&time.to_le_bytes()[..], &block.to_le_bytes(), &size, &no_next_use] {
            out.write_all(field)?;
        }
    }
    Ok(out.flush()?)
}

/// One side's run.
struct Run {
    seconds: f64,
    hit_ratio: f64,
}

/// Times the whole command, from start to exit.
fn run_ours(bufcache: &Path, trace: &Path, policy: &str, blocks: u64) -> Result<Run> {
    let mut sim = Command::new(bufcache);
    sim.arg("sim").arg(trace).args(["--format", "oracle-general", "--output-format", "json"]);
    let start = Instant::now();
    let output = command::output(sim.args(["--policy", policy, "--blocks", &blocks.to_string()]))?;
    let seconds = start.elapsed().as_secs_f64();
    let records: serde_json::Value = serde_json::from_str(&output)?;
    Ok(Run {
        seconds,
        hit_ratio: records[0]["hit_ratio"].as_f64().context("sim gave no hit ratio")?,
    })
}

fn run_peer(python: &Path, trace: &Path, policy: &str, blocks: u64) -> Result<Run> {
    let mut peer = Command::new(python);
    peer.args(["-c", include_str!("peer.py"), policy]).arg(trace).arg(blocks.to_string());
    let output =
        command::output(&mut peer).context("libCacheSim failed; pip install libcachesim")?;
    let last_line = output.lines().last().and_then(|line| line.split_once(' '));
    let (seconds, miss_ratio) = last_line.context("libCacheSim gave no result")?;
    Ok(Run { seconds: seconds.parse()?, hit_ratio: 1.0 - miss_ratio.parse::<f64>()? })
}

fn compare_with_peer(args: &Args) -> Result<bool> {
    let bufcache = command::bufcache(args.bufcache.as_deref())?;
    let made = tempfile::NamedTempFile::new()?;
    if args.trace.is_none() {
        write_oracle_general(made.as_file(), zipf(args.blocks, args.references))?;
    }
    let trace = args.trace.as_deref().unwrap_or(made.path());
    let references = trace.metadata().with_context(|| trace.display().to_string())?.len() / 24;

    println!("{references} references, a cache of {} blocks, one core\n", args.blocks);
    println!(
        "| Policy | Ours, M/s | libCacheSim, M/s | Ratio (range) | Hit ratios | At least {LEAST_SPEEDUP} |"
    );
    println!("|---|--:|--:|--:|--:|---|");
    let mut is_met = true;
    for (policy, peer_policy) in RIVALS {
        let pair = |_| {
            let ours = run_ours(&bufcache, trace, policy, args.blocks)?;
            Ok((ours, run_peer(&args.python, trace, peer_policy, args.blocks)?))
        };
        let pairs = (0..args.repeats).map(pair).collect::<Result<Vec<_>>>()?;
        let (ours, theirs) = (pairs[0].0.hit_ratio, pairs[0].1.hit_ratio);
        ensure!(
            policy != "lru" || (ours - theirs).abs() < 1e-5,
            "the two read the trace differently"
        );

        let rate = |run: &Run| references as f64 / run.seconds / 1e6;
        let ratio = Spread::of(pairs.iter().map(|(ours, theirs)| rate(ours) / rate(theirs)));
        println!(
            "| `{policy}` | {:.1} | {:.1} | {ratio} | {:.1}%, {:.1}% | {} |",
            Spread::of(pairs.iter().map(|pair| rate(&pair.0))).median,
            Spread::of(pairs.iter().map(|pair| rate(&pair.1))).median,
            100.0 * ours,
            100.0 * theirs,
            verdict(ratio.median >= LEAST_SPEEDUP)
        );
        is_met &= ratio.median >= LEAST_SPEEDUP;
    }
    println!();
    Ok(is_met)
}

fn verdict(is_met: bool) -> &'static str {
    if is_met { "met" } else { "missed" }
}

/// A trace in memory, and the cache size that it was made for.
struct Load {
    blocks: u64,
    events: Vec<Event>,
    future: NextUses,
}

impl Load {
    fn new(blocks: u64, references: u64) -> Self {
        let events: Vec<_> = zipf(blocks, references).map(Event::read).collect();
        Self { blocks, future: NextUses::of(&events), events }
    }

    /// Nanoseconds a reference over the second half, once the first has filled the cache.
    fn cost(&self, policy: &PolicySpec) -> Result<f64> {
        let (filling, timed) = self.events.split_at(self.events.len() / 2);
        let mut cache = Simulator::with_future(policy, self.blocks, &self.future)?;
        cache.feed(filling);
        let is_full = cache.report().resident_blocks == self.blocks;
        ensure!(is_full, "the trace does not fill {} blocks; raise --references", self.blocks);
        let start = Instant::now();
        cache.feed(timed);
        Ok(start.elapsed().as_nanos() as f64 / timed.len() as f64)
    }
}

fn compare_sizes(args: &Args) -> Result<bool> {
    let [small, large] =
        [1, 100].map(|scale| Load::new(scale * args.small_blocks, args.references));
    println!(
        "| Policy | ns at {} blocks | ns at {} | Ratio (range) | At most {MOST_SLOWDOWN} |",
        small.blocks, large.blocks
    );
    println!("|---|--:|--:|--:|---|");
    let mut is_met = true;
    for name in registry().iter().map(|info| info.name).chain(["das:recent=auto"]) {
        let policy = name.parse()?;
        let pair = |_| Ok((small.cost(&policy)?, large.cost(&policy)?));
        let pairs = (0..args.repeats).map(pair).collect::<Result<Vec<_>>>()?;
        let ratio = Spread::of(pairs.iter().map(|(small, large)| large / small));
        println!(
            "| `{name}` | {:.0} | {:.0} | {ratio} | {} |",
            Spread::of(pairs.iter().map(|pair| pair.0)).median,
            Spread::of(pairs.iter().map(|pair| pair.1)).median,
            verdict(ratio.median <= MOST_SLOWDOWN)
        );
        is_met &= ratio.median <= MOST_SLOWDOWN;
    }
    Ok(is_met)
}
