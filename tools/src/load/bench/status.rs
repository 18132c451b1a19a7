//! What the tasks that run together share, and can see of each other.

use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;

use super::job::ExitScope;
use super::plan::Task;
use super::range_locks::RangeLocks;
use super::tally::Tally;
use crate::load::measures::Counters;
use crate::load::target::Target;
use crate::load::verify::Verifier;
use crate::support::interrupt::Interrupt;

/// The tasks between two stonewalls.
pub(super) struct Stage<'s> {
    pub(super) target: &'s Target,
    pub(super) verifier: &'s Verifier,
    pub(super) locks: RangeLocks,
    pub(super) interrupt: &'s Interrupt,
    /// Whether `exit_what=all` has ended the pass.
    pub(super) has_exited: &'s AtomicBool,
    /// Whether `write_iolog` is to be obeyed in this pass.
    pub(super) is_logged: bool,
    pub(super) statuses: Vec<Status<'s>>,
}

/// One task. Its thread writes here for each request, so it shares no cache line with another.
#[repr(align(128))]
pub(super) struct Status<'s> {
    pub(super) task: &'s Task,
    /// Its tally so far, and the share of the job that is done; `None` before the measuring starts.
    pub(super) latest: Mutex<(Tally, Option<f64>)>,
    pub(super) has_started: AtomicBool,
    pub(super) is_done: AtomicBool,
    pub(super) is_stopped: AtomicBool,
    pub(super) is_steady: AtomicBool,
    /// The reads that it has started and their bytes, ramp included.
    reads: [AtomicU64; 2],
    /// The transfers that `flow` has let pass.
    flow_count: AtomicU64,
}

/// Adds to a counter that only one thread writes, which takes no atomic instruction.
#[inline]
fn add(counter: &AtomicU64, amount: u64) {
    counter.store(counter.load(Relaxed) + amount, Relaxed);
}

impl<'s> Status<'s> {
    pub(super) fn new(task: &'s Task) -> Self {
        let (latest, is_done, is_stopped, is_steady, reads, flow_count) = Default::default();
        let has_started = (task.job.wait_for.is_none() && task.job.startdelay.1.is_zero()).into();
        Self { task, latest, has_started, is_done, is_stopped, is_steady, reads, flow_count }
    }

    #[inline]
    pub(super) fn count_read(&self, bytes: usize) {
        add(&self.reads[0], 1);
        add(&self.reads[1], bytes as u64);
    }

    pub(super) fn count_in_flow(&self) {
        add(&self.flow_count, 1);
    }
}

impl Stage<'_> {
    pub(super) fn is_stopped(&self, status: &Status<'_>) -> bool {
        status.is_stopped.load(Relaxed)
            || self.has_exited.load(Relaxed)
            || self.interrupt.is_raised()
    }

    /// Stops the tasks that `scope` means to `task`.
    pub(super) fn stop(&self, task: &Task, scope: ExitScope) {
        for other in &self.statuses {
            let is_meant = match scope {
                ExitScope::Group => other.task.group == task.group,
                ExitScope::Stonewall => other.has_started.load(Relaxed),
                ExitScope::All => true,
            };
            other.is_stopped.fetch_or(is_meant, Relaxed);
        }
        self.has_exited.fetch_or(scope == ExitScope::All, Relaxed);
    }

    /// The cache's counters. Reads are counted here, since a cache that did so would be slower.
    pub(super) fn counters(&self) -> Option<Counters> {
        let sum =
            |which: usize| self.statuses.iter().map(|one| one.reads[which].load(Relaxed)).sum();
        Some(Counters { reads: sum(0), read_bytes: sum(1), ..self.target.counters()? })
    }

    /// Whether the task of `status` has had more than its share among the running tasks of its flow.
    pub(super) fn is_ahead_in_flow(&self, status: &Status<'_>) -> bool {
        let job = &status.task.job;
        let peers = self.statuses.iter().filter(|other| {
            other.task.job.flow > 0
                && other.task.job.flow_id == job.flow_id
                && other.has_started.load(Relaxed)
                && !other.is_done.load(Acquire)
        });
        let share =
            |one: &Status<'_>| [one.flow_count.load(Relaxed), one.task.job.flow].map(u128::from);
        let [count, weight] = share(status);
        let all = peers.map(share).fold([0, 0], |sum, one| [sum[0] + one[0], sum[1] + one[1]]);
        count * all[1] > all[0] * weight
    }
}
