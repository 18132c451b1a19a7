//! A snapshot in Prometheus's text format. Names and labels are public, and stay.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{
    DescriptorEncoder, EncodeGaugeValue, NoLabelSet, prometheus_text,
};
use prometheus_client::metrics::MetricType::{Counter, Gauge, Histogram};
use prometheus_client::registry::Registry;

use crate::operate::status::{Snapshot, SsdSnapshot, Timing};
use crate::support::text;

/// Bounds as powers of two in nanoseconds, from 256 ns to 17 s. The cache's buckets end there too.
const BOUNDS: std::ops::RangeInclusive<u32> = 8..=34;

pub(super) fn page(at: Snapshot) -> String {
    let (mut registry, mut page) = (Registry::with_prefix("bufcache"), String::new());
    registry.register_collector(Box::new(at));
    _ = prometheus_text::encode(&mut page, &registry);
    // Before version 3, Prometheus takes `2.56e-07` and `0.000000256` for different labels.
    let in_decimals =
        |part: &str| match part.split_once('"').map(|(le, rest)| (le.parse::<f64>(), rest)) {
            Some((Ok(bound), rest)) if bound.is_finite() => format!("{bound}\"{rest}"),
            _ => part.to_owned(),
        };
    page.split(",le=\"").map(in_decimals).collect::<Vec<_>>().join(",le=\"")
}

impl Collector for Snapshot {
    fn encode(&self, mut out: DescriptorEncoder<'_>) -> fmt::Result {
        levels(&mut out, self)?;
        for (name, help, value) in counters(self) {
            let mut counter = out.encode_descriptor(name, help, None, Counter)?;
            counter.encode_counter::<NoLabelSet, _, u64>(&value, None)?;
        }
        self.exports.iter().try_for_each(|all| exports(&mut out, all))?;
        policy(&mut out, self)?;
        self.ssd.iter().try_for_each(|at| ssd(&mut out, at))?;
        let (read, write) = (("read", &self.read_latency), ("write", &self.write_latency));
        let requests = [read, write, ("flush", &self.flush_latency)];
        histograms(
            &mut out,
            "request_duration_seconds",
            "How long the cache took over requests.",
            &requests,
        )?;
        let disk = [("read", &self.disk_read_latency), ("write", &self.disk_write_latency)];
        histograms(
            &mut out,
            "disk_duration_seconds",
            "How long the disk took over requests.",
            &disk,
        )
    }
}

fn gauge(
    out: &mut DescriptorEncoder<'_>,
    name: &str,
    help: &str,
    value: impl EncodeGaugeValue,
) -> fmt::Result {
    out.encode_descriptor(name, help, None, Gauge)?.encode_gauge(&value)
}

/// One gauge for each value of `label`.
fn gauges<V: EncodeGaugeValue>(
    out: &mut DescriptorEncoder<'_>,
    [name, label, help]: [&str; 3],
    mut samples: impl Iterator<Item = (String, V)>,
) -> fmt::Result {
    let mut family = out.encode_descriptor(name, help, None, Gauge)?;
    samples.try_for_each(|(which, value)| {
        family.encode_family(&[(label, which)])?.encode_gauge(&value)
    })
}

fn levels(out: &mut DescriptorEncoder<'_>, at: &Snapshot) -> fmt::Result {
    for (name, help, share) in [
        ("saved_ratio", "Share of the data read that the disk was spared.", at.saved_ratio),
        ("waited_ratio", "Share of reads that waited for the disk.", at.waited_ratio),
    ] {
        share.map_or(Ok(()), |share| gauge(out, name, help, share))?;
    }
    let mode = if at.read_only { "read-only" } else { &at.write_mode };
    let version = env!("CARGO_PKG_VERSION");
    let labels = [
        ("device", &*at.device),
        ("policy", &at.policy),
        ("write_mode", mode),
        ("version", version),
    ];
    out.encode_descriptor("info", "The device and the settings in force.", None, Gauge)?
        .encode_info(&labels.map(|(name, value)| (name, text::printable(value))))?;

    let size = |blocks| at.bytes_of(blocks);
    gauge(out, "uptime_seconds", "Time since the cache started.", at.seconds)?;
    gauge(out, "capacity_bytes", "Data that the cache can keep.", at.capacity_bytes)?;
    gauge(out, "block_size_bytes", "The unit of caching.", at.block_size)?;
    gauge(out, "resident_bytes", "Data that the cache keeps.", size(at.resident_blocks))?;
    gauge(out, "dirty_bytes", "Changes that the disk lacks.", size(at.dirty_blocks))?;
    let Some(preload) = at.preload else { return Ok(()) };
    let loaded = size(preload.loaded_blocks);
    gauge(out, "preloaded_bytes", "Data read because the warm file named it.", loaded)?;
    gauge(out, "preload_done", "Whether the preload has ended.", u64::from(preload.done))
}

/// Each with its name and its help.
fn counters(at: &Snapshot) -> Vec<(&'static str, &'static str, u64)> {
    vec![
        ("hits", "References to a block that was cached or read ahead.", at.hits),
        ("misses", "References to a block that was not.", at.misses),
        ("evictions", "Blocks given up to make room.", at.evictions),
        ("reads", "Reads asked of the cache.", at.reads),
        ("waiting_reads", "Reads that waited for the disk.", at.waiting_reads),
        ("read_bytes", "Data read from the cache.", at.read_bytes),
        ("writes", "Writes asked of the cache.", at.writes),
        ("write_bytes", "Data written to the cache.", at.write_bytes),
        ("disk_reads", "Reads sent to the disk.", at.disk_reads),
        ("disk_read_bytes", "Data read from the disk.", at.disk_read_bytes),
        ("disk_writes", "Writes sent to the disk.", at.disk_writes),
        ("disk_write_bytes", "Data written to the disk.", at.disk_write_bytes),
        ("disk_syncs", "Syncs sent to the disk.", at.disk_syncs),
        ("disk_errors", "Requests that the disk failed.", at.disk_errors),
        ("readahead_blocks", "Blocks read ahead.", at.readahead_blocks),
        (
            "readahead_used",
            "Blocks read ahead and used: the hits from read-ahead.",
            at.readahead_used,
        ),
        ("readahead_wasted", "Blocks read ahead in vain.", at.readahead_wasted),
    ]
}

/// They have names of their own, so that a sum over a name never counts the total as well.
fn exports(out: &mut DescriptorEncoder<'_>, all: &[Snapshot]) -> fmt::Result {
    type Level = fn(&Snapshot) -> Option<u64>;

    let label = |at: &Snapshot| text::printable(at.export.as_deref().unwrap_or("")).into_owned();
    let levels: [(&str, &str, Level); 5] = [
        ("export_size_bytes", "The size of the disk.", |at| Some(at.size_bytes)),
        ("export_resident_bytes", "Its data that the cache keeps.", |at| {
            Some(at.bytes_of(at.resident_blocks))
        }),
        ("export_dirty_bytes", "Changes that the disk lacks.", |at| {
            Some(at.bytes_of(at.dirty_blocks))
        }),
        ("export_ssd_cached_bytes", "Its data that the SSD tier keeps.", |at| {
            Some(at.ssd.as_ref()?.cached_bytes)
        }),
        ("export_ssd_dirty_bytes", "Changes on the SSD that the origin lacks.", |at| {
            Some(at.ssd.as_ref()?.dirty_bytes)
        }),
    ];
    for (name, help, level) in levels {
        gauges(
            out,
            [name, "export", help],
            all.iter().filter_map(|at| Some((label(at), level(at)?))),
        )?;
    }
    let values: Vec<_> = all.iter().map(|at| ([("export", label(at))], counters(at))).collect();
    for (index, (name, help, _)) in counters(&Snapshot::default()).into_iter().enumerate() {
        let name = format!("export_{name}");
        let mut family = out.encode_descriptor(&name, help, None, Counter)?;
        for (labels, counters) in &values {
            let mut counter = family.encode_family(labels)?;
            counter.encode_counter::<NoLabelSet, _, u64>(&counters[index].2, None)?;
        }
    }
    Ok(())
}

fn policy(out: &mut DescriptorEncoder<'_>, at: &Snapshot) -> fmt::Result {
    let parts = at.partitions.iter().map(|part| (part.name.clone(), at.bytes_of(part.blocks)));
    gauges(
        out,
        ["partition_bytes", "partition", "Data in each of the policy's partitions."],
        parts,
    )?;
    let curve = || at.miss_ratio_curve.iter().map(|point| (at.scale_of(point).to_string(), point));
    let ratios = curve().map(|(scale, point)| (scale, point.miss_ratio));
    gauges(
        out,
        ["estimated_miss_ratio", "scale", "Misses at a multiple of the capacity."],
        ratios,
    )?;
    let margins = curve().map(|(scale, point)| (scale, point.margin));
    gauges(out, ["estimated_miss_ratio_margin", "scale", "How far that may be off."], margins)
}

fn ssd(out: &mut DescriptorEncoder<'_>, at: &SsdSnapshot) -> fmt::Result {
    out.encode_descriptor("ssd_info", "The mode of the SSD tier.", None, Gauge)?
        .encode_info(&[("mode", text::printable(&at.mode))])?;
    gauge(
        out,
        "ssd_lag_seconds",
        "The age of the oldest change that the origin lacks.",
        at.lag_seconds,
    )?;
    for (name, help, value) in [
        ("ssd_capacity_bytes", "Data that the SSD tier can keep.", at.capacity_bytes),
        ("ssd_cached_bytes", "Data that the SSD tier keeps.", at.cached_bytes),
        ("ssd_dirty_bytes", "Changes on the SSD that the origin lacks.", at.dirty_bytes),
        ("ssd_failed", "Whether the SSD has failed.", at.failure.is_some().into()),
        ("ssd_drain_failing", "Whether the latest drain failed.", at.drain_error.is_some().into()),
    ] {
        gauge(out, name, help, value)?;
    }
    for (name, help, value) in [
        ("ssd_hits", "Blocks read from the SSD tier.", at.hits),
        ("ssd_misses", "Blocks that it had to read from the origin.", at.misses),
        ("ssd_admitted_bytes", "Data that entered the SSD tier.", at.admitted_bytes),
        ("ssd_bypassed_bytes", "Data of scans that went past it.", at.bypassed_bytes),
        ("ssd_written_bytes", "All bytes written to the SSD.", at.written_bytes),
        ("ssd_bad_blocks", "Blocks on the SSD that were damaged.", at.bad_blocks),
        ("ssd_origin_reads", "Reads sent to the origin.", at.origin_reads),
        ("ssd_origin_read_bytes", "Data read from the origin.", at.origin_read_bytes),
        ("ssd_origin_writes", "Writes sent to the origin.", at.origin_writes),
        ("ssd_origin_write_bytes", "Data written to the origin.", at.origin_write_bytes),
    ] {
        let mut counter = out.encode_descriptor(name, help, None, Counter)?;
        counter.encode_counter::<NoLabelSet, _, u64>(&value, None)?;
    }
    Ok(())
}

fn histograms(
    out: &mut DescriptorEncoder<'_>,
    name: &str,
    help: &str,
    timings: &[(&str, &Timing)],
) -> fmt::Result {
    let mut family = out.encode_descriptor(name, help, None, Histogram)?;
    for &(operation, timing) in timings {
        let mut below = 0;
        let mut bucket = |nanos: u64| {
            let within = timing.within(nanos);
            (nanos as f64 / 1e9, within - std::mem::replace(&mut below, within))
        };
        let buckets: Vec<_> = BOUNDS.map(|power| bucket(1 << power)).collect();
        let (labels, sum) = ([("operation", operation)], timing.sum_ns as f64 / 1e9);
        let mut histogram = family.encode_family(&labels)?;
        histogram.encode_histogram::<NoLabelSet>(sum, timing.count, &buckets, None)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_its_label() {
        let page = page(Snapshot { device: "a\\\"} 1\nup 0".into(), ..Snapshot::default() });
        assert!(page.contains(r#"bufcache_info{device="a\\\"} 1\\nup 0",policy="#), "{page}");
    }

    #[test]
    fn nor_can_the_name_of_an_export() {
        let export = Snapshot { export: Some("a\\\"} 1".into()), hits: 7, ..Snapshot::default() };
        let page = page(Snapshot { exports: Some(vec![export]), ..Snapshot::default() });
        assert!(page.contains(r#"bufcache_export_hits_total{export="a\\\"} 1"} 7"#), "{page}");
    }

    #[test]
    fn buckets_count_every_request_up_to_their_bound() {
        let read_latency = Timing::new([(256, 1), (288, 2), (512, 4), (1 << 40, 8)], 1_500_000_000);
        let page = page(Snapshot { read_latency, ..Snapshot::default() });
        for end in [
            r#"bucket{operation="read",le="0.000000256"} 1"#,
            r#"bucket{operation="read",le="0.000000512"} 7"#,
            r#"bucket{operation="read",le="+Inf"} 15"#,
            r#"sum{operation="read"} 1.5"#,
        ] {
            assert!(
                page.contains(&format!("\nbufcache_request_duration_seconds_{end}\n")),
                "{end}"
            );
        }
    }
}
