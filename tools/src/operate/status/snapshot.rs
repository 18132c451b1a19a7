//! A running cache's settings and counters at one moment.
//!
//! The fields are the JSON and the CSV columns of `stats`, so they keep their names and their order.

use bufcache::{Cache, Stats};
use serde::{Deserialize, Serialize};

use super::{SsdSnapshot, Timing};
use crate::support::message::UsageError;

/// A field that is also in [`bufcache::Stats`] means the same.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Snapshot {
    pub(crate) policy: String,
    pub(crate) capacity_bytes: u64,
    pub(crate) hits: u64,
    pub(crate) misses: u64,
    pub(crate) dirty_blocks: u64,
    pub(crate) disk_read_bytes: u64,
    pub(crate) device: String,
    /// The time that the counters cover.
    pub(crate) seconds: f64,
    pub(crate) hit_ratio: Option<f64>,
    pub(crate) explanation: Option<String>,
    pub(crate) write_mode: String,
    pub(crate) read_only: bool,
    pub(crate) block_size: u64,
    pub(crate) shards: u64,
    pub(crate) resident_blocks: u64,
    pub(crate) evictions: u64,
    pub(crate) reads: u64,
    pub(crate) read_bytes: u64,
    pub(crate) writes: u64,
    pub(crate) write_bytes: u64,
    pub(crate) disk_reads: u64,
    pub(crate) disk_writes: u64,
    pub(crate) disk_write_bytes: u64,
    pub(crate) disk_syncs: u64,
    pub(crate) disk_errors: u64,
    pub(crate) readahead_blocks: u64,
    pub(crate) readahead_used: u64,
    pub(crate) readahead_wasted: u64,
    pub(crate) read_latency: Timing,
    pub(crate) write_latency: Timing,
    pub(crate) flush_latency: Timing,
    pub(crate) disk_read_latency: Timing,
    pub(crate) disk_write_latency: Timing,
    pub(crate) partitions: Vec<Partition>,
    pub(crate) miss_ratio_curve: Vec<CurvePoint>,
    pub(crate) preload: Option<Preload>,
    /// The share of the data read that the disk was spared.
    pub(crate) saved_ratio: Option<f64>,
    /// The share of reads that waited for the disk.
    pub(crate) waited_ratio: Option<f64>,
    pub(crate) waiting_reads: u64,
    /// The part of `hit_ratio` that is first uses of blocks that were read ahead.
    pub(crate) readahead_hit_ratio: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ssd: Option<SsdSnapshot>,
    /// Of the disk, or of all disks together.
    pub(crate) size_bytes: u64,
    /// The name, if this is one export among others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) export: Option<String>,
    /// Present if this is the total of a server with many exports. They are sorted by name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) exports: Option<Vec<Self>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Partition {
    pub(crate) name: String,
    pub(crate) references: u64,
    pub(crate) blocks: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct CurvePoint {
    pub(crate) capacity_bytes: u64,
    pub(crate) miss_ratio: f64,
    pub(crate) margin: f64,
    pub(crate) samples: u64,
    pub(crate) too_few_samples: bool,
}

/// How far the reading of a warm file's blocks has come.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Preload {
    pub(crate) planned_blocks: u64,
    pub(crate) loaded_blocks: u64,
    pub(crate) done: bool,
}

impl Preload {
    pub(crate) fn and(self, other: Self) -> Self {
        Self {
            planned_blocks: self.planned_blocks + other.planned_blocks,
            loaded_blocks: self.loaded_blocks + other.loaded_blocks,
            done: self.done && other.done,
        }
    }
}

fn share(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| (part as f64 / whole as f64).min(1.0))
}

impl From<&Cache> for Snapshot {
    /// Without the curve, which is the pool's.
    fn from(cache: &Cache) -> Self {
        Self {
            device: cache.describe_device().to_owned(),
            read_only: cache.is_read_only(),
            size_bytes: cache.size(),
            ..Self::from(cache.stats())
        }
    }
}

impl From<Stats> for Snapshot {
    fn from(stats: Stats) -> Self {
        let partitions = stats.partitions.iter().map(|part| Partition {
            name: part.name.to_owned(),
            references: part.references,
            blocks: part.blocks,
        });
        Self {
            write_mode: stats.write_mode.to_string(),
            policy: stats.policy,
            explanation: stats.explanation,
            capacity_bytes: stats.capacity_bytes,
            block_size: stats.block_size,
            shards: stats.shards,
            resident_blocks: stats.resident_blocks,
            dirty_blocks: stats.dirty_blocks,
            hits: stats.hits,
            misses: stats.misses,
            evictions: stats.evictions,
            reads: stats.reads,
            read_bytes: stats.read_bytes,
            writes: stats.writes,
            write_bytes: stats.write_bytes,
            disk_reads: stats.disk_reads,
            disk_read_bytes: stats.disk_read_bytes,
            disk_writes: stats.disk_writes,
            disk_write_bytes: stats.disk_write_bytes,
            disk_syncs: stats.disk_syncs,
            disk_errors: stats.disk_errors,
            readahead_blocks: stats.readahead_blocks,
            readahead_used: stats.readahead_used,
            readahead_wasted: stats.readahead_wasted,
            read_latency: Timing::from(&stats.read_latency),
            write_latency: Timing::from(&stats.write_latency),
            flush_latency: Timing::from(&stats.flush_latency),
            disk_read_latency: Timing::from(&stats.disk_read_latency),
            disk_write_latency: Timing::from(&stats.disk_write_latency),
            partitions: partitions.collect(),
            waiting_reads: stats.waiting_reads,
            ssd: stats.ssd.map(SsdSnapshot::from),
            ..Self::default()
        }
        .with_ratios()
    }
}

impl Snapshot {
    pub(crate) fn with_curve(self, curve: Vec<bufcache::CurvePoint>) -> Self {
        let curve = curve.into_iter().map(|point| CurvePoint {
            capacity_bytes: point.capacity_bytes,
            miss_ratio: point.miss_ratio,
            margin: point.margin,
            samples: point.samples,
            too_few_samples: !point.is_reliable(),
        });
        Self { miss_ratio_curve: curve.collect(), ..self }
    }

    pub(crate) fn exports(&self) -> &[Self] {
        self.exports.as_deref().unwrap_or_default()
    }

    fn export_named(&self, name: Option<&str>) -> Option<&Self> {
        let place = self.exports().binary_search_by_key(&name, |at| at.export.as_deref());
        place.ok().map(|place| &self.exports()[place])
    }

    /// Only the export `name`, if one is given.
    pub(crate) fn select(self, name: Option<&str>) -> Result<Self, UsageError> {
        let Some(wanted) = name else { return Ok(self) };
        self.export_named(name).cloned().ok_or_else(|| match self.exports {
            Some(_) => UsageError(format!("there is no export named {wanted}")),
            None => UsageError("that cache has only one disk; leave out --export".into()),
        })
    }

    /// What to call an export. One that was started as the server's only image may have no name.
    pub(crate) fn label(&self) -> &str {
        self.export.as_deref().map_or("", |name| if name.is_empty() { "(default)" } else { name })
    }

    /// The same settings and levels, with counters and times that begin at `earlier`.
    pub fn since(&self, earlier: &Self) -> Self {
        // The cache was restarted in between, and so were its counters.
        if self.seconds < earlier.seconds {
            return self.clone();
        }
        let of_export = |now: &Self| match earlier.export_named(now.export.as_deref()) {
            Some(earlier) => now.since(earlier),
            None => now.clone(),
        };
        let gain = |counter: fn(&Self) -> u64| counter(self).saturating_sub(counter(earlier));
        Self {
            seconds: self.seconds - earlier.seconds,
            hits: gain(|at| at.hits),
            misses: gain(|at| at.misses),
            evictions: gain(|at| at.evictions),
            reads: gain(|at| at.reads),
            waiting_reads: gain(|at| at.waiting_reads),
            read_bytes: gain(|at| at.read_bytes),
            writes: gain(|at| at.writes),
            write_bytes: gain(|at| at.write_bytes),
            disk_reads: gain(|at| at.disk_reads),
            disk_read_bytes: gain(|at| at.disk_read_bytes),
            disk_writes: gain(|at| at.disk_writes),
            disk_write_bytes: gain(|at| at.disk_write_bytes),
            disk_syncs: gain(|at| at.disk_syncs),
            disk_errors: gain(|at| at.disk_errors),
            readahead_blocks: gain(|at| at.readahead_blocks),
            readahead_used: gain(|at| at.readahead_used),
            readahead_wasted: gain(|at| at.readahead_wasted),
            read_latency: self.read_latency.since(&earlier.read_latency),
            write_latency: self.write_latency.since(&earlier.write_latency),
            flush_latency: self.flush_latency.since(&earlier.flush_latency),
            disk_read_latency: self.disk_read_latency.since(&earlier.disk_read_latency),
            disk_write_latency: self.disk_write_latency.since(&earlier.disk_write_latency),
            ssd: self.ssd.as_ref().map(|ssd| ssd.since(&earlier.ssd.clone().unwrap_or_default())),
            exports: self.exports.as_ref().map(|exports| exports.iter().map(of_export).collect()),
            ..self.clone()
        }
        .with_ratios()
    }

    fn with_ratios(self) -> Self {
        let references = self.hits.saturating_add(self.misses);
        Self {
            saved_ratio: share(
                self.read_bytes.saturating_sub(self.disk_read_bytes),
                self.read_bytes,
            ),
            waited_ratio: share(self.waiting_reads, self.reads),
            hit_ratio: share(self.hits, references),
            readahead_hit_ratio: share(self.readahead_used, references),
            ..self
        }
    }

    /// As users get it. Only [`since`](Self::since) and the metrics need the buckets.
    pub(crate) fn without_buckets(mut self) -> Self {
        for timing in [
            &mut self.read_latency,
            &mut self.write_latency,
            &mut self.flush_latency,
            &mut self.disk_read_latency,
            &mut self.disk_write_latency,
        ] {
            timing.buckets.clear();
        }
        self.exports = self.exports.map(|all| all.into_iter().map(Self::without_buckets).collect());
        self
    }

    pub(crate) fn per_second(&self, amount: u64) -> u64 {
        (amount as f64 / self.seconds.max(1e-6)).round() as u64
    }

    pub(crate) fn bytes_of(&self, blocks: u64) -> u64 {
        blocks.saturating_mul(self.block_size)
    }

    /// A size on the curve as a multiple of the present one, without its rounding to whole blocks.
    pub(crate) fn scale_of(&self, point: &CurvePoint) -> f64 {
        (point.capacity_bytes as f64 / self.capacity_bytes as f64).log2().round().exp2()
    }
}
