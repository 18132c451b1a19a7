//! `bufcache replay`: a trace's I/O, done for real through the cache.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, bail};
use bufcache::policy::PolicySpec;

use crate::load::replay::{Candidate, Image, Measurement, Replay, Script, Settings, present};
use crate::support::message::UsageError;
use crate::support::options::OutputOptions;
use crate::support::options::cache::TuningOptions;
use crate::support::options::sweep::{self, CacheSize, PolicyChoice, SizeOptions, Use};
use crate::support::output::{self, OutputFormat};
use crate::trace::{Location, TraceOptions};

const DEFAULT_SIZE: CacheSize = CacheSize::Share(0.25);

/// A size at which to check the other settings, before the footprint is known.
const ORDINARY_BLOCKS: u64 = 1024;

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

    /// Policies as NAME[:key=value...], or all. `bufcache policies` lists them
    #[arg(long, value_name = "POLICY,...", value_delimiter = ',')]
    #[arg(default_value = PolicySpec::default().info().map(|info| info.name))]
    policy: Vec<PolicyChoice>,

    #[command(flatten)]
    sizes: SizeOptions,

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
    #[arg(long)]
    read_only: bool,

    /// Where to make the scratch image [default: $TMPDIR, or else /var/tmp]
    #[arg(long, value_name = "DIR", conflicts_with = "image")]
    scratch_dir: Option<PathBuf>,

    /// Use this image or device instead of a scratch image
    #[arg(long, value_name = "IMAGE")]
    image: Option<PathBuf>,

    /// Let the trace's writes overwrite the data in --image
    #[arg(long, requires = "image", conflicts_with = "read_only")]
    destructive: bool,

    #[command(flatten)]
    output: OutputOptions,

    #[command(flatten, next_help_heading = "Cache")]
    tuning: TuningOptions,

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
        if let Some(image) = self.image.as_deref().filter(|image| location.is_stored_in(image)) {
            bail!(UsageError(format!("{} is the trace; name another image", image.display())));
        }
        Ok(location)
    }

    fn candidates(&self, sizes: &[u64]) -> Result<Vec<Candidate>, UsageError> {
        let mut candidates = Vec::new();
        for policy in sweep::policies(&self.policy, Use::Live) {
            for &blocks in sizes {
                let bytes = blocks.saturating_mul(self.tuning.block.block_size as u64);
                let builder = self.tuning.builder(bytes, &policy)?;
                candidates.push(Candidate { policy: policy.clone(), blocks, builder });
            }
        }
        Ok(candidates)
    }

    fn settings(&self, script: &Script) -> Result<Settings, UsageError> {
        let speed = Some(self.speed).filter(|speed| speed.is_finite());
        if speed.is_some() && !script.is_timed {
            let Script { name, format, .. } = script;
            return Err(UsageError(format!("{name} ({format}) has no times; leave out --speed")));
        }
        Ok(Settings {
            depth: self.depth,
            speed,
            verify: self.verify,
            writes_as_reads: self.read_only,
        })
    }

    fn open_image(&self, script: &Script) -> Result<Image> {
        let open = self.tuning.open_options().max_alignment(self.tuning.block.block_size);
        let Some(path) = &self.image else {
            return Image::scratch(script, self.scratch_dir.as_deref(), &open);
        };
        let will_write = script.totals.writes > 0 && !self.read_only;
        if will_write && !self.destructive {
            bail!(refusal_to_write(path));
        }
        Image::given(script, path, &open.read_only(!will_write))
    }
}

fn refusal_to_write(image: &Path) -> UsageError {
    UsageError(format!(
        "the trace has writes, which would destroy data in {}; allow that with --destructive, \
         do them as reads with --read-only, or leave out --image",
        crate::support::files::name_of(image)
    ))
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let block_size = args.tuning.block.block_size;
    let mut sizes = args.sizes.checked(block_size)?;
    if sizes.is_empty() {
        sizes.push(DEFAULT_SIZE);
    }
    let in_blocks = |footprint| sweep::in_blocks(&sizes, block_size, footprint);
    args.candidates(&in_blocks(None).unwrap_or(vec![ORDINARY_BLOCKS]))?;

    let script = Script::read(&args.location()?, &args.trace_options, block_size)?;
    let sizes = in_blocks(Some(script.footprint.blocks())).expect("the footprint is known");
    let candidates = args.candidates(&sizes)?;
    let settings = args.settings(&script)?;
    let image = args.open_image(&script)?;
    let replay = Replay::new(script, image, settings)?;

    // Passes can take hours, so those that ended are printed even if a later one fails.
    let baseline = (!args.no_baseline).then_some(None);
    let mut passes = Vec::new();
    let outcome = baseline
        .into_iter()
        .chain(candidates.iter().map(Some))
        .try_for_each(|cache| replay.measure(cache).map(|pass| passes.push(pass)));
    let printed = if passes.is_empty() { Ok(()) } else { print(&replay, &passes, args.output) };
    outcome.and(printed).map(|()| ExitCode::SUCCESS)
}

fn print(replay: &Replay, passes: &[Measurement], options: OutputOptions) -> Result<()> {
    match options.output_format {
        OutputFormat::Table => output::print(present::table(replay, passes)),
        OutputFormat::Csv => output::print_csv(&present::records(replay, passes)),
        OutputFormat::Json => output::print_json(&present::records(replay, passes)),
    }
}
