//! `learned` against `sequential` in the simulator, on the large traces.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::policy_plots::mean;
use crate::rig::Rig;
use crate::{command, manual};

const PUBLIC: [&str; 5] = [
    "arc/OLTP.lis.zst",
    "arc/P3.lis.zst",
    "cloudphysics/cloudPhysicsIO.csv.zst",
    "disksim/postmark.trace.zst",
    "lirs/sprite.trace.gz",
];
const RECORDED: [&str; 3] = ["postgres", "ext4", "sqlite"];
const SIZES: &str = "1%,10%";

/// The targets in percent: for the mean change in waits and in blocks read, and the worst in waits.
const MOST: [f64; 3] = [-15.0, 12.0, 2.0];

/// One trace at one size.
struct Counts {
    cache_blocks: u64,
    reads: u64,
    waits: u64,
    blocks_read: u64,
}

pub fn measure(rig: &Rig) -> Result<ExitCode> {
    let recorded = |name| format!("{}/traces/{name}.lis.zst", env!("CARGO_MANIFEST_DIR"));
    let mut traces = PUBLIC.into_iter().map(|name| rig.trace(name)).collect::<Result<Vec<_>>>()?;
    traces.extend(RECORDED.map(recorded).map(PathBuf::from));

    let mut table =
        "| Trace | Blocks | Wait with `sequential` | With `learned` | Waits | Blocks read |\n\
                     |---|--:|--:|--:|--:|--:|\n"
            .to_owned();
    let (mut all_waits, mut all_blocks) = (Vec::new(), Vec::new());
    for trace in &traces {
        let name = trace.file_prefix().unwrap_or_default().display();
        let sequential = simulate(rig, trace, "sequential")?;
        for (old, new) in sequential.iter().zip(simulate(rig, trace, "learned")?) {
            let percent = |part: u64, whole: u64| 100.0 * part as f64 / whole.max(1) as f64;
            let [before, after] = [old.waits, new.waits].map(|waits| percent(waits, old.reads));
            let waits = percent(new.waits, old.waits) - 100.0;
            let blocks = percent(new.blocks_read, old.blocks_read) - 100.0;
            write!(table, "| {name} | {} | {before:.1}% | {after:.1}% ", old.cache_blocks)?;
            writeln!(table, "| {waits:+.1}% | {blocks:+.1}% |")?;
            all_waits.push(waits);
            all_blocks.push(blocks);
        }
    }

    let worst = all_waits.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let results @ [waits, blocks, _] = [mean(&all_waits), mean(&all_blocks), worst];
    writeln!(
        table,
        "\nOn average, waits change by **{waits:+.1}%** and blocks read by **{blocks:+.1}%**. \
         In the worst case, waits change by **{worst:+.1}%**."
    )?;
    manual::replace(rig, "prefetch.md", "traces", &table)?;
    let is_met = results.iter().zip(MOST).all(|(&result, most)| result <= most);
    println!("{}: the targets are at most {MOST:?}", if is_met { "met" } else { "MISSED" });
    Ok(if is_met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn simulate(rig: &Rig, trace: &Path, mode: &str) -> Result<Vec<Counts>> {
    eprintln!("simulating {} with {mode} prefetching", trace.display());
    let mut sim = rig.bufcache();
    sim.arg("sim").arg(trace).args(["--policy", "auto", "--cache-size", SIZES, "--prefetch", mode]);
    let output = command::output(sim.args(["--output-format", "json"]))?;
    let counts = |record: &Value| {
        let field = |name| record[name].as_u64().with_context(|| format!("sim gave no {name}"));
        Ok(Counts {
            cache_blocks: field("cache_blocks")?,
            reads: field("read_requests")?,
            waits: field("waiting_reads")?,
            blocks_read: field("disk_read_blocks")?,
        })
    };
    serde_json::from_str::<Vec<Value>>(&output)?.iter().map(counts).collect()
}
