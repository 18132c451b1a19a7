//! `bufcache completions`

use std::process::ExitCode;

use anyhow::Result;
use clap_complete::Shell;

use crate::support::output;

/// Print the completion script for a shell
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  bufcache completions bash > ~/.local/share/bash-completion/completions/bufcache
  bufcache completions zsh > ~/.zfunc/_bufcache
  bufcache completions fish > ~/.config/fish/completions/bufcache.fish")]
pub(crate) struct Args {
    /// The shell to complete in
    #[arg(ignore_case = true)]
    shell: Shell,
}

pub(crate) fn run(args: Args, mut interface: clap::Command) -> Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut interface, "bufcache", &mut script);
    output::print(String::from_utf8(script)?).map(|()| ExitCode::SUCCESS)
}
