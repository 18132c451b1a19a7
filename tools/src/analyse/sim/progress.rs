//! One progress bar for many traces, each of which is read and simulated in stages.

use std::sync::atomic::{AtomicU64, Ordering};

use indicatif::ProgressBar;

use crate::support::text;

/// The length of the bar that one trace fills.
pub(super) const TRACE_SHARE: u64 = 1000;

pub(super) struct Stage<'a> {
    bar: &'a ProgressBar,
    share: u64,
    total: Option<u64>,
    done: AtomicU64,
}

impl<'a> Stage<'a> {
    /// A stage that fills `share` of the bar as it does `total` units of work, if that is known.
    pub(super) fn new(bar: &'a ProgressBar, share: u64, total: Option<u64>) -> Self {
        Self { bar, share, total, done: AtomicU64::new(0) }
    }

    pub(super) fn advance(&self, units: u64) {
        let before = self.done.fetch_add(units, Ordering::Relaxed);
        self.show(before, before + units);
    }

    /// Records that `bytes` have been read in all.
    pub(super) fn reach(&self, bytes: u64) {
        self.show(self.done.swap(bytes, Ordering::Relaxed), bytes);
    }

    fn show(&self, before: u64, now: u64) {
        if before == now || self.bar.is_hidden() {
            return;
        }
        if self.total.is_none() {
            self.bar.set_message(format!("simulating ({} read)", text::bytes(now)));
        } else if self.filled(now) > self.filled(before) {
            self.bar.inc(self.filled(now) - self.filled(before));
        }
    }

    fn filled(&self, done: u64) -> u64 {
        let fraction = self.total.map_or(0.0, |total| done as f64 / total.max(1) as f64);
        (fraction.min(1.0) * self.share as f64) as u64
    }
}

impl Drop for Stage<'_> {
    fn drop(&mut self) {
        self.bar.inc(self.share - self.filled(self.done.load(Ordering::Relaxed)));
    }
}
