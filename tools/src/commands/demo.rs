//! `bufcache demo`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::load::demo::{CACHE_BYTES, Demo, IMAGE_BYTES, Outcome, WORKLOADS};
use crate::support::output::{Table, print};
use crate::support::{files, message, progress, text};

const POLICIES: [&str; 6] = ["lru", "lirs", "clock-pro", "das", "race", "auto"];

const NEXT: &str = "
Every byte read was checked, and so was the image at the end. The scratch files are gone.

Try next:
  bufcache policies                            what each policy is good at
  bufcache record -o my.trace -- COMMAND       record a program's file I/O
  bufcache sim my.trace --report my.html       see which policy and size suit it
  sudo bufcache mount disk.img /mnt            mount an image through the cache
";

/// Show the cache at work on a scratch image, in under a minute
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  bufcache demo")]
pub(crate) struct Args {
    /// Where to make the scratch image [default: $TMPDIR, or else /var/tmp]
    #[arg(long, value_name = "DIR")]
    scratch_dir: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let (demo, device) = Demo::prepare(&args.scratch_dir.unwrap_or_else(files::scratch_folder))?;
    if let Some(reason) = &demo.no_fuse {
        message::note(format_args!("the demo runs without a mount: {reason:#}"));
    }
    print(format!(
        "A {} scratch image, {} a {} cache that starts empty each time.\n\
         Read-ahead is off, so no hit comes from it.\nDevice: {}\n",
        text::bytes(IMAGE_BYTES),
        if demo.no_fuse.is_none() { "mounted through" } else { "read in-process through" },
        text::bytes(CACHE_BYTES),
        text::printable(&device),
    ))?;

    for workload in &WORKLOADS {
        let bar = progress::bar(workload.title, POLICIES.len() as u64);
        let outcomes = bar.wrap_iter(POLICIES.iter()).map(|policy| demo.run(workload, policy));
        let table = compare(&outcomes.collect::<Result<Vec<_>>>()?);
        print(format!("\n{}\n{table}", workload.title))?;
    }
    demo.finish()?;
    print(NEXT).map(|()| ExitCode::SUCCESS)
}

fn compare(outcomes: &[Outcome]) -> Table {
    let mut table = Table::new(1, [""].into_iter().chain(POLICIES));
    let mut row = |name: &str, cell: fn(&Outcome) -> String| {
        table.row([format!("  {name}")].into_iter().chain(outcomes.iter().map(cell)));
    };
    fn share(ratio: Option<f64>) -> String {
        ratio.map_or("-".to_owned(), text::percent)
    }
    row("saved from the disk", |outcome| share(outcome.counts.saved_ratio));
    row("waited for it", |outcome| share(outcome.counts.waited_ratio));
    row("hit ratio", |Outcome { counts, .. }| {
        text::percent(counts.hits as f64 / (counts.hits + counts.misses) as f64)
    });
    row("disk reads", |outcome| format!("{} MiB", outcome.counts.disk_read_bytes >> 20));
    row("throughput", |outcome| format!("{} MiB/s", outcome.bytes_per_second as u64 >> 20));
    table
}
