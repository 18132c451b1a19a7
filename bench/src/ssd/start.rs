//! How soon a full tier serves again after a kill, and the memory that it takes.

use std::fs::{self, File};
use std::time::Instant;

use anyhow::{Context, Result};

use super::hits::over_nbd;
use crate::figure::{Figure, Runs, Target, Unit};
use crate::fio;
use crate::nbd::servers::Server;
use crate::rig::Rig;

/// The server's memory, but for its code.
fn memory(server: &Server) -> Result<f64> {
    let id = server.daemon.as_ref().context("the server is a process")?.id();
    let status = fs::read_to_string(format!("/proc/{id}/status"))?;
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:"));
    let kibibytes = line.and_then(|line| line.split_whitespace().next()).context("no RssAnon")?;
    Ok(kibibytes.parse::<f64>()? * 1024.0)
}

pub fn measure(rig: &Rig) -> Result<Vec<Figure>> {
    let size = u64::from(rig.options.tier_mib) << 20;
    let (image, tier) = (rig.new_path(), rig.new_path());
    File::create(&image)?.set_len(size)?;
    let without = memory(&Server::bufcache(rig, &[&image, "--cache-size=4M"])?)?;

    let size_option = format!("--ssd-size={size}");
    let start =
        || Server::bufcache(rig, &[&image, "--cache-size=4M", &size_option, "--ssd", &tier]);
    let mut server = start()?;
    fio::rate(over_nbd(&mut fio::job("--rw=read --bs=1m --iodepth=4"), &server))?;
    let mut runs = Vec::new();
    for _ in 0..rig.options.repeats {
        server.kill();
        let began = Instant::now();
        server = start()?;
        let seconds = began.elapsed().as_secs_f64();
        runs.push(vec![seconds, 2.0, memory(&server)? - without, size as f64 * 0.005]);
    }

    let (runs, mebibytes) = (Runs(runs), Unit { name: "MiB", ..Unit::MEBIBYTES });
    let name = format!("a full tier of {} MiB", rig.options.tier_mib);
    let figures = [
        runs.compare(&format!("The start of {name}"), 0, "2 seconds", 1, Unit::MILLISECONDS),
        runs.compare(&format!("The memory of {name}"), 2, "0.5% of its size", 3, mebibytes),
    ];
    Ok(figures.map(|figure| figure.with(Target::AtMost(1.0))).into())
}
