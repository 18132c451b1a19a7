//! A snapshot in Prometheus's text format, version 0.0.4. Names are public, and stay.

use std::fmt::{Display, Write};

use crate::operate::status::{Snapshot, Timing};
use crate::support::text;

/// Bounds as powers of two in nanoseconds, from 256 ns to 17 s. The cache's buckets end there too.
const BOUNDS: std::ops::RangeInclusive<u32> = 8..=34;

type Labels<'a> = &'a [(&'a str, &'a str)];

pub(super) fn page(at: &Snapshot) -> String {
    let mut page = Page::default();
    page.levels(at);
    page.counters(at);
    page.policy(at);
    page.family("request_duration_seconds", "histogram", "How long the cache took over requests.");
    page.histogram("read", &at.read_latency);
    page.histogram("write", &at.write_latency);
    page.histogram("flush", &at.flush_latency);
    page.family("disk_duration_seconds", "histogram", "How long the disk took over requests.");
    page.histogram("read", &at.disk_read_latency);
    page.histogram("write", &at.disk_write_latency);
    page.text
}

#[derive(Default)]
struct Page {
    text: String,
    /// The family that samples now belong to.
    name: &'static str,
}

impl Page {
    fn levels(&mut self, at: &Snapshot) {
        self.family("info", "gauge", "The device and the settings in force.");
        let mode = if at.read_only { "read-only" } else { &at.write_mode };
        let version = env!("CARGO_PKG_VERSION");
        let names = ["device", "policy", "write_mode", "version"];
        let labels: Vec<_> =
            names.into_iter().zip([&at.device, &at.policy, mode, version]).collect();
        self.sample("", &labels, 1);

        let size = |blocks| at.bytes_of(blocks);
        self.gauge("uptime_seconds", "Time since the cache started.", at.seconds);
        self.gauge("capacity_bytes", "Data that the cache can keep.", at.capacity_bytes);
        self.gauge("block_size_bytes", "The unit of caching.", at.block_size);
        self.gauge("resident_bytes", "Data that the cache keeps.", size(at.resident_blocks));
        self.gauge("dirty_bytes", "Changes that the disk lacks.", size(at.dirty_blocks));
        if let Some(preload) = at.preload {
            let loaded = size(preload.loaded_blocks);
            self.gauge("preloaded_bytes", "Data read because the warm file named it.", loaded);
            self.gauge("preload_done", "Whether the preload has ended.", u8::from(preload.done));
        }
    }

    fn counters(&mut self, at: &Snapshot) {
        for (name, help, value) in [
            ("hits_total", "References to a block that was cached.", at.hits),
            ("misses_total", "References to a block that was not.", at.misses),
            ("evictions_total", "Blocks given up to make room.", at.evictions),
            ("reads_total", "Reads asked of the cache.", at.reads),
            ("read_bytes_total", "Data read from the cache.", at.read_bytes),
            ("writes_total", "Writes asked of the cache.", at.writes),
            ("write_bytes_total", "Data written to the cache.", at.write_bytes),
            ("disk_reads_total", "Reads sent to the disk.", at.disk_reads),
            ("disk_read_bytes_total", "Data read from the disk.", at.disk_read_bytes),
            ("disk_writes_total", "Writes sent to the disk.", at.disk_writes),
            ("disk_write_bytes_total", "Data written to the disk.", at.disk_write_bytes),
            ("disk_syncs_total", "Syncs sent to the disk.", at.disk_syncs),
            ("disk_errors_total", "Requests that the disk failed.", at.disk_errors),
            ("readahead_blocks_total", "Blocks read ahead.", at.readahead_blocks),
            ("readahead_used_total", "Blocks read ahead and used.", at.readahead_used),
            ("readahead_wasted_total", "Blocks read ahead in vain.", at.readahead_wasted),
        ] {
            self.family(name, "counter", help);
            self.sample("", &[], value);
        }
    }

    fn policy(&mut self, at: &Snapshot) {
        self.family("partition_bytes", "gauge", "Data in each of the policy's partitions.");
        for part in &at.partitions {
            self.sample("", &[("partition", &part.name)], at.bytes_of(part.blocks));
        }
        self.family("estimated_miss_ratio", "gauge", "Misses at a multiple of the capacity.");
        for point in &at.miss_ratio_curve {
            self.sample("", &[("scale", &at.scale_of(point).to_string())], point.miss_ratio);
        }
    }

    fn histogram(&mut self, operation: &str, timing: &Timing) {
        let operation = ("operation", operation);
        for nanos in BOUNDS.map(|power| 1_u64 << power) {
            let bound = (nanos as f64 / 1e9).to_string();
            self.sample("_bucket", &[operation, ("le", &bound)], timing.within(nanos));
        }
        self.sample("_bucket", &[operation, ("le", "+Inf")], timing.count);
        self.sample("_sum", &[operation], timing.sum_ns as f64 / 1e9);
        self.sample("_count", &[operation], timing.count);
    }

    fn gauge(&mut self, name: &'static str, help: &str, value: impl Display) {
        self.family(name, "gauge", help);
        self.sample("", &[], value);
    }

    fn family(&mut self, name: &'static str, kind: &str, help: &str) {
        self.name = name;
        _ = writeln!(self.text, "# HELP bufcache_{name} {help}\n# TYPE bufcache_{name} {kind}");
    }

    fn sample(&mut self, suffix: &str, labels: Labels<'_>, value: impl Display) {
        let pairs: Vec<_> =
            labels.iter().map(|(name, value)| format!("{name}=\"{}\"", escape(value))).collect();
        let labels = if pairs.is_empty() { "".into() } else { format!("{{{}}}", pairs.join(",")) };
        _ = writeln!(self.text, "bufcache_{}{suffix}{labels} {value}", self.name);
    }
}

/// Line feeds have gone with the other control characters by the time that quotes are escaped.
fn escape(value: &str) -> String {
    text::printable(value).replace('\\', r"\\").replace('"', "\\\"")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_its_label() {
        let page = page(&Snapshot { device: "a\\\"} 1\nup 0".into(), ..Snapshot::default() });
        assert!(page.contains(r#"bufcache_info{device="a\\\"} 1\\nup 0",policy="#), "{page}");
    }

    #[test]
    fn buckets_count_every_request_up_to_their_bound() {
        let read_latency = Timing::new([(256, 1), (288, 2), (512, 4), (1 << 40, 8)], 1_500_000_000);
        let page = page(&Snapshot { read_latency, ..Snapshot::default() });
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
