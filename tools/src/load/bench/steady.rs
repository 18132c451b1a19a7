//! `steadystate`: watches running tasks, and stops those whose rate has settled.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::goals::RateWindow;
use super::status::Status;

const INTERVAL: Duration = Duration::from_secs(1);

/// Of one task, or of a group that reports as one.
pub(super) struct SteadyWatch<'s> {
    statuses: &'s [Status<'s>],
    window: RateWindow,
    due: Instant,
    /// Each task's time, requests and bytes at the latest sample.
    readings: Vec<[u64; 3]>,
}

impl<'s> SteadyWatch<'s> {
    pub(super) fn all(statuses: &'s [Status<'s>]) -> Vec<Self> {
        let groups = statuses.chunk_by(|one, other| other.task.reports_with(one.task));
        let watch = |statuses: &'s [Status<'s>]| {
            let window = RateWindow::new(&statuses[0].task.job)?;
            Some(Self { statuses, window, due: Instant::now() + INTERVAL, readings: Vec::new() })
        };
        groups.filter_map(watch).collect()
    }

    /// Takes a sample if one is due.
    pub(super) fn look(&mut self) {
        if Instant::now() < self.due {
            return;
        }
        self.due += INTERVAL;
        let reading = |status: &Status<'_>| {
            let (tally, progress) = &*status.latest.lock();
            let (all, ramp) = (tally.all_transfers(), status.task.job.steadystate_ramp_time);
            let counts = progress.is_some() && tally.elapsed >= ramp.as_nanos() as u64;
            counts.then(|| [all.runtime, all.requests(), all.bytes])
        };
        let Some(readings) = self.statuses.iter().map(reading).collect() else { return };
        let earlier = std::mem::replace(&mut self.readings, readings);
        let rate = |which: usize| {
            let of_task = |(now, then): (&[u64; 3], &[u64; 3])| {
                now[which].saturating_sub(then[which]) as f64 * 1e9
                    / now[0].saturating_sub(then[0]).max(1) as f64
            };
            self.readings.iter().zip(&earlier).map(of_task).sum()
        };
        if !earlier.is_empty() && self.window.add(rate(1), rate(2)) {
            for status in self.statuses {
                status.is_steady.store(true, Relaxed);
                status.is_stopped.store(true, Relaxed);
            }
        }
    }
}
