//! `bufcache trace`

mod convert;
mod info;
mod reading;

use std::process::ExitCode;

use anyhow::Result;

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
