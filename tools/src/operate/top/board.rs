//! What the dashboard knows.

use std::collections::VecDeque;

use crate::operate::status::Snapshot;

/// More intervals than a wide terminal can draw.
const HISTORY: usize = 1024;

/// One interval of the history.
pub(super) struct Moment {
    pub(super) saved_ratio: Option<f64>,
    /// Bytes a second between the clients and the cache.
    pub(super) front: u64,
    /// Bytes a second between the cache and the disk.
    pub(super) behind: u64,
}

pub(super) struct Board {
    pub(super) totals: Snapshot,
    pub(super) interval: Snapshot,
    /// The newest first.
    pub(super) history: VecDeque<Moment>,
    /// Why the last sample failed.
    pub(super) trouble: Option<String>,
    pub(super) shows_totals: bool,
    pub(super) is_paused: bool,
}

impl Board {
    pub(super) fn new(first: Snapshot) -> Self {
        Self {
            interval: first.clone(),
            totals: first,
            history: VecDeque::new(),
            trouble: None,
            shows_totals: false,
            is_paused: false,
        }
    }

    pub(super) fn take(&mut self, sample: anyhow::Result<Snapshot>) {
        self.trouble = sample.as_ref().err().map(|error| format!("{error:#}"));
        let (Ok(now), false) = (sample, self.is_paused) else { return };
        let during = now.since(&self.totals);
        self.history.push_front(Moment {
            saved_ratio: during.saved_ratio,
            front: during.per_second(during.read_bytes + during.write_bytes),
            behind: during.per_second(during.disk_read_bytes + during.disk_write_bytes),
        });
        self.history.truncate(HISTORY);
        (self.totals, self.interval) = (now, during);
    }
}
