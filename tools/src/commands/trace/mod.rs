//! `bufcache trace`

mod convert;
mod info;

use std::process::ExitCode;

use anyhow::Result;

use crate::support::progress;
use crate::trace::{Location, Trace, TraceOptions};

/// Describe a trace, or write it in another format
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  bufcache trace info my.trace
  bufcache trace convert my.trace --to fio -o my.iolog")]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    Info(info::Args),
    Convert(convert::Args),
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    match args.command {
        Command::Info(args) => info::run(&args)?,
        Command::Convert(args) => convert::run(&args)?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Opens a trace for `read`, showing progress meanwhile and its warnings afterwards.
fn read_trace<T>(
    location: &Location,
    options: &TraceOptions,
    read: impl FnOnce(&mut Trace) -> Result<T>,
) -> Result<T> {
    let mut trace = Trace::open(location, options)?;
    let bar = match location.stored_bytes() {
        Some(total) => progress::bar(&location.name(), total),
        None => progress::counter(&location.name()),
    };
    trace.show_progress(bar);
    let result = read(&mut trace)?;
    trace.print_warnings();
    Ok(result)
}
