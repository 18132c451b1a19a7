//! The results for programs: one record for each trace, policy and size.

use bufcache::sim::Report;
use serde_json::{Value, json};

use super::details;
use super::picture::CLASSES;
use super::results::{Curve, TraceResult};

pub(crate) fn of(traces: &[TraceResult]) -> Vec<Value> {
    let mut records = Vec::new();
    for trace in traces {
        for curve in trace.curves.iter().filter(|curve| curve.was_chosen) {
            records.extend((0..trace.sizes.len()).map(|size| record(trace, curve, size)));
        }
    }
    records
}

fn record(trace: &TraceResult, curve: &Curve, size: usize) -> Value {
    let (run, timing) = (&curve.runs[size], trace.costs.timing());
    let mut record = json!({
        "trace": trace.name,
        "policy": curve.label,
        "cache_blocks": trace.sizes[size],
        "references": run.references,
        "hits": run.hits,
        "hit_ratio": rounded(run.hit_ratio()),
        "misses": run.misses(),
        "gap_to_opt": trace.gap_to_opt(curve, size).map(rounded),
        "mean_access_ns": rounded(run.mean_access_nanos(timing)),
        "total_access_ns": rounded(run.access_nanos(timing)),
        "gain": rounded(run.gain(timing)),
        "disk_reads": run.disk_reads,
        "write_backs": details::write_backs(run),
        "cache_bytes": trace.bytes(trace.sizes[size]),
        "footprint_blocks": trace.footprint,
        "format": trace.format,
        "skipped_lines": trace.skipped_lines,
    });
    add_partitions(&mut record, run);
    if let Some(whole) = &trace.whole {
        record["read_requests"] = json!(run.read_requests);
        record["waiting_reads"] = json!(run.waiting_reads);
        record["readahead_hits"] = json!(run.readahead_hits);
        record["ssd_hits"] = json!(whole.options.ssd_size.map(|_| run.ssd_hits));
        record["disk_read_blocks"] = json!(run.disk_reads);
        record["disk_write_blocks"] = json!(run.write_backs);
    }
    record
}

fn add_partitions(record: &mut Value, run: &Report) {
    let shares = details::partition_shares(run);
    for class in CLASSES {
        let part = shares.iter().find(|(name, ..)| *name == class);
        record[format!("{class}_reference_share")] = json!(part.map(|part| rounded(part.1)));
        record[format!("{class}_frame_share")] = json!(part.map(|part| rounded(part.2)));
    }
}

/// `share` to six decimals, as CSV and JSON give it.
pub(crate) fn rounded(share: f64) -> f64 {
    (share * 1e6).round() / 1e6 + 0.0
}
