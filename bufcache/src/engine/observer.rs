//! What sees every reference before blocks are spread over shards: the pattern detector, and the
//! miss-ratio curve. A pool that has neither pays two branches for this.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::curve::Curve;
use crate::policy::{Access, BlockId, Detector, Hint, Origin};
use crate::primitives::{AtomicBool, Mutex};
use crate::settings::Settings;

#[derive(Default)]
pub(super) struct Observer {
    /// Present only if the policy wants patterns: every reference then passes through this lock.
    detector: CachePadded<Mutex<Option<Detector>>>,
    has_detector: AtomicBool,
    curve: Option<Box<Curve>>,
}

impl Observer {
    pub(super) fn new(settings: &Settings) -> Self {
        let observer = Self { curve: settings.is_monitored.then(Box::default), ..Self::default() };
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
        self.curve.as_deref()
    }

    #[inline(always)]
    pub(super) fn has_detector(&self) -> bool {
        self.has_detector.load(Relaxed)
    }

    /// Shows the curve references that have been made. The caller holds no shard's lock.
    #[inline(always)]
    pub(super) fn sample(&self, blocks: Range<u64>, origin: Origin) {
        if let Some(curve) = &self.curve {
            curve.observe(blocks, origin);
        }
    }

    /// Takes one reference, and returns what the policy is to be told of it.
    #[inline(always)]
    pub(super) fn observe(&self, block: BlockId, origin: Origin) -> Access {
        let hint = if self.has_detector() { self.detect(block, origin) } else { None };
        Access::new(block, hint.unwrap_or(origin.into()))
    }

    #[inline(never)]
    fn detect(&self, block: BlockId, origin: Origin) -> Option<Hint> {
        Some(self.detector.lock().as_mut()?.observe(block, origin))
    }
}
