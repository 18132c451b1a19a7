//! The figures of each policy at one size, as text for the terminal and for the page.

use bufcache::policy::Partition;
use bufcache::sim::Report;

use super::results::{Curve, TraceResult};
use crate::support::{duration, text};

pub(crate) fn header(trace: &TraceResult) -> Vec<&'static str> {
    let gap = trace.opt().map(|_| "gap to opt");
    let rest = ["hits", "mean access", "gain", "disk reads", "write-backs"];
    let whole = of_whole(trace, &Report::default()).into_iter().map(|(name, _)| name);
    ["hit ratio"].into_iter().chain(gap).chain(rest).chain(whole).collect()
}

/// The columns of a whole cache, each with its cell for `run`.
fn of_whole(trace: &TraceResult, run: &Report) -> Vec<(&'static str, String)> {
    let Some(whole) = &trace.whole else { return Vec::new() };
    let ssd = whole.options.ssd_size.map(|_| ("SSD hits", text::count(run.ssd_hits)));
    [("waiting reads", text::count(run.waiting_reads))].into_iter().chain(ssd).collect()
}

/// One cell for each column of [`header`].
pub(crate) fn cells(trace: &TraceResult, curve: &Curve, size: usize) -> Vec<String> {
    let (run, timing) = (&curve.runs[size], trace.costs.timing());
    let gap = trace.gap_to_opt(curve, size).map(|gap| format!("{:.2}", 100.0 * gap));
    let rest = [
        text::count(run.hits),
        duration::show(run.mean_access_nanos(timing)),
        text::percent(run.gain(timing)),
        text::count(run.disk_reads),
        text::count(write_backs(run)),
    ];
    let whole = of_whole(trace, run).into_iter().map(|(_, cell)| cell);
    [hit_ratio(run)].into_iter().chain(gap).chain(rest).chain(whole).collect()
}

pub(super) fn hit_ratio(run: &Report) -> String {
    format!("{:.2}%", 100.0 * run.hit_ratio())
}

/// With the blocks that are dirty at the end, or a larger cache would seem to need none.
pub(super) fn write_backs(run: &Report) -> u64 {
    run.write_backs + run.dirty_blocks
}

/// What the times rest on.
pub(crate) fn note(trace: &TraceResult) -> String {
    format!(
        "Every access takes {} and a miss {} more; gain is the time saved over no cache.",
        duration::show(trace.costs.hit_nanos),
        duration::show(trace.costs.miss_nanos)
    )
}

/// Each partition with its share of the references, and of the occupied frames at the end.
pub(super) fn partition_shares(run: &Report) -> Vec<(&'static str, f64, f64)> {
    let share = |part: &Partition, of: fn(&Partition) -> u64| {
        of(part) as f64 / run.partitions.iter().map(of).sum::<u64>().max(1) as f64
    };
    let shares = |part: &Partition| {
        (part.name, share(part, |part| part.references), share(part, |part| part.blocks))
    };
    run.partitions.iter().map(shares).collect()
}

/// A line for each policy that has partitions.
pub(crate) fn partitions(trace: &TraceResult, size: usize) -> Vec<String> {
    let describe = |curve: &Curve| {
        let parts = partition_shares(&curve.runs[size]).into_iter().map(|(name, refs, frames)| {
            format!("{name} {}/{}", text::percent(refs), text::percent(frames))
        });
        let parts = parts.collect::<Vec<_>>().join(", ");
        format!("{}, share of references/frames: {parts}", curve.label)
    };
    let has_partitions = |curve: &&Curve| !curve.runs[size].partitions.is_empty();
    trace.curves.iter().filter(has_partitions).map(describe).collect()
}
