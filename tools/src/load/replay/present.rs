//! A replay's measurements, as a table and as records.

use std::time::Duration;

use hdrhistogram::Histogram;
use serde_json::{Value, json};

use super::passes::{Measurement, Replay};
use crate::analyse::sim::{counted, rounded};
use crate::load::measures::{EXPLANATION, add_savings};
use crate::support::output::Table;
use crate::support::{duration, text};

const PERCENTILES: [(&str, f64); 4] = [("p50", 0.5), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)];

/// A pass that is later than this at some point has not kept the pace.
const NOTABLE_LAG: Duration = Duration::from_millis(100);

impl Measurement<'_> {
    fn per_second(&self, amount: u64) -> u64 {
        (amount as f64 / self.elapsed.as_secs_f64()).round() as u64
    }

    /// How many times faster than without a cache. At a set pace all take the same time.
    fn speedup(&self, replay: &Replay, all: &[Self]) -> Option<f64> {
        let uncached = all.iter().find(|other| other.contender.capacity().is_none())?;
        replay.settings.speed.is_none().then(|| uncached.elapsed.div_duration_f64(self.elapsed))
    }
}

impl Replay {
    /// The reads and writes of a pass.
    fn requests(&self) -> u64 {
        self.script.totals.reads + self.script.totals.writes
    }
}

pub(crate) fn table(replay: &Replay, passes: &[Measurement<'_>]) -> String {
    let has_speedup = passes.iter().any(|pass| pass.speedup(replay, passes).is_some());
    let header = [
        "policy",
        "cache",
        "saved",
        "waited",
        "hit ratio",
        "ahead",
        "disk read",
        "written",
        "IOPS",
        "throughput",
    ];
    let times =
        ["p50", "p99", "p99.9", "time"].into_iter().chain(has_speedup.then_some("speed-up"));
    let mut table = Table::new(1, header.into_iter().chain(times));
    for pass in passes {
        let (capacity, counters) = (pass.contender.capacity(), pass.counters);
        let if_cached = |cell: String| if capacity.is_some() { cell } else { "-".to_owned() };
        let [saved, waited, ..] = counters.cells();
        let mut cells = vec![
            pass.contender.name(),
            if_cached(text::bytes(capacity.unwrap_or(0))),
            saved,
            waited,
            if_cached(format!("{:.2}%", 100.0 * counters.share(counters.hits()))),
            if_cached(text::percent(counters.share(counters.readahead_hits))),
            text::bytes(pass.traffic.read_bytes),
            text::bytes(pass.traffic.written_bytes),
            text::count(pass.per_second(replay.requests())),
            text::bytes(pass.per_second(replay.script.totals.bytes)) + "/s",
        ];
        let transfers = pass.latencies.transfers();
        let percentile =
            |(_, share): &(_, f64)| duration::show(transfers.value_at_quantile(*share) as f64);
        cells.extend(PERCENTILES[..3].iter().map(percentile));
        cells.push(show(pass.elapsed));
        cells.extend(pass.speedup(replay, passes).map(|speedup| format!("{speedup:.2}x")));
        table.row(cells);
    }
    format!("{}\n{table}\n{}", heading(replay), footnotes(replay, passes))
}

fn show(time: Duration) -> String {
    duration::show(time.as_nanos() as f64)
}

fn heading(Replay { script, image, settings, .. }: &Replay) -> String {
    let totals = &script.totals;
    let kinds = [
        (totals.reads, "read"),
        (totals.writes, "write"),
        (totals.flushes, "sync"),
        (totals.discards, "discard"),
    ];
    let kinds =
        kinds.iter().filter(|(count, _)| *count > 0).map(|(count, kind)| counted(*count, kind));
    let pace = match settings.speed {
        None => "flat out".to_owned(),
        Some(1.0) => "at the recorded pace".to_owned(),
        Some(speed) => format!("at {speed} times the recorded pace"),
    };
    format!(
        "{}: {} format, {} over {} of {}\nOn {}, {pace}, at depth {}\n",
        text::printable(&script.name),
        script.format,
        kinds.collect::<Vec<_>>().join(", "),
        counted(script.footprint.blocks(), "block"),
        text::bytes(script.block_size),
        text::printable(&image.description),
        settings.depth
    )
}

fn footnotes(replay: &Replay, passes: &[Measurement<'_>]) -> String {
    let mut notes = EXPLANATION.to_owned();
    notes += "The percentiles are of reads and writes, and the time includes a last flush.\n";
    if replay.settings.writes_as_reads && replay.script.totals.writes > 0 {
        notes += "The writes were done as reads.\n";
    }
    for pass in passes.iter().filter(|pass| pass.latencies.lag > NOTABLE_LAG) {
        let name = pass.contender.title();
        notes +=
            &format!("With {name}, requests started up to {} late.\n", show(pass.latencies.lag));
    }
    if replay.settings.verify {
        notes += "Verified: every read, and the image after each pass, held the right data.\n";
    }
    notes
}

pub(crate) fn records(replay: &Replay, passes: &[Measurement<'_>]) -> Vec<Value> {
    passes.iter().map(|pass| record(replay, pass, pass.speedup(replay, passes))).collect()
}

fn record(replay: &Replay, pass: &Measurement<'_>, speedup: Option<f64>) -> Value {
    let Replay { script, settings, .. } = replay;
    let (capacity, counters) = (pass.contender.capacity().unwrap_or(0), pass.counters);
    let mut record = json!({
        "trace": script.name,
        "policy": pass.contender.name(),
        "cache_blocks": capacity / script.block_size,
        "references": counters.references,
        "hits": counters.hits(),
        "hit_ratio": rounded(counters.share(counters.hits())),
        "readahead_hits": counters.readahead_hits,
        "cache_bytes": capacity,
        "format": script.format,
        "reads": pass.latencies.reads.requests(),
        "writes": pass.latencies.writes.requests(),
        "syncs": pass.latencies.syncs.requests(),
        "bytes": script.totals.bytes,
        "disk_reads": pass.traffic.reads,
        "disk_read_bytes": pass.traffic.read_bytes,
        "disk_writes": pass.traffic.writes,
        "disk_write_bytes": pass.traffic.written_bytes,
        "disk_syncs": pass.traffic.syncs,
        "seconds": rounded(pass.elapsed.as_secs_f64()),
        "iops": pass.per_second(replay.requests()),
        "bytes_per_second": pass.per_second(script.totals.bytes),
        "speedup": speedup.map(rounded),
        "depth": settings.depth,
        "max_lag_ns": settings.speed.map(|_| pass.latencies.lag.as_nanos() as u64),
        "verified": settings.verify,
    });
    add_latencies(&mut record, "latency", &pass.latencies.transfers());
    add_latencies(&mut record, "read", &pass.latencies.reads.latency);
    add_latencies(&mut record, "write", &pass.latencies.writes.latency);
    add_latencies(&mut record, "sync", &pass.latencies.syncs.latency);
    add_savings(&mut record, Some(counters));
    record
}

fn add_latencies(record: &mut Value, kind: &str, latencies: &Histogram<u64>) {
    let mean = ("mean", latencies.mean().round() as u64);
    let percentiles = PERCENTILES.map(|(name, share)| (name, latencies.value_at_quantile(share)));
    for (name, nanos) in [mean].into_iter().chain(percentiles) {
        record[format!("{kind}_{name}_ns")] = json!((!latencies.is_empty()).then_some(nanos));
    }
}
