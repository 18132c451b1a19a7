//! What simulating one trace found.

use bufcache::sim::Report;

use super::picture::Picture;
use super::plan::Costs;
use super::reuse::Reuse;
use super::trials::Trials;
use super::whole::Whole;
use crate::support::text;
use crate::trace::Layer;

pub(crate) struct TraceResult {
    pub(crate) name: String,
    pub(crate) format: String,
    pub(crate) layer: Layer,
    pub(crate) doubts: Vec<String>,
    pub(crate) skipped_lines: u64,
    pub(crate) block_size: u64,
    pub(crate) costs: Costs,
    pub(crate) whole: Option<Whole>,
    /// All of them, the warm-up too.
    pub(crate) references: u64,
    pub(crate) warmup: u64,
    /// The distinct blocks, if the plan needed them counted.
    pub(crate) footprint: Option<u64>,
    /// In blocks, rising. Elsewhere, `size` is an index into these.
    pub(crate) sizes: Vec<u64>,
    pub(crate) curves: Vec<Curve>,
    pub(crate) picture: Option<Picture>,
    pub(crate) reuse: Option<Reuse>,
    pub(crate) trials: Option<Trials>,
    /// The references at which each step of the curves' timelines ends.
    pub(crate) times: Vec<u64>,
}

/// One policy at every size.
pub(crate) struct Curve {
    /// The policy as typed.
    pub(crate) label: String,
    pub(crate) is_opt: bool,
    /// False for an `opt` that is there only as a drawing's ceiling.
    pub(crate) was_chosen: bool,
    pub(crate) runs: Vec<Report>,
    /// For a report, each run's hit ratio in each step of time.
    pub(crate) timelines: Vec<Vec<f64>>,
}

impl TraceResult {
    pub(crate) fn bytes(&self, blocks: u64) -> u64 {
        blocks.saturating_mul(self.block_size)
    }

    /// Such as `4 MiB (1,024 blocks)`.
    pub(crate) fn describe_size(&self, blocks: u64) -> String {
        format!("{} ({})", text::bytes(self.bytes(blocks)), counted(blocks, "block"))
    }

    /// The trace's format and extent, in a line.
    pub(crate) fn summary(&self) -> String {
        let (references, block_size) = (self.references, text::bytes(self.block_size));
        let blocks = self.footprint.map_or(format!("blocks of {block_size}"), |blocks| {
            let bytes = text::bytes(self.bytes(blocks));
            format!("{} of {block_size} ({bytes})", counted(blocks, "block"))
        });
        let mut line =
            format!("{} format, {} to {blocks}", self.format, counted(references, "reference"));
        if let Some(bytes) = self.whole.as_ref().and_then(|whole| whole.page_cache) {
            line += &format!(" below a page cache of {}", text::bytes(bytes));
        }
        if self.warmup > 0 {
            line += &format!(", {} of them warm-up", text::count(self.warmup));
        }
        if self.skipped_lines > 0 {
            line += &format!(", {} skipped", counted(self.skipped_lines, "line"));
        }
        line
    }

    /// What the simulated cache has, to follow the word "with" or "has".
    pub(crate) fn setup(&self) -> String {
        let parts = self.whole.as_ref().map_or("no read-ahead".to_owned(), Whole::describe);
        format!("one shard and {parts}")
    }

    /// The policies that a real cache can run.
    pub(super) fn candidates(&self) -> impl DoubleEndedIterator<Item = &Curve> {
        self.curves.iter().filter(|curve| !curve.is_opt)
    }

    pub(super) fn opt(&self) -> Option<&Curve> {
        self.curves.iter().find(|curve| curve.is_opt)
    }

    /// How far the curve's hit ratio is below that of `opt`, if that was simulated.
    pub(super) fn gap_to_opt(&self, curve: &Curve, size: usize) -> Option<f64> {
        Some(self.opt()?.runs[size].hit_ratio() - curve.runs[size].hit_ratio())
    }

    /// Whether no real policy has more hits at this size, and some has fewer.
    pub(crate) fn is_best(&self, curve: &Curve, size: usize) -> bool {
        let hits = || self.candidates().map(|other| other.runs[size].hits);
        !curve.is_opt && hits().max() == Some(curve.runs[size].hits) && hits().min() < hits().max()
    }
}

/// Such as `1 block` or `1,024 blocks`.
pub(crate) fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", text::count(number), if number == 1 { "" } else { "s" })
}
