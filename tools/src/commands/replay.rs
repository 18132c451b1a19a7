//! `bufcache replay`: a trace's I/O, done for real through the cache.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};

use crate::load::options::LoadOptions;
use crate::load::replay::{Replay, Script, Settings, present};
use crate::load::target::Contender;
use crate::support::files::name_of;
use crate::support::message::UsageError;
use crate::support::options::OutputOptions;
use crate::support::options::sweep::CacheSize;
use crate::support::output::{self, OutputFormat};
use crate::trace::{Location, TraceOptions};

const DEFAULT_SIZE: CacheSize = CacheSize::Share(0.25);

/// A footprint at which to check the caches' settings, before the trace is read.
const ORDINARY_BLOCKS: u64 = 4096;

const EXAMPLES: &str = "\
Examples:
  bufcache replay app.trace
  bufcache replay app.trace --policy lru,lirs --cache-size 64M,50% --depth 16 --verify
  bufcache replay app.trace --speed 1                   at the recorded pace
  bufcache replay app.trace --shards 1 --blocks 5000    with exactly the hits of sim
  bufcache replay app.trace --image spare.img --destructive
  bufcache replay gen:zipf:blocks=20000:writes=10%";

/// Replay a trace with real I/O through the cache, and compare with no cache
///
/// It works on a scratch image that holds just the blocks that the trace uses, and never opens a
/// path that the trace names. With no size, the cache holds 25% of those blocks.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// A trace file, compressed or not; - for standard input; or generators, as in `sim --help`
    #[arg(value_name = "TRACE", required = true)]
    trace: Vec<PathBuf>,

    /// The most requests in flight
    #[arg(long, alias = "iodepth", value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1024))]
    depth: u16,

    /// Keep the trace's pace: 1 as recorded, 2 twice as fast; max or 0 is flat out
    #[arg(long, value_name = "FACTOR", default_value = "max", value_parser = parse_speed)]
    speed: f64,

    /// Check every byte that is read, and the image after each pass. It costs throughput
    #[arg(long)]
    verify: bool,

    /// Leave out the pass with no cache
    #[arg(long)]
    no_baseline: bool,

    /// Do the trace's writes as reads
    #[arg(long, conflicts_with = "destructive")]
    read_only: bool,

    #[command(flatten)]
    output: OutputOptions,

    #[command(flatten)]
    load: LoadOptions,

    #[command(flatten)]
    trace_options: TraceOptions,
}

/// Flat out is infinite.
fn parse_speed(text: &str) -> Result<f64, String> {
    let text = text.trim().to_ascii_lowercase();
    if text == "max" || text == "0" {
        return Ok(f64::INFINITY);
    }
    let factor =
        text.trim_end_matches('x').parse().ok().filter(|factor| (1e-3..=1e9).contains(factor));
    factor.ok_or_else(|| "expected max, or a factor from 0.001 to 1e9".to_owned())
}

impl Args {
    fn location(&self) -> Result<Location> {
        let mut locations = Location::all(&self.trace)?;
        if locations.len() > 1 {
            bail!(UsageError("replay takes one trace at a time".to_owned()));
        }
        let location = locations.remove(0);
        if let Some(image) = self.load.image.as_deref().filter(|image| location.is_stored_in(image))
        {
            bail!(UsageError(format!("{} is the trace; name another image", image.display())));
        }
        Ok(location)
    }

    fn settings(&self, script: &Script) -> Result<Settings, UsageError> {
        let speed = Some(self.speed).filter(|speed| speed.is_finite());
        if speed.is_some() && !script.is_timed {
            let Script { name, format, .. } = script;
            return Err(UsageError(format!("{name} ({format}) has no times; leave out --speed")));
        }
        let will_write = script.totals.writes > 0 && !self.read_only;
        if let Some(image) =
            self.load.image.as_ref().filter(|_| will_write && !self.load.may_write())
        {
            return Err(UsageError(format!(
                "the trace has writes, which would destroy data in {}; allow that with \
                 --destructive, do them as reads with --read-only, or leave out --image",
                name_of(image)
            )));
        }
        let Self { depth, verify, read_only: writes_as_reads, .. } = *self;
        Ok(Settings { depth, speed, verify, writes_as_reads })
    }
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let block_size = args.load.disk.block.block_size;
    let caches = |blocks: u64| args.load.caches(DEFAULT_SIZE, blocks * block_size as u64);
    caches(ORDINARY_BLOCKS)?;

    let script = Script::read(&args.location()?, &args.trace_options, block_size)?;
    let mut contenders = Vec::from_iter((!args.no_baseline).then_some(Contender::Uncached("none")));
    contenders.extend(caches(script.footprint.blocks())?);
    let settings = args.settings(&script)?;
    let replay = Replay::new(script, settings, &args.load)?;

    // Passes can take hours, so those that ended are printed even if a later one fails.
    let mut passes = Vec::new();
    let outcome =
        contenders.iter().try_for_each(|one| replay.measure(one).map(|pass| passes.push(pass)));
    let printed = match args.output.output_format {
        _ if passes.is_empty() => Ok(()),
        OutputFormat::Table => output::print(present::table(&replay, &passes)),
        OutputFormat::Csv => output::print_csv(&present::records(&replay, &passes)),
        OutputFormat::Json => output::print_json(&present::records(&replay, &passes)),
    };
    outcome.and(printed).map(|()| ExitCode::SUCCESS)
}
