//! A snapshot in words, for `stats`, `top` and `ctl`. The text is not yet safe for a terminal.

use super::snapshot::CurvePoint;
use super::{Snapshot, SsdSnapshot, Timing};
use crate::support::output::Table;
use crate::support::{duration, text};

/// Stands for a ratio or a time of no requests.
const NOTHING: &str = "-";

/// Whether amounts are shown as they are, or divided by the time that they cover.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Amounts {
    Totals,
    Rates,
}

pub(crate) fn ratio(share: Option<f64>) -> String {
    share.map_or(NOTHING.to_owned(), text::percent)
}

pub(crate) fn time(nanos: Option<u64>) -> String {
    nanos.map_or(NOTHING.to_owned(), |nanos| duration::show(nanos as f64))
}

/// Such as `3:07:09` or `12d 3:07:09`.
pub(crate) fn clock(seconds: f64) -> String {
    let seconds = seconds as u64;
    let time = format!("{}:{:02}:{:02}", seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
    match seconds / 86_400 {
        0 => time,
        days => format!("{days}d {time}"),
    }
}

/// Such as `31.4% ± 0.8`, where the margin is in percentage points.
pub(crate) fn estimate(point: &CurvePoint) -> String {
    match point.too_few_samples {
        true => "too few samples".to_owned(),
        false => format!("{} ± {:.1}", text::percent(point.miss_ratio), point.margin * 100.0),
    }
}

fn mode(at: &Snapshot) -> String {
    match &*at.write_mode {
        _ if at.read_only => "read-only".into(),
        "mixed" => "mixed write modes".into(),
        mode => format!("write-{mode}"),
    }
}

/// What `ctl` can change, such as `lirs, 256 MiB, write-back`.
pub fn settings(at: &Snapshot) -> String {
    let mode = mode(at);
    format!("{}, {}, {mode}", at.policy, text::bytes(at.capacity_bytes))
}

/// Labelled lines on all but the traffic and the curve. Those that do not apply are left out.
pub(crate) fn facts(at: &Snapshot) -> Vec<(&'static str, String)> {
    let size = |blocks| text::bytes(at.bytes_of(blocks));
    let [hits, misses, evictions] = [at.hits, at.misses, at.evictions].map(text::count);
    let [resident, dirty, block] = [at.resident_blocks, at.dirty_blocks, 1].map(size);
    let [ahead, used, wasted] =
        [at.readahead_blocks, at.readahead_used, at.readahead_wasted].map(size);
    let [saved, waited, hit, hit_ahead] =
        [at.saved_ratio, at.waited_ratio, at.hit_ratio, at.readahead_hit_ratio].map(ratio);

    let mut facts = vec![
        ("cache", settings(at)),
        ("saved", format!("{saved} of reads from the disk; {waited} waited for it")),
        ("hit ratio", format!("{hit} ({hits} hits, {misses} misses); {hit_ahead} from read-ahead")),
        ("holds", format!("{resident} in blocks of {block}; {dirty} dirty; {evictions} evictions")),
        ("read-ahead", format!("{ahead} read, {used} used, {wasted} wasted")),
        ("disk errors", text::count(at.disk_errors)),
    ];
    facts.extend(at.ssd.iter().flat_map(SsdSnapshot::facts));
    facts.extend(at.explanation.clone().map(|explanation| ("chosen", explanation)));
    if !at.partitions.is_empty() {
        let parts = at.partitions.iter().map(|part| format!("{} {}", part.name, size(part.blocks)));
        facts.push(("partitions", parts.collect::<Vec<_>>().join(", ")));
    }
    facts.extend(at.preload.map(|preload| {
        let [loaded, planned] = [preload.loaded_blocks, preload.planned_blocks].map(size);
        let state = if preload.done { "done" } else { "running" };
        ("preload", format!("{loaded} of {planned}, {state}"))
    }));
    facts
}

/// Requests in front of the cache and behind it.
pub(crate) fn traffic(at: &Snapshot, amounts: Amounts) -> Table {
    let (requests, data) = match amounts {
        Amounts::Totals => ("requests", "data"),
        Amounts::Rates => ("requests/s", "data/s"),
    };
    let scaled = |amount| if amounts == Amounts::Rates { at.per_second(amount) } else { amount };
    let mut table = Table::new(1, ["", requests, data, "p50", "p99", "p99.9", "max"]);
    let mut row = |name: &str, requests, bytes: Option<u64>, timing: &Timing| {
        let bytes = bytes.map_or(String::new(), |bytes| text::bytes(scaled(bytes)));
        let amounts = [text::count(scaled(requests)), bytes];
        let times = [timing.p50_ns, timing.p99_ns, timing.p999_ns, timing.max_ns].map(time);
        // A least width keeps the columns still from one sample to the next.
        let cells = amounts.into_iter().map(|cell| format!("{cell:>10}"));
        let cells = cells.chain(times.map(|cell| format!("{cell:>7}")));
        table.row([name.to_owned()].into_iter().chain(cells));
    };
    row("reads", at.reads, Some(at.read_bytes), &at.read_latency);
    row("writes", at.writes, Some(at.write_bytes), &at.write_latency);
    row("flushes", at.flush_latency.count, None, &at.flush_latency);
    row("disk reads", at.disk_reads, Some(at.disk_read_bytes), &at.disk_read_latency);
    row("disk writes", at.disk_writes, Some(at.disk_write_bytes), &at.disk_write_latency);
    table
}

/// A row for each of `exports`.
pub(crate) fn exports<'s>(
    exports: impl IntoIterator<Item = &'s Snapshot>,
    amounts: Amounts,
) -> Table {
    let [read, written] = match amounts {
        Amounts::Totals => ["read", "written"],
        Amounts::Rates => ["read/s", "written/s"],
    };
    let mut table = Table::new(1, ["export", "holds", "dirty", "saved", read, written, "errors"]);
    for at in exports {
        let scaled = |bytes| if amounts == Amounts::Rates { at.per_second(bytes) } else { bytes };
        let [holds, dirty] = [at.resident_blocks, at.dirty_blocks].map(|count| at.bytes_of(count));
        let [holds, dirty, read, written] =
            [holds, dirty, scaled(at.read_bytes), scaled(at.write_bytes)]
                .map(|bytes| format!("{:>9}", text::bytes(bytes)));
        let (saved, errors) =
            (format!("{:>6}", ratio(at.saved_ratio)), text::count(at.disk_errors));
        table.row([at.label(), &holds, &dirty, &saved, &read, &written, &errors]);
    }
    table
}

/// Everything, as `stats` prints it.
pub fn report(at: &Snapshot) -> String {
    let mut head = Table::new(2, ["device", &at.device]);
    head.row(["running for", &clock(at.seconds)]);
    facts(at).iter().for_each(|(label, fact)| head.row([*label, fact]));
    let mut report = format!("{head}\n{}", traffic(at, Amounts::Totals));
    if !at.exports().is_empty() {
        report = format!("{report}\n{}", exports(at.exports(), Amounts::Totals));
    }
    if at.miss_ratio_curve.is_empty() {
        return report;
    }

    let mut curve = Table::new(1, ["with memory", "size", "would miss"]);
    for point in &at.miss_ratio_curve {
        let scale = format!("x {}", at.scale_of(point));
        curve.row([scale, text::bytes(point.capacity_bytes), estimate(point)]);
    }
    format!("{report}\n{curve}")
}

/// The heading of [`interval_line`].
pub(crate) fn interval_heading() -> String {
    let names = [
        "hits",
        "read/s",
        "write/s",
        "disk rd/s",
        "disk wr/s",
        "dirty",
        "rd p99",
        "errors",
        "saved",
        "waited",
    ];
    columns(names.map(str::to_owned))
}

/// One interval in one line.
pub fn interval_line(during: &Snapshot) -> String {
    let rate = |bytes| text::bytes(during.per_second(bytes));
    columns([
        ratio(during.hit_ratio),
        rate(during.read_bytes),
        rate(during.write_bytes),
        rate(during.disk_read_bytes),
        rate(during.disk_write_bytes),
        text::bytes(during.bytes_of(during.dirty_blocks)),
        time(during.read_latency.p99_ns),
        during.disk_errors.to_string(),
        ratio(during.saved_ratio),
        ratio(during.waited_ratio),
    ])
}

fn columns(cells: [String; 10]) -> String {
    let widths = [6, 10, 10, 10, 10, 10, 8, 6, 6, 6];
    let padded = cells.iter().zip(widths).map(|(cell, width)| format!("{cell:>width$}"));
    padded.collect::<Vec<_>>().join(" ") + "\n"
}
