//! The SSD tier's part of a snapshot.

use bufcache::tier::TierStats;
use serde::{Deserialize, Serialize};

use crate::support::text;

/// A field that is also in [`TierStats`] means the same.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SsdSnapshot {
    pub(crate) mode: String,
    pub(crate) capacity_bytes: u64,
    pub(crate) cached_bytes: u64,
    pub(crate) hits: u64,
    pub(crate) misses: u64,
    pub(crate) dirty_bytes: u64,
    pub(crate) lag_seconds: f64,
    pub(crate) admitted_bytes: u64,
    pub(crate) bypassed_bytes: u64,
    pub(crate) written_bytes: u64,
    pub(crate) origin_reads: u64,
    pub(crate) origin_read_bytes: u64,
    pub(crate) origin_writes: u64,
    pub(crate) origin_write_bytes: u64,
    pub(crate) bad_blocks: u64,
    pub(crate) failure: Option<String>,
    pub(crate) drain_error: Option<String>,
}

impl From<TierStats> for SsdSnapshot {
    fn from(stats: TierStats) -> Self {
        Self {
            mode: stats.mode.to_string(),
            capacity_bytes: stats.capacity_bytes,
            cached_bytes: stats.cached_bytes,
            hits: stats.hits,
            misses: stats.misses,
            dirty_bytes: stats.dirty_bytes,
            lag_seconds: stats.lag.as_secs_f64(),
            admitted_bytes: stats.admitted_bytes,
            bypassed_bytes: stats.bypassed_bytes,
            written_bytes: stats.written_bytes,
            origin_reads: stats.origin_reads,
            origin_read_bytes: stats.origin_read_bytes,
            origin_writes: stats.origin_writes,
            origin_write_bytes: stats.origin_write_bytes,
            bad_blocks: stats.bad_blocks,
            failure: stats.failure,
            drain_error: stats.drain_error,
        }
    }
}

impl SsdSnapshot {
    /// The same levels and troubles, with counters that begin at `earlier`.
    pub(super) fn since(&self, earlier: &Self) -> Self {
        let gain = |counter: fn(&Self) -> u64| counter(self).saturating_sub(counter(earlier));
        Self {
            hits: gain(|at| at.hits),
            misses: gain(|at| at.misses),
            admitted_bytes: gain(|at| at.admitted_bytes),
            bypassed_bytes: gain(|at| at.bypassed_bytes),
            written_bytes: gain(|at| at.written_bytes),
            origin_reads: gain(|at| at.origin_reads),
            origin_read_bytes: gain(|at| at.origin_read_bytes),
            origin_writes: gain(|at| at.origin_writes),
            origin_write_bytes: gain(|at| at.origin_write_bytes),
            ..self.clone()
        }
    }

    /// Labelled lines. The text is not yet safe for a terminal.
    pub(crate) fn facts(&self) -> Vec<(&'static str, String)> {
        let blocks = self.hits.saturating_add(self.misses);
        let hit =
            if blocks > 0 { text::percent(self.hits as f64 / blocks as f64) } else { "-".into() };
        let [cached, capacity, dirty] =
            [self.cached_bytes, self.capacity_bytes, self.dirty_bytes].map(text::bytes);
        let [written, read_behind, written_behind] =
            [self.written_bytes, self.origin_read_bytes, self.origin_write_bytes].map(text::bytes);
        let (mode, lag) = (&self.mode, self.lag_seconds);
        let mut facts = vec![
            ("ssd", format!("{mode}; {hit} hits; holds {cached} of {capacity}; {written} written")),
            (
                "origin",
                format!(
                    "{dirty} dirty, {lag:.1} s behind; {read_behind} read, {written_behind} written"
                ),
            ),
        ];
        let damage =
            (self.bad_blocks > 0).then(|| format!("{} bad blocks", text::count(self.bad_blocks)));
        let drain = self.drain_error.as_ref().map(|error| format!("cannot drain: {error}"));
        let troubles: Vec<_> =
            [self.failure.clone(), drain, damage].into_iter().flatten().collect();
        facts.extend((!troubles.is_empty()).then(|| ("ssd errors", troubles.join("; "))));
        facts
    }
}
