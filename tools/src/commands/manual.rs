//! Writes the manual pages, which are the help texts, for the Debian package.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Command, CommandFactory};
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

use crate::commands::fstab::{MountHelper, UnmountHelper};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Gets the folders man1 and man8
    folder: PathBuf,
}

pub(crate) fn run(args: Args, interface: Command) -> Result<ExitCode> {
    write_pages(interface, &args.folder, "1")
        .and_then(|()| write_pages(MountHelper::command(), &args.folder, "8"))
        .and_then(|()| write_pages(UnmountHelper::command(), &args.folder, "8"))
        .with_context(|| format!("cannot write in {}", args.folder.display()))?;
    Ok(ExitCode::SUCCESS)
}

fn write_pages(command: Command, root: &Path, section: &str) -> std::io::Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    command.get_subcommands().try_for_each(|sub| write_pages(sub.clone(), root, section))?;

    // The examples go in unfilled, so that their lines stay apart.
    let mut examples = Roff::new();
    examples.control("SH", ["EXAMPLES"]).control("nf", []);
    let text = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    for line in text.lines().filter(|line| !matches!(*line, "Example:" | "Examples:")) {
        examples.text([roman(line)]);
    }

    let source = concat!("bufcache ", env!("CARGO_PKG_VERSION"));
    let man = Man::new(command.after_help(None::<&str>)).section(section).source(source);
    let (folder, mut page) = (root.join(format!("man{section}")), Vec::new());
    man.render(&mut page)?;
    page.extend(examples.control("fi", []).render().into_bytes());
    fs::create_dir_all(&folder)?;
    fs::write(folder.join(man.get_filename()), page)
}
