//! Changing a running cache: its size, policy and write mode, and what it holds.
//!
//! Requests go on meanwhile. One change runs at a time.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::batch::Batch;
use super::disk::Requests;
use super::{Engine, Mode};
use crate::policy::{Access, BlockId, Hint, PolicySpec};
use crate::settings::Settings;
use crate::table::Need;
use crate::{Error, Result, WriteMode, clock};

/// A frame that is busy, or a disk that is, gets this many pauses before it is passed over.
const PAUSES: usize = 20;
const PAUSE: Duration = Duration::from_millis(1);

impl Engine {
    #[inline]
    pub(super) fn write_mode(&self) -> WriteMode {
        WriteMode::ALL[usize::from(self.write_mode.load(Relaxed))]
    }

    pub(crate) fn set_write_mode(&self, mode: WriteMode) {
        self.write_mode.store(mode as u8, Relaxed);
    }

    pub(crate) fn set_policy(&self, policy: PolicySpec) -> Result<()> {
        let _steering = self.steering.lock();
        let settings = Settings { policy, ..self.settings.lock().clone() };
        let policies = settings.policies(self.geometry().shards())?;
        self.set_detector(&settings);
        self.table.replace_policies(policies);
        self.adopt(settings);
        Ok(())
    }

    pub(super) fn set_detector(&self, settings: &Settings) {
        let mut detector = self.detector.lock();
        *detector = settings.policy.detector(settings.frames());
        self.has_detector.store(detector.is_some(), Relaxed);
    }

    pub(crate) fn resize(&self, capacity: u64) -> Result<()> {
        let _steering = self.steering.lock();
        self.settle_in(self.block_on(self.fit_to(capacity))?);
        Ok(())
    }

    /// The half of a resize that may wait for the device: it evicts what does not fit.
    pub(crate) async fn fit_to(&self, capacity: u64) -> Result<Settings> {
        let before = self.settings.lock().clone();
        let settings =
            Settings { capacity, shards: Some(self.geometry().shards()), ..before.clone() };
        settings.check()?;
        let frames = settings.frames() as usize;
        if !self.table.can_hold(frames) {
            return Err(Error::Setting("the cache cannot grow that far within this process's address space; restart it with the new size".into()));
        }

        if settings.is_preallocated {
            self.table.populate(frames);
        }
        self.table.set_capacity(frames);
        while self.table.trim() {
            if let Err(error) = self.wait_for_cleaning().await {
                self.table.set_capacity(before.frames() as usize);
                return Err(error);
            }
        }
        Ok(settings)
    }

    /// The other half: it puts the new size in force, and frees the memory beyond it.
    pub(crate) fn settle_in(&self, settings: Settings) {
        let frames = settings.frames() as usize;
        self.table.backlog.set_limits(settings.dirty_limits());
        self.tick();
        for _ in (0..PAUSES).take_while(|_| !self.table.compact(frames)) {
            clock::sleep(PAUSE);
        }
        self.table.release_memory();
        self.adopt(settings);
    }

    pub(super) fn adopt(&self, settings: Settings) {
        if let Some(monitor) = &self.monitor {
            let stats = self.stats();
            monitor.curve.restart(&settings.policy, settings.frames(), stats.hits + stats.misses);
        }
        tracing::debug!(policy = %settings.policy, blocks = settings.frames(), "now in force");
        *self.settings.lock() = settings;
    }

    pub(crate) fn drop_clean(&self) {
        self.table.drop_clean();
    }

    pub(crate) fn resident_blocks(&self) -> Vec<u64> {
        self.table.resident_blocks()
    }

    /// Reads `blocks` into empty slots, when the device is idle or has been given its chance.
    pub(crate) fn preload(&self, blocks: &[u64]) -> Result<u64> {
        let mut loaded = 0;
        for blocks in blocks.chunks(self.plan.read_window) {
            for _ in (0..PAUSES).take_while(|_| self.disk.has_requests()) {
                clock::sleep(PAUSE);
            }
            if self.table.is_closed() {
                return Err(Error::Closed);
            }

            let mut locks = self.table.locks();
            let on_device = blocks.iter().filter(|&&block| block < self.geometry().blocks());
            let accesses = on_device.map(|&block| Access::new(BlockId(block), Hint::default()));
            let frames: Vec<_> = accesses
                .filter_map(|access| locks.of(access.block).claim_empty_slot(&access))
                .collect();
            drop(locks);

            loaded += frames.len() as u64;
            let (batch, mut requests) = (Arc::<Batch>::default(), Requests::new());
            self.plan_loads(frames.into_iter().map(Need::Whole), Some(&batch), &mut requests);
            self.disk.submit(requests, Mode::Blocking);
            self.block_on(batch.finish())?;
        }
        Ok(loaded)
    }
}
