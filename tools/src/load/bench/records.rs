//! Results for programs: JSON with fio's names and units, and flat records for CSV.

use std::time::SystemTime;

use serde_json::{Map, Value, json};

use super::job::{READ, WRITE};
use super::plan::Task;
use super::report::{Pass, Report};
use super::tally::Tally;
use crate::analyse::sim::rounded;
use crate::load::measures::Flow;
use crate::load::target::Contender;

const DEPTHS: [&str; 7] = ["1", "2", "4", "8", "16", "32", ">=64"];
const CSV_PERCENTILES: [(&str, f64); 4] =
    [("p50", 0.5), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)];

fn each_result(passes: &[Pass<'_>], add: fn(&mut Value, &Task, &Tally)) -> Vec<Value> {
    let mut records = Vec::new();
    for Pass { contender, results } in passes {
        for (task, tally) in results {
            let mut record = common(contender, task, tally);
            add(&mut record, task, tally);
            records.push(record);
        }
    }
    records
}

/// The fields that JSON and CSV share.
fn common(contender: &Contender, task: &Task, tally: &Tally) -> Value {
    let counters = tally.counters();
    json!({
        "jobname": task.job.name,
        "groupid": task.group,
        "policy": contender.name(),
        "cache_bytes": contender.capacity(),
        "references": counters.map(|all| all.references),
        "hits": counters.map(|all| all.hits()),
        "hit_ratio": counters.map(|all| rounded(all.share(all.hits()))),
        "readahead_hits": counters.map(|all| all.readahead_hits),
        "misses": counters.map(|all| all.references.saturating_sub(all.found)),
        "disk_read_bytes": counters.map(|all| all.disk_read_bytes),
        "disk_write_bytes": counters.map(|all| all.disk_write_bytes),
        "verified_bytes": tally.verified_bytes,
        "job_runtime": milliseconds(tally.elapsed),
    })
}

pub(crate) fn json(Report { image, is_interrupted, passes }: &Report<'_>) -> Value {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    json!({
        "fio version": concat!("bufcache-", env!("CARGO_PKG_VERSION")),
        "timestamp": now.as_secs(),
        "timestamp_ms": now.as_millis() as u64,
        "image": image,
        "interrupted": is_interrupted,
        "jobs": each_result(passes, add_fio_fields),
    })
}

fn add_fio_fields(record: &mut Value, Task { job, .. }: &Task, tally: &Tally) {
    let options = job.options.iter().map(|(name, value)| (name.to_string(), json!(value)));
    let all = tally.depths.iter().sum::<u64>().max(1) as f64;
    let share = |count: u64| json!(rounded(100.0 * count as f64 / all));
    let depths = DEPTHS.map(str::to_owned).into_iter().zip(tally.depths.map(share));

    record["error"] = json!(0);
    record["elapsed"] = json!(tally.elapsed.div_ceil(1_000_000_000));
    record["job options"] = Value::Object(options.collect());
    record["read"] = direction(&tally.transfers[READ], &job.percentiles);
    record["write"] = direction(&tally.transfers[WRITE], &job.percentiles);
    record["trim"] = direction(&Flow::default(), &[]);
    record["sync"] = json!({
        "total_ios": tally.syncs.requests(),
        "lat_ns": latency(&tally.syncs, &job.percentiles),
    });
    record["iodepth_level"] = Value::Object(depths.collect());
}

/// Submission is not timed apart, so `clat_ns` and `lat_ns` are the same.
fn direction(flow: &Flow, percentiles: &[f64]) -> Value {
    let latency = latency(flow, percentiles);
    json!({
        "io_bytes": flow.bytes,
        "io_kbytes": flow.bytes / 1024,
        "bw_bytes": flow.bandwidth(),
        "bw": flow.bandwidth() / 1024,
        "iops": rounded(flow.iops()),
        "runtime": if flow.requests() > 0 { milliseconds(flow.runtime) } else { 0 },
        "total_ios": flow.requests(),
        "short_ios": 0,
        "drop_ios": 0,
        "clat_ns": latency,
        "lat_ns": latency,
    })
}

fn latency(Flow { latency, .. }: &Flow, percentiles: &[f64]) -> Value {
    let mut fields = json!({
        "min": latency.min(),
        "max": latency.max(),
        "mean": rounded(latency.mean()),
        "stddev": rounded(latency.stdev()),
        "N": latency.len(),
    });
    if !latency.is_empty() {
        let entry =
            |&percent: &f64| (format!("{percent:.6}"), json!(latency.value_at_percentile(percent)));
        fields["percentile"] = percentiles.iter().map(entry).collect::<Map<_, _>>().into();
    }
    fields
}

pub(crate) fn flat(passes: &[Pass<'_>]) -> Vec<Value> {
    each_result(passes, |record, _, Tally { transfers: [reads, writes], syncs, .. }| {
        for (kind, flow) in [("read", reads), ("write", writes), ("sync", syncs)] {
            record[format!("{kind}_total_ios")] = json!(flow.requests());
            record[format!("{kind}_iops")] = json!(rounded(flow.iops()));
            if kind != "sync" {
                record[format!("{kind}_io_bytes")] = json!(flow.bytes);
                record[format!("{kind}_bw_bytes")] = json!(flow.bandwidth());
            }
            for (name, share) in CSV_PERCENTILES {
                let nanos = (flow.requests() > 0).then(|| flow.latency.value_at_quantile(share));
                record[format!("{kind}_{name}_ns")] = json!(nanos);
            }
        }
    })
}

fn milliseconds(nanos: u64) -> u64 {
    nanos.div_ceil(1_000_000)
}
