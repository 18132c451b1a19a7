//! `bufcache top`

use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;

use crate::operate::options::{TargetOption, parse_interval};
use crate::operate::top;

/// Watch a running cache on a dashboard
///
/// Keys: q quits, t switches between the last interval and the totals, and space pauses.
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  bufcache top /mnt")]
pub(crate) struct Args {
    #[command(flatten)]
    cache: TargetOption,

    /// Seconds between samples
    #[arg(short, long, value_name = "SECONDS", default_value = "1", value_parser = parse_interval)]
    interval: Duration,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    top::run(args.cache, args.interval).map(|()| ExitCode::SUCCESS)
}
