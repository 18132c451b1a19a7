//! What a load measures: the times of its requests in nanoseconds, and the cache's counters.

use bufcache::Stats;
use hdrhistogram::Histogram;
use serde_json::{Value, json};

use crate::analyse::sim::rounded;
use crate::support::text;

/// What stands under a table with the cells of [`Counters`].
pub(super) const EXPLANATION: &str = "\
Saved is the share of the bytes read that the disk was spared; waited, the share of reads that waited for it.
Hits are blocks that the policy kept; ahead is the share that read-ahead served besides.
";

/// The requests of one kind.
#[derive(Clone)]
pub(super) struct Flow {
    pub(super) bytes: u64,
    pub(super) latency: Histogram<u64>,
    /// The time that they were spread over.
    pub(super) runtime: u64,
}

impl Default for Flow {
    fn default() -> Self {
        let latency = Histogram::new(2).expect("two significant figures are supported");
        Self { bytes: 0, latency, runtime: 0 }
    }
}

impl Flow {
    #[inline]
    pub(super) fn record(&mut self, bytes: usize, latency: u64) {
        self.bytes += bytes as u64;
        self.latency.record(latency).expect("the histogram grows as needed");
    }

    pub(super) fn requests(&self) -> u64 {
        self.latency.len()
    }

    pub(super) fn iops(&self) -> f64 {
        per_second(self.requests(), self.runtime)
    }

    pub(super) fn bandwidth(&self) -> u64 {
        per_second(self.bytes, self.runtime).round() as u64
    }

    /// As in fio, jobs together have taken as long as the slowest.
    pub(super) fn add(&mut self, other: &Self) {
        self.bytes += other.bytes;
        self.latency += &other.latency;
        if other.requests() > 0 {
            self.runtime = self.runtime.max(other.runtime);
        }
    }
}

fn per_second(amount: u64, nanos: u64) -> f64 {
    amount as f64 * 1e9 / nanos.max(1) as f64
}

/// A reading of a cache's counters, all of which only rise, or the difference of two readings.
#[derive(Clone, Copy, Default)]
pub(super) struct Counters {
    pub(super) references: u64,
    /// Of blocks that the policy had kept, or that were read ahead.
    pub(super) found: u64,
    pub(super) readahead_hits: u64,
    /// The load counts its reads and their bytes itself, since a cache that did so would be slower.
    pub(super) reads: u64,
    pub(super) read_bytes: u64,
    pub(super) waiting_reads: u64,
    pub(super) disk_read_bytes: u64,
    pub(super) disk_write_bytes: u64,
}

impl From<&Stats> for Counters {
    fn from(stats: &Stats) -> Self {
        Self {
            references: stats.hits + stats.misses,
            found: stats.hits,
            readahead_hits: stats.readahead_used,
            reads: stats.reads,
            read_bytes: stats.read_bytes,
            waiting_reads: stats.waiting_reads,
            disk_read_bytes: stats.disk_read_bytes,
            disk_write_bytes: stats.disk_write_bytes,
        }
    }
}

impl Counters {
    pub(super) fn zip(self, other: Self, combine: fn(u64, u64) -> u64) -> Self {
        Self {
            references: combine(self.references, other.references),
            found: combine(self.found, other.found),
            readahead_hits: combine(self.readahead_hits, other.readahead_hits),
            reads: combine(self.reads, other.reads),
            read_bytes: combine(self.read_bytes, other.read_bytes),
            waiting_reads: combine(self.waiting_reads, other.waiting_reads),
            disk_read_bytes: combine(self.disk_read_bytes, other.disk_read_bytes),
            disk_write_bytes: combine(self.disk_write_bytes, other.disk_write_bytes),
        }
    }

    pub(super) fn since(self, earlier: Self) -> Self {
        self.zip(earlier, u64::saturating_sub)
    }

    /// References to blocks that the policy had kept, as `sim` and `replay` count hits.
    pub(super) fn hits(&self) -> u64 {
        self.found.saturating_sub(self.readahead_hits)
    }

    pub(super) fn share(&self, references: u64) -> f64 {
        references as f64 / self.references.max(1) as f64
    }

    /// The share of the bytes read that the disk was spared, and that of the reads that waited for it.
    pub(super) fn savings(&self) -> [Option<f64>; 2] {
        let mut stats = Stats::default();
        (stats.reads, stats.waiting_reads) = (self.reads, self.waiting_reads);
        (stats.read_bytes, stats.disk_read_bytes) = (self.read_bytes, self.disk_read_bytes);
        [stats.saved_ratio(), stats.waited_ratio()]
    }

    /// For a table: saved, waited, hit ratio and ahead.
    pub(super) fn cells(&self) -> [String; 4] {
        let [saved, waited] = self.savings();
        let share = |references| (self.references > 0).then(|| self.share(references));
        let shares = [saved, waited, share(self.hits()), share(self.readahead_hits)];
        shares.map(|share| share.map_or("-".to_owned(), text::percent))
    }
}

/// Adds the leading figures to a record, under the names that `bufcache stats` gives them.
pub(super) fn add_savings(record: &mut Value, counters: Option<Counters>) {
    let [saved, waited] = counters.unwrap_or_default().savings();
    record["saved_ratio"] = json!(saved.map(rounded));
    record["waited_ratio"] = json!(waited.map(rounded));
    record["waiting_reads"] = json!(counters.map(|all| all.waiting_reads));
}
