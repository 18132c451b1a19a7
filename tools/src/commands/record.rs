//! `bufcache record`

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::support::message::note;
use crate::trace::record::{self, Subject};

/// Record a program's file I/O with strace, keeping none of its data
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  bufcache record -o grep.strace -- grep -r TODO src")]
#[command(override_usage = "bufcache record [OPTIONS] -o <FILE> <-- COMMAND...|--pid <PID>>")]
pub(crate) struct Args {
    /// The log to write, compressed if it ends in .gz, .zst, .xz or .bz2
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// Record a running process instead, until it exits or you press Ctrl-C
    #[arg(short, long, conflicts_with = "command", value_parser = clap::value_parser!(i32).range(1..))]
    pid: Option<i32>,

    /// Record call stacks too, as program contexts for the race policy. It is much slower
    #[arg(long)]
    stacks: bool,

    /// The program to run, and its arguments
    #[arg(trailing_var_arg = true, required_unless_present = "pid")]
    command: Vec<OsString>,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let subject = args.pid.map_or(Subject::Command(args.command), Subject::Process);
    let status = record::record(&subject, args.stacks, &args.output)?;
    note(format_args!("recorded {}; give it to `bufcache sim`", args.output.display()));
    Ok(ExitCode::from(status))
}
