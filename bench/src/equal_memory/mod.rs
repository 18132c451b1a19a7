//! The library against `pread` on the kernel's page cache, each under the same memory limit.
//!
//! Both sides start cold, get the same reads from one thread, and are timed after a warm-up. The
//! limit is the default cache plus 40 MiB for its tables and reserve; the page cache may use all.

mod cgroup;

use std::fs::{self, File};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Instant;

use anyhow::Result;
use bufcache::Cache;
use rustix::fs::{Advice, fadvise};

use self::cgroup::Cgroup;
use crate::command;
use crate::figure::{Figure, Target, Unit};
use crate::rig::{BLOCK, MIB, Rig};
use crate::workload::{Reads, SCAN_REQUEST, hot_set_with_scans, scan};

const SIZE: usize = 1024 * MIB;
const CAPACITY: usize = 256 * MIB;
const LIMIT: usize = CAPACITY + 40 * MIB;

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let (image, group) = (rig.image(SIZE)?, Cgroup::limited_to(LIMIT)?);
    let loads = [
        (
            "A loop of 1.5 times the cache",
            (0..9).flat_map(|_| scan(0..CAPACITY * 3 / 2)).collect(),
            2.0,
        ),
        ("A hot set with scans", hot_set_with_scans(CAPACITY * 3 / 4, SIZE, 3), 1.0),
        ("The OLTP trace", oltp(rig)?, 1.0),
    ];
    let figure = |(load, reads, least): (&str, Reads, f64)| {
        let script = rig.new_path();
        fs::write(&script, serde_json::to_string(&reads)?)?;
        let runs = rig.interleave(2, |side| {
            fadvise(File::open(&image)?, 0, None, Advice::DontNeed)?;
            let mut confined = Command::new(std::env::current_exe()?);
            confined.args(["confined", &image, &script]).arg(group.path());
            Ok(command::output(confined.args((side == 1).then_some("--page-cache")))?.parse()?)
        })?;
        Ok(runs.compare(load, 0, "the page cache", 1, Unit::MEBIBYTES).with(Target::AtLeast(least)))
    };
    loads.into_iter().map(figure).collect()
}

/// Each page of the trace is a block of 4 KiB.
fn oltp(rig: &Rig) -> Result<Reads> {
    let plain = rig.new_path();
    let mut convert = rig.bufcache();
    convert.args(["trace", "convert"]).arg(rig.trace("arc/OLTP.lis.zst")?);
    command::output(convert.args(["--to", "plain", "-o", &plain]))?;
    let read = |page: &str| Ok(page.parse().map(|page: usize| page * BLOCK..(page + 1) * BLOCK)?);
    fs::read_to_string(plain)?.lines().map(read).collect()
}

/// One side's turn, in a process of its own. It prints the bytes a second of the last two thirds.
#[derive(clap::Args)]
pub struct Confined {
    image: PathBuf,
    script: PathBuf,
    group: PathBuf,
    #[arg(long)]
    page_cache: bool,
}

impl Confined {
    pub fn run(self) -> Result<()> {
        // Before joining, so that the script counts against neither side.
        let reads: Reads = serde_json::from_slice(&fs::read(&self.script)?)?;
        cgroup::join(&self.group)?;
        let rate = if self.page_cache {
            let file = File::open(&self.image)?;
            time(&reads, |buffer, offset| Ok(file.read_exact_at(buffer, offset)?))
        } else {
            let cache = Cache::builder().open(&self.image)?;
            time(&reads, |buffer, offset| Ok(cache.read_at(buffer, offset)?))
        };
        print!("{}", rate?);
        Ok(())
    }
}

fn time(reads: &Reads, read: impl Fn(&mut [u8], u64) -> Result<()>) -> Result<f64> {
    let mut buffer = vec![0; SCAN_REQUEST];
    let mut run = |reads: &[Range<usize>]| {
        reads.iter().try_for_each(|bytes| read(&mut buffer[..bytes.len()], bytes.start as u64))
    };
    let (warm_up, timed) = reads.split_at(reads.len() / 3);
    run(warm_up)?;
    let start = Instant::now();
    run(timed)?;
    let seconds = start.elapsed().as_secs_f64();
    Ok(timed.iter().map(|bytes| bytes.len() as f64).sum::<f64>() / seconds)
}
