//! Writes the hit ratios of `auto` and its rivals into docs/auto.md.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fmt::Write;

use anyhow::{Context, Result, bail};
use serde_json::Value;

use crate::policy_plots::{TABLE_TRACES, mean};
use crate::rig::Rig;
use crate::{command, manual};

/// They are held against LRU, but left out of the mean gap to the best.
const PATTERNS: [&str; 4] =
    ["lirs/loop.trace.gz", "lirs/scan.trace.gz", "lirs/zigzag.trace.gz", "lirs/backf.trace.gz"];

const MAIN_POLICIES: &str = "auto,lru,lirs,s3-fifo,arc,w-tinylfu,race";

const RECORDED: [&str; 3] = ["postgres", "ext4", "sqlite"];
const RECORDED_SIZES: &str = "1%,5%,15%,40%";

/// A virtual disk that is read twice, in caches that hold much of it.
const HARD_TRACE: &str = "cloudphysics/cloudPhysicsIO.csv.zst";
const HARD_SIZES: &str = "30%,45%,50%,55%,60%,70%";

const PHASES: &str = "gen:loop:blocks=7500:passes=20\
    +clusters:blocks=1000000:refs=150000:reuse=65%:span=3000:file=1\
    +zipf:blocks=100000:refs=150000:theta=0.8:file=2";
const PHASES_BLOCKS: &str = "5000";

/// Hit ratios in percent at one size, by policy.
type Case = BTreeMap<String, f64>;
/// The cases of one trace, by their size in blocks.
type Cases = BTreeMap<u64, Case>;

pub fn measure(rig: &Rig) -> Result<()> {
    manual::replace(rig, "auto.md", "public", &public(rig)?)?;

    let mut recorded = Vec::new();
    for name in RECORDED {
        let path = format!("{}/traces/{name}.lis.zst", env!("CARGO_MANIFEST_DIR"));
        recorded
            .push((name, simulate(rig, path, MAIN_POLICIES, ["--cache-size", RECORDED_SIZES])?));
    }
    manual::replace(rig, "auto.md", "recorded", &side_by_side(&recorded)?)?;

    let phases = simulate(rig, PHASES, "all", ["--blocks", PHASES_BLOCKS])?;
    manual::replace(rig, "auto.md", "phases", &side_by_side(&[("three phases", phases)])?)?;

    let hard = simulate(rig, rig.trace(HARD_TRACE)?, MAIN_POLICIES, ["--cache-size", HARD_SIZES])?;
    manual::replace(rig, "auto.md", "hard", &side_by_side(&[(name_of(HARD_TRACE), hard)])?)
}

/// `auto` against the best and LRU in `reference.csv`, with a row for each trace.
fn public(rig: &Rig) -> Result<String> {
    let reference = std::fs::read_to_string(rig.trace("reference.csv")?)
        .context("cannot read reference.csv in the folder of traces")?;
    let mut table =
        "| Trace | Sizes | `auto` | Best | `lru` | Mean lead over the best | Least lead over `lru` |\n\
         |---|--:|--:|--:|--:|--:|--:|\n"
            .to_owned();
    let (mut all_leads, mut worst) = (Vec::new(), f64::INFINITY);
    for trace in TABLE_TRACES.into_iter().chain(PATTERNS) {
        let rivals = rivals(&reference, name_of(trace))?;
        let sizes: Vec<_> = rivals.keys().map(u64::to_string).collect();
        let ours = simulate(rig, rig.trace(trace)?, "auto", ["--blocks", &sizes.join(",")])?;

        let auto: Vec<_> = ours.values().map(|case| case["auto"]).collect();
        let best: Vec<_> = rivals.values().map(|case| best_rival(case).1).collect();
        let lru: Vec<_> = rivals.values().map(|case| case["lru"]).collect();
        let leads = |over: &[f64]| auto.iter().zip(over).map(|(a, b)| a - b).collect::<Vec<_>>();
        let least = leads(&lru).into_iter().fold(f64::INFINITY, f64::min);
        write!(table, "| {} | {} |", name_of(trace), sizes.len())?;
        [&auto, &best, &lru].iter().try_for_each(|all| write!(table, " {:.1} |", mean(all)))?;
        writeln!(table, " {:+.1} | {least:+.1} |", mean(&leads(&best)))?;

        worst = worst.min(least);
        if !PATTERNS.contains(&trace) {
            all_leads.extend(leads(&best));
        }
    }
    Ok(format!(
        "{table}\nOver the {} cases of the traces from cpp to postmark, the mean lead over the best is **{:+.2}** points. \
         The least lead over LRU in any case is **{worst:+.2}**.\n",
        all_leads.len(),
        mean(&all_leads),
    ))
}

/// The hit ratios that `reference` has for `trace`. Of two programs for one policy, the better counts.
fn rivals(reference: &str, trace: &str) -> Result<Cases> {
    let mut cases = Cases::new();
    for line in reference.lines().filter(|line| line.split(',').next() == Some(trace)) {
        let [_, blocks, policy, _, references, hits] = line.split(',').collect::<Vec<_>>()[..]
        else {
            bail!("reference.csv has a line without six fields: {line}");
        };
        let percent = cases.entry(blocks.parse()?).or_default().entry(policy.into()).or_default();
        *percent = percent.max(100.0 * hits.parse::<f64>()? / references.parse::<f64>()?);
    }
    Ok(cases)
}

fn simulate(
    rig: &Rig,
    trace: impl AsRef<OsStr>,
    policies: &str,
    sizes: [&str; 2],
) -> Result<Cases> {
    eprintln!("simulating {}", trace.as_ref().display());
    let mut sim = rig.bufcache();
    sim.arg("sim").arg(trace).args(sizes).args(["--policy", policies, "--output-format", "json"]);
    let mut cases = Cases::new();
    for record in serde_json::from_str::<Vec<Value>>(&command::output(&mut sim)?)? {
        let (Some(blocks), Some(policy), Some(ratio)) = (
            record["cache_blocks"].as_u64(),
            record["policy"].as_str(),
            record["hit_ratio"].as_f64(),
        ) else {
            bail!("sim gave no hit ratio in {record}");
        };
        cases.entry(blocks).or_default().insert(policy.into(), 100.0 * ratio);
    }
    Ok(cases)
}

/// A row for each case.
fn side_by_side(traces: &[(&str, Cases)]) -> Result<String> {
    let mut table =
        "| Trace | Blocks | `auto` | `lru` | `lirs` | `s3-fifo` | Best other policy |\n\
                     |---|--:|--:|--:|--:|--:|---|\n"
            .to_owned();
    for (name, cases) in traces {
        for (blocks, case) in cases {
            write!(table, "| {name} | {blocks} |")?;
            for policy in ["auto", "lru", "lirs", "s3-fifo"] {
                write!(table, " {:.1} |", case[policy])?;
            }
            let (policy, percent) = best_rival(case);
            writeln!(table, " {percent:.1} `{policy}` |")?;
        }
    }
    Ok(table)
}

fn best_rival(case: &Case) -> (&str, f64) {
    let rivals = case.iter().filter(|(policy, _)| !["auto", "opt"].contains(&policy.as_str()));
    let best = rivals.max_by(|a, b| a.1.total_cmp(b.1));
    best.map_or(("none", 0.0), |(policy, percent)| (policy, *percent))
}

fn name_of(path: &str) -> &str {
    path.split(['/', '.']).nth(1).unwrap_or(path)
}
