//! `bufcache ctl`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use bufcache::WriteMode;
use bufcache::policy::PolicySpec;
use clap::builder::{OsStringValueParser, TypedValueParser};

use crate::operate::control::{self, Change, NewExport, Request};
use crate::operate::options::TargetOption;
use crate::operate::status::present;
use crate::serve::exports::parse_assignment;
use crate::support::options::{OutputOptions, size};
use crate::support::output::{self, OutputFormat};
use crate::support::{files, progress, text};

const EXAMPLES: &str = "\
Examples:
  bufcache ctl /mnt --cache-size 4G --policy lirs
  bufcache ctl /run/disk.sock --write-mode through --flush
  bufcache ctl /mnt --flush --drop-clean
  bufcache ctl /run/disks.sock --add-export web=web.img";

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

    /// Take up the new size of an image that has grown
    #[arg(long)]
    refresh_size: bool,

    /// Make every change that the cache holds durable in the image
    #[arg(long)]
    flush: bool,

    /// Forget every block that the image has too
    #[arg(long)]
    drop_clean: bool,

    /// Make a server offer one more image; no other change goes with it
    #[arg(long, value_name = "NAME=IMAGE", conflicts_with_all = OTHERS)]
    #[arg(value_parser = OsStringValueParser::new().try_map(parse_assignment))]
    add_export: Option<(String, PathBuf)>,

    /// Disconnect an export's clients, write its changes and close it; no other change goes with it
    #[arg(long, value_name = "NAME", conflicts_with_all = OTHERS, conflicts_with = "add_export")]
    remove_export: Option<String>,
}

const OTHERS: [&str; 7] =
    ["export", "cache_size", "policy", "write_mode", "refresh_size", "flush", "drop_clean"];

impl Changes {
    fn request(self, export: Option<String>) -> Result<Request> {
        if let Some((name, image)) = self.add_export {
            let image = files::image_from(&std::env::current_dir()?, &image);
            anyhow::ensure!(image.to_str().is_some(), "the path {} is not UTF-8", image.display());
            return Ok(Request::AddExport(NewExport { name, image }));
        }
        if let Some(name) = self.remove_export {
            return Ok(Request::RemoveExport { name });
        }
        let to = Change {
            capacity_bytes: self.cache_size,
            policy: self.policy.map(|policy| policy.to_string()),
            write_mode: self.write_mode.map(|mode| mode.to_string()),
            refresh_size: self.refresh_size,
            flush: self.flush,
            drop_clean: self.drop_clean,
            export,
        };
        Ok(Request::Change { to })
    }
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let (TargetOption { target, export }, shows_size) = (args.cache, args.changes.refresh_size);
    let request = args.changes.request(export.clone())?;
    let now = control::connect(&target)?.ask_for_stats(&request, progress::write_back())?;
    let export = export.filter(|_| now.exports.is_some());
    let now = now.select(export.as_deref())?;
    let size = match shows_size {
        true => format!("; the size is {}", text::bytes(now.size_bytes)),
        false => String::new(),
    };
    let settings = serde_json::json!({
        "policy": now.policy,
        "capacity_bytes": now.capacity_bytes,
        "write_mode": now.write_mode,
        "resident_blocks": now.resident_blocks,
        "dirty_blocks": now.dirty_blocks,
        "size_bytes": now.size_bytes,
    });
    match args.output.output_format {
        OutputFormat::Json => output::print_json(&settings),
        OutputFormat::Csv => output::print_csv(&[settings]),
        OutputFormat::Table => output::print(format!(
            "{}; holds {}, {} dirty{size}\n",
            text::printable(&present::settings(&now)),
            text::bytes(now.bytes_of(now.resident_blocks)),
            text::bytes(now.bytes_of(now.dirty_blocks))
        )),
    }?;
    Ok(ExitCode::SUCCESS)
}
