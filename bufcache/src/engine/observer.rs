//! What sees every request before its blocks are spread over shards: the pattern detector, and the
//! monitor. A cache that has neither pays two branches for this.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::curve::Curve;
use super::monitor::{Call, Monitor, Timer};
use crate::Stats;
use crate::policy::{Access, BlockId, Detector, Hint, Origin};
use crate::primitives::{AtomicBool, Mutex};
use crate::settings::Settings;

#[derive(Default)]
pub(super) struct Observer {
    /// Present only if the policy wants patterns: every reference then passes through this lock.
    detector: CachePadded<Mutex<Option<Detector>>>,
    has_detector: AtomicBool,
    monitor: Option<Box<Monitor>>,
    waiting_reads: CachePadded<AtomicU64>,
}

impl Observer {
    pub(super) fn new(settings: &Settings) -> Self {
        let observer =
            Self { monitor: settings.is_monitored.then(Box::default), ..Self::default() };
        observer.set_detector(settings);
        if let Some(curve) = observer.curve() {
            curve.restart(&settings.policy, settings.frames(), 0);
        }
        observer
    }

    pub(super) fn set_detector(&self, settings: &Settings) {
        let mut detector = self.detector.lock();
        *detector = settings.policy.detector(settings.frames());
        self.has_detector.store(detector.is_some(), Relaxed);
    }

    pub(super) fn curve(&self) -> Option<&Curve> {
        self.monitor.as_ref().map(|monitor| &monitor.curve)
    }

    /// Takes one reference, and returns what the policy is to be told of it.
    #[inline(always)]
    pub(super) fn observe(&self, block: BlockId, origin: Origin) -> Access {
        if let Some(monitor) = &self.monitor {
            monitor.curve.observe(block, origin);
        }
        let hint = if self.has_detector.load(Relaxed) { self.detect(block, origin) } else { None };
        Access::new(block, hint.unwrap_or(origin.into()))
    }

    #[inline(never)]
    fn detect(&self, block: BlockId, origin: Origin) -> Option<Hint> {
        Some(self.detector.lock().as_mut()?.observe(block, origin))
    }

    /// Starts to time a request, if the cache is monitored.
    #[inline(always)]
    pub(super) fn time(&self, call: Call, bytes: u64) -> Option<Timer<'_>> {
        self.monitor.as_ref().map(|monitor| monitor.time(call, bytes))
    }

    pub(super) fn count_waiting_read(&self) {
        self.waiting_reads.fetch_add(1, Relaxed);
    }

    pub(super) fn add_stats(&self, stats: &mut Stats) {
        stats.waiting_reads = self.waiting_reads.load(Relaxed);
        self.monitor.iter().for_each(|monitor| monitor.add_stats(stats));
    }
}
