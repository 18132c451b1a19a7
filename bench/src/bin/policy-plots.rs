//! Redraws the plots and the table of hit ratios in docs/policies.md, from the public traces.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use bufcache_bench::command;
use clap::Parser;
use serde_json::Value;

const TABLE_TRACES: [&str; 13] = [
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

const START: &str = "<!-- policy-plots: start -->\n";
const END: &str = "<!-- policy-plots: end -->";

const EXAMPLES: &str = "\
Examples:
  cargo build --release
  cargo run --release -p bufcache-bench --bin policy-plots -- --traces ~/traces";

/// Redraw the plots and the table of hit ratios in docs/policies.md
#[derive(Parser)]
#[command(after_help = EXAMPLES)]
struct Args {
    /// The folder of public traces [default: $BUFCACHE_TRACES]
    #[arg(long)]
    traces: Option<PathBuf>,

    /// The folder that holds policies.md
    #[arg(long, default_value = "docs")]
    docs: PathBuf,

    /// The command to run [default: the bufcache beside this program]
    #[arg(long)]
    bufcache: Option<PathBuf>,
}

/// A policy's mean hit ratio in percent on each trace.
struct Row {
    policy: String,
    percents: Vec<f64>,
}

fn main() -> Result<()> {
    let args = Args::parse();
    let bufcache = command::bufcache(args.bufcache.as_deref())?;
    let traces = args.traces.or_else(|| std::env::var_os("BUFCACHE_TRACES").map(PathBuf::from));
    let traces = traces.context("name the folder of public traces with --traces")?;

    let path = args.docs.join("policies.md");
    let page =
        fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let around =
        page.split_once(START).and_then(|(before, rest)| Some((before, rest.split_once(END)?.1)));
    let (before, after) =
        around.with_context(|| format!("{} has no place marked {END}", path.display()))?;

    let table = table(&measure(&bufcache, &traces)?)?;
    draw_plots(&bufcache, &traces, &args.docs.join("images"))?;
    Ok(fs::write(&path, format!("{before}{START}{table}{END}{after}"))?)
}

fn draw_plots(bufcache: &Path, traces: &Path, folder: &Path) -> Result<()> {
    fs::create_dir_all(folder)?;
    for (name, sizes) in PLOTS {
        let mut sim = Command::new(bufcache);
        sim.arg("sim").arg(traces.join(format!("lirs/{name}.trace.gz")));
        sim.args(["--policy", PLOT_POLICIES, "--blocks", sizes, "--plot"]);
        command::output(sim.arg(folder.join(format!("policies-{name}.svg"))))?;
    }
    Ok(())
}

/// A row for each policy, best first, and a last column with the mean of the others.
fn measure(bufcache: &Path, traces: &Path) -> Result<Vec<Row>> {
    let mut rows: Vec<Row> = Vec::new();
    for trace in TABLE_TRACES {
        eprintln!("simulating {trace}");
        let mut sim = Command::new(bufcache);
        sim.arg("sim").arg(traces.join(trace)).args(["--output-format", "json"]);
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

fn mean(values: &[f64]) -> f64 {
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
