//! One file a command. Each parses its options, calls a library and prints.

mod attach;
mod bench;
pub(crate) mod cli;
mod completions;
mod ctl;
mod demo;
mod detach;
mod fstab;
mod manual;
mod mount;
mod policies;
mod record;
mod remount;
mod replay;
mod serve;
mod sim;
mod ssd;
mod stats;
mod top;
mod trace;
mod unmount;

use std::process::ExitCode;

#[derive(Debug, clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is only ever one")]
pub(crate) enum Command {
    Demo(demo::Args),
    Mount(mount::Args),
    Unmount(unmount::Args),
    Attach(attach::Args),
    Detach(detach::Args),
    Serve(serve::Args),
    Sim(sim::Args),
    Record(record::Args),
    Replay(replay::Args),
    Bench(bench::Args),
    Stats(stats::Args),
    Top(top::Args),
    Ctl(ctl::Args),
    Ssd(ssd::Args),
    Trace(trace::Args),
    Policies(policies::Args),
    Completions(completions::Args),
    #[command(name = "internal-manual", hide = true)]
    Manual(manual::Args),
    #[command(name = crate::serve::mount::Syscall::COMMAND, hide = true, subcommand)]
    Syscall(crate::serve::mount::Syscall),
}

/// The commands that run six times for each mount and its end. To describe all the others to the parser
/// takes over a millisecond each time.
#[derive(clap::Parser)]
#[command(defer = true)]
#[allow(clippy::large_enum_variant, reason = "there is only ever one")]
enum Hurried {
    Mount(mount::Args),
    Unmount(unmount::Args),
    #[command(name = crate::serve::mount::Syscall::COMMAND, subcommand)]
    Syscall(crate::serve::mount::Syscall),
}

impl Command {
    /// Parses those quickly. Errors, help and all other commands are left to the full parser.
    fn parse_hurried() -> Option<Self> {
        Some(match <Hurried as clap::Parser>::try_parse().ok()? {
            Hurried::Mount(args) => Self::Mount(args),
            Hurried::Unmount(args) => Self::Unmount(args),
            Hurried::Syscall(call) => Self::Syscall(call),
        })
    }

    /// `interface` describes the whole command line, for the commands that document it.
    pub(crate) fn run(self, interface: fn() -> clap::Command) -> anyhow::Result<ExitCode> {
        match self {
            Self::Demo(args) => demo::run(args),
            Self::Mount(args) => mount::run(args),
            Self::Unmount(args) => unmount::run(args),
            Self::Attach(args) => attach::run(args),
            Self::Detach(args) => detach::run(args),
            Self::Serve(args) => serve::run(args),
            Self::Sim(args) => sim::run(args),
            Self::Record(args) => record::run(args),
            Self::Replay(args) => replay::run(args),
            Self::Bench(args) => bench::run(args),
            Self::Stats(args) => stats::run(args),
            Self::Top(args) => top::run(args),
            Self::Ctl(args) => ctl::run(args),
            Self::Ssd(args) => ssd::run(args),
            Self::Trace(args) => trace::run(args),
            Self::Policies(args) => policies::run(args),
            Self::Completions(args) => completions::run(args, interface()),
            Self::Manual(args) => manual::run(args, interface()),
            Self::Syscall(call) => Ok(call.make()),
        }
    }
}
