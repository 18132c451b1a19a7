//! `bufcache trace info`

use std::path::PathBuf;

use anyhow::Result;

use crate::support::options::{BlockSizeOption, OutputOptions};
use crate::support::output::{self, OutputFormat, Table};
use crate::support::text::{bytes, count, percent, printable};
use crate::trace::summary::{Lists, Summary};
use crate::trace::{Location, TraceOptions};

/// Show a trace's requests, footprint, request sizes, busiest files and patterns
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  bufcache trace info my.trace
  bufcache trace info disk.csv.gz --columns offset=lba,size=len --offset-unit sectors")]
pub(super) struct Args {
    /// Traces in any format, or - for standard input
    #[arg(value_name = "TRACE", required = true)]
    traces: Vec<PathBuf>,

    /// How many of the busiest files to show
    #[arg(long, value_name = "N", default_value = "10")]
    top: usize,

    #[command(flatten)]
    block: BlockSizeOption,

    #[command(flatten)]
    output: OutputOptions,

    #[command(flatten)]
    reading: TraceOptions,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let summarise = |location: &Location| {
        super::reading::read_trace(location, &args.reading, |trace| {
            Summary::of(location.name(), trace, args.block.block_size, args.top)
        })
    };
    let mut summaries =
        Location::all(&args.traces)?.iter().map(summarise).collect::<Result<Vec<_>>>()?;
    match args.output.output_format {
        OutputFormat::Table => {
            output::print(summaries.iter().map(page).collect::<Vec<_>>().join("\n"))
        }
        OutputFormat::Json => summaries.iter().try_for_each(output::print_json),
        OutputFormat::Csv => {
            summaries.iter_mut().for_each(|summary| summary.lists = None);
            output::print_csv(&summaries)
        }
    }
}

fn page(summary: &Summary) -> String {
    let mut page =
        format!("{}: {} format\n\n{}", printable(&summary.trace), summary.format, totals(summary));
    if let Some(lists) = summary.lists.as_ref().filter(|_| summary.requests > 0) {
        page += &format!("\n{}", sizes(lists, summary.requests));
        if !lists.busiest_files.is_empty() {
            page += &format!("\n{}", files(lists, summary));
        }
    }
    page
}

fn share(part: u64, whole: u64) -> String {
    percent(part as f64 / whole.max(1) as f64)
}

fn totals(summary: &Summary) -> Table {
    let mix = |requests, moved| {
        format!("{} ({}), {}", count(requests), share(requests, summary.requests), bytes(moved))
    };
    let mut table = Table::new(2, ["requests", &count(summary.requests)]);
    table.row(["reads", &mix(summary.reads, summary.read_bytes)]);
    table.row(["writes", &mix(summary.writes, summary.write_bytes)]);
    let rare = [
        ("flushes", summary.flushes),
        ("discards", summary.discards),
        ("skipped lines", summary.skipped_lines),
    ];
    for (name, number) in rare.into_iter().filter(|&(_, number)| number > 0) {
        table.row([name, &count(number)]);
    }
    if let Some(seconds) = summary.seconds {
        table.row(["duration", &crate::support::duration::show(seconds * 1e9)]);
    }
    let (references, block) = (count(summary.references), bytes(summary.block_size));
    table.row(["references", &format!("{references} to blocks of {block}")]);
    let (blocks, size) = (count(summary.footprint_blocks), bytes(summary.footprint_bytes));
    table.row(["footprint", &format!("{blocks} blocks, {size}")]);
    table.row(["files", &count(summary.files)]);
    let [sequential, looping, other] =
        [summary.sequential_share, summary.looping_share, summary.other_share].map(percent);
    table.row(["patterns", &format!("{sequential} sequential, {looping} looping, {other} other")]);
    table
}

fn sizes(lists: &Lists, requests: u64) -> Table {
    let mut table = Table::new(1, ["request size", "reads", "writes", "share"]);
    for class in &lists.request_sizes {
        let size = format!("up to {}", bytes(class.up_to_bytes));
        table.row([
            size,
            count(class.reads),
            count(class.writes),
            share(class.reads + class.writes, requests),
        ]);
    }
    table
}

fn files(lists: &Lists, summary: &Summary) -> Table {
    let mut table =
        Table::new(1, ["busiest files", "references", "share", "read", "written", "footprint"]);
    for file in &lists.busiest_files {
        table.row([
            file.name.clone(),
            count(file.references),
            share(file.references, summary.references),
            bytes(file.read_bytes),
            bytes(file.write_bytes),
            bytes(file.footprint_blocks * summary.block_size),
        ]);
    }
    table
}
