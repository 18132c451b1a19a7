//! fio, as the load and as the yardstick.

use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::command;
use crate::rig::Rig;

/// The loads on a warm cache: a name, and fio's options.
pub const WARM_LOADS: [(&str, &str); 4] = [
    ("4 KiB reads, depth 1", "--rw=randread --bs=4k --iodepth=1"),
    ("4 KiB reads, depth 32", "--rw=randread --bs=4k --iodepth=32"),
    ("4 KiB writes, depth 32", "--rw=randwrite --bs=4k --iodepth=32"),
    ("1 MiB reads, depth 4", "--rw=read --bs=1m --iodepth=4"),
];

/// One job with `options`, which are separated by spaces.
pub fn job(options: &str) -> Command {
    let mut fio = Command::new("fio");
    fio.args(["--name=load", "--gtod_reduce=1", "--output-format=json"]).args(options.split(' '));
    fio
}

/// A job that lasts one turn.
pub fn timed_job(rig: &Rig, options: &str) -> Command {
    let runtime = rig.turn().as_millis();
    job(&format!("{options} --time_based --norandommap --runtime={runtime}ms"))
}

/// Makes a job go to a file, past the page cache.
pub fn direct<'c>(fio: &'c mut Command, file: &str) -> &'c mut Command {
    fio.args(["--ioengine=io_uring", "--direct=1", &format!("--filename={file}")])
}

/// Runs a job, and returns its requests a second.
pub fn rate(fio: &mut Command) -> Result<f64> {
    let output = command::output(fio)?;
    let report: Value = serde_json::from_str(&output[output.find('{').unwrap_or(0)..])?;
    let rate = |direction: &str| report["jobs"][0][direction]["iops"].as_f64();
    let (reads, writes) = rate("read").zip(rate("write")).context("fio reported no rates")?;
    Ok(reads + writes)
}
