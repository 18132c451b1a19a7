//! Our hit counts against those of independent programs, in `reference.csv` beside the traces
//! and in our `baselines.csv`.
//!
//! With `--nocapture` it prints how close each policy comes. `BUFCACHE_POLICY=NAME` runs only the
//! rules whose policy starts so.

use crate::support::simulate;
use crate::traces;

/// How close our hit ratio must be, in percentage points.
#[derive(Clone, Copy, Debug)]
enum Agree {
    Exactly,
    Within(f64),
    /// Only on the first nine traces of the file.
    OnSmallTracesWithin(f64),
    MeanAtMostBelow(f64),
    /// For a policy that draws random numbers: in each case, and in the mean.
    ByChance(f64, f64),
}

use Agree::*;

/// Our policy; the policy and source of the rows that it is held to; and how closely.
const RULES: &[(&str, &str, &str, Agree)] = &[
    ("lru", "lru", "libCacheSim", Exactly),
    ("fifo", "fifo", "libCacheSim", Exactly),
    ("lfu", "lfu", "libCacheSim", Exactly),
    ("clock", "clock", "libCacheSim", Exactly),
    ("sieve", "sieve", "libCacheSim", Exactly),
    ("opt", "opt", "libCacheSim", Exactly),
    ("mru", "mru", "literal model", Exactly),
    ("das", "das", "literal model", Exactly),
    ("dwrp", "dwrp", "literal model", Within(0.1)),
    ("wrp", "wrp", "literal model", Within(0.1)),
    ("mf-lru", "mf-lru", "literal model", Within(1.0)),
    ("lirs:history=2500", "lirs", "authors", Exactly),
    ("lirs", "lirs", "authors", MeanAtMostBelow(0.5)),
    ("clock-pro:cold=5%", "clock-pro:cold=5%", "authors", Within(0.5)),
    ("clock-pro", "clock-pro", "authors", OnSmallTracesWithin(2.0)),
    ("arc", "arc", "libCacheSim", Within(0.5)),
    ("2q", "2q", "libCacheSim", MeanAtMostBelow(0.5)),
    ("s3-fifo", "s3-fifo", "libCacheSim", MeanAtMostBelow(0.5)),
    ("w-tinylfu", "w-tinylfu", "libCacheSim", MeanAtMostBelow(0.5)),
    ("slru", "slru", "libCacheSim", Exactly),
    ("lru-k", "lru-k", "libCacheSim", Exactly),
    ("mq", "mq", "libCacheSim", Exactly),
    ("random", "random", "libCacheSim", ByChance(2.5, 0.25)),
    ("lecar", "lecar", "libCacheSim", ByChance(2.5, 0.25)),
    ("lhd", "lhd", "libCacheSim", ByChance(2.5, 0.25)),
];

/// A case, and by how many points we are above the reference in it.
type Difference = (String, f64);

/// Prints how close a policy came, and returns the cases in which it broke its rule.
fn judge(policy: &str, agree: Agree, differences: &[Difference]) -> Vec<String> {
    let worst = differences.iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
    let (case, worst) = worst.unwrap_or_else(|| panic!("no row for {policy}"));
    let mean = differences.iter().map(|(_, points)| points).sum::<f64>() / differences.len() as f64;
    println!(
        "{policy}: {} cases, mean {mean:+.3}, furthest {worst:+.3} ({case})",
        differences.len()
    );

    let tolerance = match agree {
        Exactly => 0.0,
        ByChance(_, points) if mean.abs() > points => {
            return vec![format!("{policy}: mean {mean}")];
        }
        Within(points) | OnSmallTracesWithin(points) | ByChance(points, _) => points,
        MeanAtMostBelow(points) if mean < -points => return vec![format!("{policy}: mean {mean}")],
        MeanAtMostBelow(_) => return Vec::new(),
    };
    let broken = differences.iter().filter(|(_, points)| points.abs() > tolerance);
    broken.map(|(case, points)| format!("{policy} on {case}: {points:+.4}")).collect()
}

#[test]
fn hit_counts_agree_with_independent_programs() {
    let Some(rows) = traces::reference() else { return };
    let baselines: Vec<_> = traces::baselines().collect();
    let only = std::env::var("BUFCACHE_POLICY").unwrap_or_default();
    let mut results: Vec<_> =
        RULES.iter().filter(|rule| rule.0.starts_with(&only)).map(|rule| (rule, vec![])).collect();
    assert!(!results.is_empty(), "no rule for {only}");

    for (rank, rows) in rows.chunk_by(|a, b| a.trace == b.trace).enumerate() {
        let trace = traces::load(&rows[0].trace).unwrap();
        let rows = rows.iter().chain(baselines.iter().filter(|row| row.trace == rows[0].trace));
        for ((ours, theirs, source, agree), differences) in &mut results {
            if rank >= 9 && matches!(agree, OnSmallTracesWithin(_)) {
                continue;
            }
            for row in rows.clone().filter(|row| row.policy == *theirs && row.source == *source) {
                let report = simulate(ours, row.capacity, &trace);
                assert_eq!(report.references, row.references, "{}", row.trace);
                let points = (report.hits as f64 - row.hits as f64) / row.references as f64 * 100.0;
                differences.push((format!("{} at {}", row.trace, row.capacity), points));
            }
        }
    }

    let broken: Vec<_> =
        results.iter().flat_map(|(rule, differences)| judge(rule.0, rule.3, differences)).collect();
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}
