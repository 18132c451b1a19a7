//! Results for programs: JSON and terse lines as fio's, and flat records for CSV.

use std::time::SystemTime;

use serde_json::{Value, json};

use super::fio_json::{self, milliseconds};
use super::plan::Task;
use super::report::{Pass, Report};
use super::tally::Tally;
use super::terse;
use crate::analyse::sim::rounded;
use crate::load::measures::{Flow, add_savings};
use crate::load::target::Contender;

const PROGRAM: &str = concat!("bufcache-", env!("CARGO_PKG_VERSION"));
const CSV_PERCENTILES: [(&str, f64); 4] =
    [("p50", 0.5), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)];

/// `add` is given each record with its task, its tally and that of its whole group.
fn each_result(report: &Report<'_>, add: impl Fn(&mut Value, &Task, [&Tally; 2])) -> Vec<Value> {
    let mut records = Vec::new();
    for Pass { contender, results } in &report.passes {
        for group in results.chunk_by(|one, other| one.0.group == other.0.group) {
            let mut sum = Tally::default();
            group.iter().for_each(|(_, tally)| sum.add(tally));
            for (task, tally) in group {
                let mut record = common(contender, task, tally);
                add(&mut record, task, [tally, &sum]);
                records.push(record);
            }
        }
    }
    records
}

/// The fields that JSON and CSV start with.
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

fn jobs(report: &Report<'_>, has_bins: bool) -> Vec<Value> {
    each_result(report, |record, task, [tally, group]| {
        add_savings(record, tally.counters());
        for (name, value) in fio_json::fields(&task.job, tally, group, has_bins) {
            record[name] = value;
        }
    })
}

pub(super) fn json(report: &Report<'_>, has_bins: bool) -> Value {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    json!({
        "fio version": PROGRAM,
        "timestamp": now.as_secs(),
        "timestamp_ms": now.as_millis() as u64,
        "time": date(now.as_secs()),
        "image": report.image,
        "interrupted": report.is_interrupted,
        "jobs": jobs(report, has_bins),
    })
}

/// As ctime(3) writes it, but in UTC.
fn date(seconds: u64) -> String {
    let (mut day, mut year, mut month) = (seconds / 86_400, 1970, 0);
    let weekday = &"ThuFriSatSunMonTueWed"[day as usize % 7 * 3..][..3];
    loop {
        let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
        let days = [31, 28 + u64::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month];
        let Some(rest) = day.checked_sub(days) else { break };
        (day, year, month) = (rest, year + month / 11, (month + 1) % 12);
    }
    let month = &"JanFebMarAprMayJunJulAugSepOctNovDec"[month * 3..][..3];
    let (hour, minute, second) = (seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
    format!("{weekday} {month} {:2} {hour:02}:{minute:02}:{second:02} {year}", day + 1)
}

pub(super) fn terse(report: &Report<'_>, version: u8) -> String {
    jobs(report, false).iter().map(|job| terse::line(job, PROGRAM, version)).collect()
}

pub(super) fn flat(report: &Report<'_>) -> Vec<Value> {
    each_result(report, |record, _, [tally, _]| {
        let Tally { transfers: [reads, writes, trims], syncs, .. } = tally;
        for (kind, flow) in [("read", reads), ("write", writes), ("sync", syncs)] {
            add_columns(record, kind, flow);
        }
        add_savings(record, tally.counters());
        add_columns(record, "trim", trims);
    })
}

fn add_columns(record: &mut Value, kind: &str, flow: &Flow) {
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

#[cfg(test)]
mod tests {
    #[test]
    fn the_time_is_written_as_ctime_writes_it() {
        assert_eq!(super::date(0), "Thu Jan  1 00:00:00 1970");
        assert_eq!(super::date(1_709_210_096), "Thu Feb 29 12:34:56 2024");
    }
}
