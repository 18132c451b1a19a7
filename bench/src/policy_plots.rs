//! Redraws the plots and the table of hit ratios in docs/policies.md, from the public traces.

use std::fmt::Write;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::rig::Rig;
use crate::{command, manual};

pub const TABLE_TRACES: [&str; 13] = [
    "lirs/cpp.trace.gz",
    "lirs/2_pools.trace.gz",
    "lirs/cs.trace.gz",
    "lirs/gli.trace.gz",
    "lirs/ps.trace.gz",
    "lirs/sprite.trace.gz",
    "lirs/multi1.trace.gz",
    "lirs/multi2.trace.gz",
    "lirs/multi3.trace.gz",
    "arc/OLTP.lis.zst",
    "arc/P3.lis.zst",
    "cloudphysics/cloudPhysicsIO.csv.zst",
    "disksim/postmark.trace.zst",
];
const TABLE_POLICIES: &str = "all,das:recent=auto";
const TABLE_SIZES: &str = "5%,15%,45%";

/// One trace for each kind of pattern, with sizes in blocks that span what is of interest in it.
const PLOTS: [(&str, &str); 4] = [
    ("cpp", "10,20,35,50,75,100,150,200,300,500"),
    ("gli", "100,250,500,750,1000,1250,1500,1750,2000,2250"),
    ("sprite", "50,100,200,300,400,500,600,700,850,1000"),
    ("multi2", "100,400,800,1200,1600,2000,2400,2800,3200,3600"),
];
const PLOT_POLICIES: &str = "lru,lirs,clock-pro,race,das,ncr,wrp,dwrp,mf-lru,opt";

/// A policy's mean hit ratio in percent on each trace.
struct Row {
    policy: String,
    percents: Vec<f64>,
}

pub fn draw(rig: &Rig) -> Result<()> {
    for (name, sizes) in PLOTS {
        let (mut sim, plot) = (rig.bufcache(), rig.new_path() + ".svg");
        sim.arg("sim").arg(rig.trace(&format!("lirs/{name}.trace.gz"))?);
        command::output(sim.args(["--policy", PLOT_POLICIES, "--blocks", sizes, "--plot", &plot]))?;
        let svg = std::fs::read_to_string(plot)?;
        manual::save_image(rig, &format!("policies-{name}.svg"), Some(svg))?;
    }
    manual::replace(rig, "policies.md", "policy-plots", &table(&measure(rig)?)?)
}

/// A row for each policy, best first, and a last column with the mean of the others.
fn measure(rig: &Rig) -> Result<Vec<Row>> {
    let mut rows: Vec<Row> = Vec::new();
    for trace in TABLE_TRACES {
        eprintln!("simulating {trace}");
        let mut sim = rig.bufcache();
        sim.arg("sim").arg(rig.trace(trace)?).args(["--output-format", "json"]);
        sim.args(["--policy", TABLE_POLICIES, "--cache-size", TABLE_SIZES]);
        let records: Vec<Value> = serde_json::from_str(&command::output(&mut sim)?)?;
        for (index, curve) in records.chunk_by(|a, b| a["policy"] == b["policy"]).enumerate() {
            if index == rows.len() {
                let policy = curve[0]["policy"].as_str().context("sim named no policy")?;
                rows.push(Row { policy: policy.to_owned(), percents: Vec::new() });
            }
            let ratios: Option<Vec<_>> =
                curve.iter().map(|record| record["hit_ratio"].as_f64()).collect();
            rows[index].percents.push(100.0 * mean(&ratios.context("sim gave no hit ratio")?));
        }
    }
    rows.iter_mut().for_each(|row| row.percents.push(mean(&row.percents)));
    rows.sort_by(|a, b| b.percents[TABLE_TRACES.len()].total_cmp(&a.percents[TABLE_TRACES.len()]));
    Ok(rows)
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The rows in Markdown, with the best real policy of each column in bold.
fn table(rows: &[Row]) -> Result<String> {
    let names = TABLE_TRACES.iter().filter_map(|path| path.split(['/', '.']).nth(1));
    let mut table = format!("| Policy | {} | Mean |\n", names.collect::<Vec<_>>().join(" | "));
    writeln!(table, "|---|{}", "--:|".repeat(TABLE_TRACES.len() + 1))?;
    for row in rows {
        write!(table, "| `{}` |", row.policy)?;
        for (column, percent) in row.percents.iter().enumerate() {
            let real = rows.iter().filter(|other| other.policy != "opt");
            let best = real.map(|other| other.percents[column]).fold(0.0, f64::max);
            let bold = if row.policy != "opt" && *percent == best { "**" } else { "" };
            write!(table, " {bold}{percent:.1}{bold} |")?;
        }
        writeln!(table)?;
    }
    Ok(table)
}
