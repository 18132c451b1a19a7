//! `bufcache stats`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::mount::table;
use crate::options::OutputOptions;
use crate::output::{self, OutputFormat, Table};
use crate::{control, text};

/// Show what a running cache has done
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  bufcache stats /mnt --output-format json")]
pub(crate) struct Args {
    /// The cache's mount point
    target: PathBuf,

    #[command(flatten)]
    output: OutputOptions,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let shown = args.target.display();
    let folder = table::resolve(&args.target).with_context(|| format!("cannot find {shown}"))?;
    let mut caches = control::connect_to_mount(&folder, table::on_top_of(&folder)?.as_ref())?;
    let stats = caches.pop().with_context(|| format!("no cache is mounted on {shown}"))?.stats()?;
    match args.output.output_format {
        OutputFormat::Json => output::print_json(&stats),
        OutputFormat::Csv => output::print_csv(&[stats]),
        OutputFormat::Table => {
            let mut table = Table::new(2, ["policy", &stats.policy]);
            table.row(["capacity", &text::bytes(stats.capacity_bytes)]);
            table.row(["hits", &text::count(stats.hits)]);
            table.row(["misses", &text::count(stats.misses)]);
            table.row(["dirty blocks", &text::count(stats.dirty_blocks)]);
            table.row(["read from disk", &text::bytes(stats.disk_read_bytes)]);
            output::print(table.to_string())
        }
    }?;
    Ok(ExitCode::SUCCESS)
}
