//! `bufcache stats`

use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::{Map, Value};

use crate::operate::options::{TargetOption, parse_interval};
use crate::operate::status::{Snapshot, present};
use crate::support::options::OutputOptions;
use crate::support::output::{self, OutputFormat};

const EXAMPLES: &str = "\
Examples:
  bufcache stats /mnt
  bufcache stats /run/disk.sock --interval 1
  bufcache stats /mnt --output-format json";

/// The heading of a table comes again before it leaves a small terminal.
const LINES_TO_A_HEADING: u64 = 22;

/// Show what a running cache has done, and what more or less memory would give
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(flatten)]
    cache: TargetOption,

    /// Print a line this often, until interrupted
    #[arg(short, long, value_name = "SECONDS", value_parser = parse_interval)]
    interval: Option<Duration>,

    /// Stop after this many lines
    #[arg(short, long, value_name = "N", requires = "interval")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,

    #[command(flatten)]
    output: OutputOptions,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let first = args.cache.sample()?;
    match (args.interval, args.output.output_format) {
        (Some(interval), _) => args.follow(first, interval),
        (None, OutputFormat::Table) => output::print(present::report(&first)),
        (None, OutputFormat::Json) => output::print_json(&first.without_buckets()),
        (None, OutputFormat::Csv) => output::print_csv(&rows(&first, first.exports.is_some())?),
    }?;
    Ok(ExitCode::SUCCESS)
}

impl Args {
    fn follow(&self, mut earlier: Snapshot, interval: Duration) -> Result<()> {
        // Columns cannot be added once the header is out.
        let lists_exports = earlier.exports.is_some();
        let mut due = Instant::now();
        for line in 0..self.count.unwrap_or(u64::MAX) {
            // Samples neither drift, nor come in a burst after a stall.
            due = (due + interval).max(Instant::now() + interval / 2);
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            let now = self.cache.sample()?;
            output::print(self.format(line, &now, now.since(&earlier), lists_exports)?)?;
            earlier = now;
        }
        Ok(())
    }

    fn format(
        &self,
        line: u64,
        now: &Snapshot,
        during: Snapshot,
        lists_exports: bool,
    ) -> Result<String> {
        Ok(match self.output.output_format {
            OutputFormat::Table if line.is_multiple_of(LINES_TO_A_HEADING) => {
                present::interval_heading() + &present::interval_line(&during)
            }
            OutputFormat::Table => present::interval_line(&during),
            OutputFormat::Json => {
                let mut object = serde_json::to_value(now.clone().without_buckets())?;
                object["interval"] = serde_json::to_value(during.without_buckets())?;
                format!("{object}\n")
            }
            OutputFormat::Csv => {
                let csv = String::from_utf8(output::to_csv(&rows(now, lists_exports)?)?)?;
                csv.split_inclusive('\n').skip(usize::from(line > 0)).collect()
            }
        })
    }
}

/// The total, and then each export.
fn rows(at: &Snapshot, lists_exports: bool) -> Result<Vec<Map<String, Value>>> {
    if !lists_exports {
        return Ok(vec![columns(at)?]);
    }
    let total = columns(at)?;
    let row = |at: &Snapshot| {
        let mut own = columns(at)?;
        let same_columns = total.keys().map(|name| (name.clone(), own.remove(name).into()));
        Ok(same_columns.chain([("export".to_owned(), at.label().into())]).collect())
    };
    [at].into_iter().chain(at.exports()).map(row).collect()
}

/// The fields that every cache has at all times, so that rows line up.
fn columns(at: &Snapshot) -> Result<Map<String, Value>> {
    let fields: Map<_, _> =
        serde_json::from_value(serde_json::to_value(at.clone().without_buckets())?)?;
    let mut columns = Map::new();
    for (name, value) in fields.into_iter().filter(|(name, _)| name != "preload") {
        match value {
            _ if name == "miss_ratio_curve" => {
                for (name, scale) in [("miss_ratio_at_half", 0.5), ("miss_ratio_at_twice", 2.0)] {
                    let point =
                        at.miss_ratio_curve.iter().find(|point| at.scale_of(point) == scale);
                    columns.insert(name.to_owned(), point.map(|point| point.miss_ratio).into());
                }
            }
            Value::Array(_) => {}
            Value::Object(parts) => {
                columns.extend(parts.into_iter().map(|(part, of)| (format!("{name}_{part}"), of)));
            }
            plain => drop(columns.insert(name, plain)),
        }
    }
    Ok(columns)
}
