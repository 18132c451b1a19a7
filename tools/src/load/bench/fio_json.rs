//! A job's results under the names, and in the units, of fio's JSON.

use hdrhistogram::Histogram;
use serde_json::{Map, Value, json};

use super::job::Job;
use super::samples::Samples;
use super::tally::Tally;
use crate::analyse::sim::rounded;
use crate::load::measures::Flow;

const DEPTHS: [&str; 7] = ["1", "2", "4", "8", "16", "32", ">=64"];
const BATCHES: [&str; 7] = ["0", "4", "8", "16", "32", "64", ">=64"];

/// The upper ends of the classes of latency, in each unit.
const CLASSES: [u64; 10] = [2, 4, 10, 20, 50, 100, 250, 500, 750, 1000];
const UNITS: [(&str, u64); 3] =
    [("latency_ns", 1), ("latency_us", 1000), ("latency_ms", 1_000_000)];

/// `group` is the sum of the job's reporting group. `has_bins` is fio's `json+`.
pub(super) fn fields(
    job: &Job,
    tally: &Tally,
    group: &Tally,
    has_bins: bool,
) -> Map<String, Value> {
    let percent = |part: u64, whole: u64| rounded(100.0 * part as f64 / whole.max(1) as f64);
    let options = job.options.iter().map(|(name, value)| (name.to_string(), json!(value)));
    let all = tally.all_transfers();
    let depths = DEPTHS.into_iter().zip(tally.depths.map(|count| percent(count, all.requests())));
    // Requests are submitted, and are seen to end, one at a time.
    let batches = BATCHES.map(|name| (name, if name == "4" { 100.0 } else { 0.0 }));

    let mut fields = Map::new();
    let mut set = |name: &str, value: Value| fields.insert(name.to_owned(), value);
    set("error", json!(0));
    set("eta", json!(0));
    set("elapsed", json!(tally.elapsed.div_ceil(1_000_000_000)));
    set("job options", Value::from_iter(options));
    for (index, name) in ["read", "write", "trim"].into_iter().enumerate() {
        let (flow, of_group) = (&tally.transfers[index], group.transfers[index].bandwidth());
        let share = percent(flow.bandwidth(), of_group).min(100.0);
        set(name, direction(flow, tally.samples[index], share, (&job.percentiles, has_bins)));
    }
    let syncs = latency(&tally.syncs.latency, (&job.percentiles, has_bins));
    set("sync", json!({ "total_ios": tally.syncs.requests(), "lat_ns": syncs }));
    set("usr_cpu", json!(percent(tally.usage.user, tally.thread_time)));
    set("sys_cpu", json!(percent(tally.usage.system, tally.thread_time)));
    set("ctx", json!(tally.usage.context_switches));
    set("majf", json!(tally.usage.major_faults));
    set("minf", json!(tally.usage.minor_faults));
    set("iodepth_level", Value::from_iter(depths));
    set("iodepth_submit", Value::from_iter(batches));
    set("iodepth_complete", Value::from_iter(batches));

    let mut counted = 0;
    let mut up_to = |end: u64| {
        let is_below = |value: u64| value < end;
        let below = all.latency.iter_recorded().filter(|step| is_below(step.value_iterated_to()));
        let total: u64 = below.map(|step| step.count_at_value()).sum();
        percent(total - std::mem::replace(&mut counted, total), all.requests())
    };
    for (name, unit) in UNITS {
        let mut classes = Value::from_iter(CLASSES.map(|end| (end.to_string(), up_to(end * unit))));
        if name == "latency_ms" {
            classes["2000"] = json!(up_to(2000 * unit));
            classes[">=2000"] = json!(up_to(u64::MAX));
        }
        set(name, classes);
    }
    set("latency_depth", json!(tally.depth));
    set("latency_target", json!(job.latency_target.as_micros() as u64));
    set("latency_percentile", json!(job.latency_percentile));
    set("latency_window", json!(job.latency_window.as_micros() as u64));
    if job.steadystate.is_some() {
        let duration = job.steadystate_duration.as_secs();
        set("steadystate", json!({ "duration": duration, "attained": u8::from(tally.is_steady) }));
    }
    fields
}

/// The percentiles to report, and whether to report every bin too.
type Detail<'d> = (&'d [f64], bool);

/// Submission is not timed apart, so `slat_ns` is empty, and `clat_ns` and `lat_ns` are the same.
fn direction(
    flow: &Flow,
    [bandwidth, iops]: [Samples; 2],
    share: f64,
    detail: Detail<'_>,
) -> Value {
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
        "slat_ns": latency(&Flow::default().latency, detail),
        "clat_ns": latency(&flow.latency, detail),
        "lat_ns": latency(&flow.latency, (detail.0, false)),
        "bw_min": bandwidth.min as u64 / 1024,
        "bw_max": (bandwidth.max / 1024.0).ceil() as u64,
        "bw_agg": share,
        "bw_mean": rounded(bandwidth.mean / 1024.0),
        "bw_dev": rounded(bandwidth.variance.max(0.0).sqrt() / 1024.0),
        "bw_samples": bandwidth.count,
        "iops_min": iops.min as u64,
        "iops_max": iops.max.ceil() as u64,
        "iops_mean": rounded(iops.mean),
        "iops_stddev": rounded(iops.variance.max(0.0).sqrt()),
        "iops_samples": iops.count,
    })
}

fn latency(latency: &Histogram<u64>, (percentiles, has_bins): Detail<'_>) -> Value {
    let mut fields = json!({
        "min": latency.min(),
        "max": latency.max(),
        "mean": rounded(latency.mean()),
        "stddev": rounded(latency.stdev()),
        "N": latency.len(),
    });
    if !latency.is_empty() {
        let entry =
            |&percent: &f64| (format!("{percent:.6}"), latency.value_at_percentile(percent));
        fields["percentile"] = percentiles.iter().map(entry).collect();
        if has_bins {
            let bins = latency.iter_recorded();
            let bins = bins.map(|bin| (bin.value_iterated_to().to_string(), bin.count_at_value()));
            fields["bins"] = bins.collect();
        }
    }
    fields
}

pub(super) fn milliseconds(nanos: u64) -> u64 {
    nanos.div_ceil(1_000_000)
}
