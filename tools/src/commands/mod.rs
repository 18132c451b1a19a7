//! One file a command. Each parses its options, calls a library and prints.

mod policies;
mod replay;
mod sim;

use std::process::ExitCode;

#[derive(Debug, clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is only ever one")]
pub(crate) enum Command {
    Sim(sim::Args),
    Replay(replay::Args),
    Policies(policies::Args),
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Sim(args) => sim::run(args),
            Self::Replay(args) => replay::run(args),
            Self::Policies(args) => policies::run(args),
        }
    }
}
