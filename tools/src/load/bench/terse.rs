//! fio's terse format: a job's JSON record as one line, with its fields in fixed places.

use serde_json::Value;

use crate::support::output::csv_text;

const DIRECTIONS: [&str; 3] = ["read", "write", "trim"];

/// Each line has room for this many percentiles.
const PERCENTILES: usize = 20;

/// `version` is from 2 to 5. Times are in microseconds, and sizes in KiB.
pub(super) fn line(job: &Value, program: &str, version: u8) -> String {
    let name = csv_text(job["jobname"].as_str().unwrap_or_default()).replace(';', ",");
    let mut fields = vec![version.to_string()];
    fields.extend((version > 2).then(|| program.to_owned()));
    fields.extend([name, whole(&job["groupid"]), whole(&job["error"])]);
    // A direction with no requests has no percentiles in JSON, and has zeros here.
    let ranks = DIRECTIONS.iter().find_map(|name| job[name]["clat_ns"]["percentile"].as_object());
    let ranks: Vec<_> = ranks.into_iter().flat_map(|ranks| ranks.keys()).collect();
    for name in DIRECTIONS.into_iter().take(if version == 3 { 2 } else { 3 }) {
        direction(&job[name], &ranks, version, &mut fields);
    }
    fields.extend(["usr_cpu", "sys_cpu"].map(|name| fraction(&job[name]) + "%"));
    fields.extend(["ctx", "majf", "minf"].map(|name| whole(&job[name])));
    fields.extend(entries(&job["iodepth_level"]).map(|(_, share)| format!("{share:.1}%")));
    // The first class of microseconds takes in those of nanoseconds.
    let mut carried: f64 = entries(&job["latency_ns"]).map(|(_, share)| share).sum();
    for (_, share) in entries(&job["latency_us"]).chain(entries(&job["latency_ms"])) {
        fields.push(format!("{:.2}%", share + std::mem::take(&mut carried)));
    }
    fields.join(";") + "\n"
}

fn direction(flow: &Value, ranks: &[&String], version: u8, fields: &mut Vec<String>) {
    let latency = |name: &str| {
        let micros = |field: &str| Value::from(number(&flow[name][field]) / 1000.0);
        [
            whole(&micros("min")),
            whole(&micros("max")),
            fraction(&micros("mean")),
            fraction(&micros("stddev")),
        ]
    };
    let micros = |rank: &str| number(&flow["clat_ns"]["percentile"][rank]) as u64 / 1000;
    let percentiles = ranks.iter().map(|rank| format!("{rank}%={}", micros(rank)));

    fields.extend(["io_kbytes", "bw", "iops", "runtime"].map(|name| whole(&flow[name])));
    fields.extend([latency("slat_ns"), latency("clat_ns")].concat());
    fields.extend(percentiles.chain(std::iter::repeat("0%=0".to_owned())).take(PERCENTILES));
    fields.extend(latency("lat_ns"));
    fields.extend([
        whole(&flow["bw_min"]),
        whole(&flow["bw_max"]),
        fraction(&flow["bw_agg"]) + "%",
    ]);
    fields.extend(["bw_mean", "bw_dev"].map(|name| fraction(&flow[name])));
    if version == 5 {
        fields.extend(["bw_samples", "iops_min", "iops_max"].map(|name| whole(&flow[name])));
        fields.extend(["iops_mean", "iops_stddev"].map(|name| fraction(&flow[name])));
        fields.push(whole(&flow["iops_samples"]));
    }
}

fn entries(object: &Value) -> impl Iterator<Item = (&String, f64)> {
    object.as_object().into_iter().flatten().map(|(name, value)| (name, number(value)))
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(0.0)
}

fn whole(value: &Value) -> String {
    (number(value) as u64).to_string()
}

fn fraction(value: &Value) -> String {
    format!("{:.6}", number(value))
}
