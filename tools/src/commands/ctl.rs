//! `bufcache ctl`

use std::process::ExitCode;

use anyhow::Result;
use bufcache::WriteMode;
use bufcache::policy::PolicySpec;

use crate::operate::control::{self, Change};
use crate::operate::options::TargetOption;
use crate::operate::status::present;
use crate::support::options::{OutputOptions, size};
use crate::support::output::{self, OutputFormat};
use crate::support::{progress, text};

const EXAMPLES: &str = "\
Examples:
  bufcache ctl /mnt --cache-size 4G --policy lirs
  bufcache ctl /run/disk.sock --write-mode through --flush
  bufcache ctl /mnt --flush --drop-clean";

/// Change a running cache, which keeps its contents and goes on serving
///
/// Returns when all is done, and prints the settings that are then in force.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, override_usage = "bufcache ctl <TARGET> <CHANGES>...")]
pub(crate) struct Args {
    #[command(flatten)]
    cache: TargetOption,

    #[command(flatten)]
    output: OutputOptions,

    #[command(flatten)]
    changes: Changes,
}

#[derive(Debug, clap::Args)]
#[group(required = true, multiple = true)]
#[command(next_help_heading = "Changes, made in this order")]
struct Changes {
    /// Grow or shrink to this size; a shrink gives memory back to the system
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    cache_size: Option<u64>,

    /// Hand the cached blocks to this policy, as NAME[:key=value...]
    #[arg(long, value_name = "POLICY")]
    policy: Option<PolicySpec>,

    /// When later writes reach the image: back, through or around
    #[arg(long, value_name = "MODE")]
    write_mode: Option<WriteMode>,

    /// Make every change that the cache holds durable in the image
    #[arg(long)]
    flush: bool,

    /// Forget every block that the image has too
    #[arg(long)]
    drop_clean: bool,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let Changes { cache_size, policy, write_mode, flush, drop_clean } = args.changes;
    let change = Change {
        capacity_bytes: cache_size,
        policy: policy.map(|policy| policy.to_string()),
        write_mode: write_mode.map(|mode| mode.to_string()),
        flush,
        drop_clean,
    };
    let now = control::connect(&args.cache.target)?.change(change, progress::write_back())?;
    let settings = serde_json::json!({
        "policy": now.policy,
        "capacity_bytes": now.capacity_bytes,
        "write_mode": now.write_mode,
        "resident_blocks": now.resident_blocks,
        "dirty_blocks": now.dirty_blocks,
    });
    match args.output.output_format {
        OutputFormat::Json => output::print_json(&settings),
        OutputFormat::Csv => output::print_csv(&[settings]),
        OutputFormat::Table => output::print(format!(
            "{}; holds {}, {} dirty\n",
            text::printable(&present::settings(&now)),
            text::bytes(now.bytes_of(now.resident_blocks)),
            text::bytes(now.bytes_of(now.dirty_blocks))
        )),
    }?;
    Ok(ExitCode::SUCCESS)
}
