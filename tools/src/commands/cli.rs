//! What every command shares: parsing, logging, and turning an error into a message and a status.

use std::io;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use tracing_subscriber::EnvFilter;

use crate::commands::Command;
use crate::commands::fstab::{MountHelper, UnmountHelper};
use crate::support::message::{UsageError, note};

/// A block cache in user space, with pluggable replacement policies
#[derive(Debug, Parser)]
#[command(name = "bufcache", bin_name = "bufcache", version, max_term_width = 100)]
#[command(after_help = "\
Examples:
  bufcache demo                           see it work on a scratch image
  sudo bufcache mount disk.img /mnt       mount an image through the cache
  bufcache record -o my.trace -- make     record a program's file I/O
  bufcache sim my.trace                   see which policy and size suit it")]
struct Cli {
    /// Log to standard error; repeat for more. RUST_LOG overrides it
    #[arg(short, long, global = true, action = clap::ArgAction::Count, display_order = 900)]
    verbose: u8,

    #[command(subcommand)]
    command: Command,
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    if let Some(helper) = UnmountHelper::from_environment() {
        return helper.run().unwrap_or_else(|error| report(&error));
    }
    let cli = match MountHelper::from_environment() {
        None => match Command::parse_hurried() {
            Some(command) => Cli { verbose: 0, command },
            None => Cli::parse_from(super::bench::respelt_arguments()),
        },
        Some(helper) => {
            let cli = Cli::parse_from(helper.command_line());
            if helper.is_fake {
                return ExitCode::SUCCESS;
            }
            cli
        }
    };
    start_logging(cli.verbose);
    cli.command.run(public_commands).unwrap_or_else(|error| report(&error))
}

/// The command line without its hidden commands, for completions and manual pages.
fn public_commands() -> clap::Command {
    let all = Cli::command();
    clap::Command::new("bufcache")
        .version(env!("CARGO_PKG_VERSION"))
        .about(all.get_about().cloned().unwrap_or_default())
        .after_help(all.get_after_help().cloned().unwrap_or_default())
        .args(all.get_arguments())
        .subcommands(all.get_subcommands().filter(|command| !command.is_hide_set()))
}

fn start_logging(verbosity: u8) {
    let default = match verbosity {
        0 => "error,bufcache=warn",
        1 => "warn,bufcache=info",
        2 => "warn,bufcache=debug",
        _ => "debug,bufcache=trace",
    };
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(default));
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_target(verbosity > 1)
        .log_internal_errors(false)
        .init();
}

fn report(error: &anyhow::Error) -> ExitCode {
    if error.is::<crate::support::output::PipeClosed>() {
        return ExitCode::SUCCESS;
    }
    note(format_args!("{error:#}"));
    ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
}
