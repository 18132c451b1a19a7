//! Changing the size or the policy of a running cache. Requests go on meanwhile.

use std::time::Duration;

use super::Engine;
use crate::policy::PolicySpec;
use crate::primitives::MutexGuard;
use crate::settings::Settings;
use crate::{Error, Result, clock};

/// A frame that is busy gets this many pauses before a shrink passes it over.
const PAUSES: usize = 20;
const PAUSE: Duration = Duration::from_millis(1);

/// One change. Others wait until it has ended.
pub(crate) struct Reconfiguration<'e> {
    engine: &'e Engine,
    before: Settings,
    _turn: MutexGuard<'e, ()>,
}

impl<'e> Reconfiguration<'e> {
    pub(crate) fn begin(engine: &'e Engine) -> Self {
        let turn = engine.reconfiguring.lock();
        Self { engine, before: engine.settings.lock().clone(), _turn: turn }
    }

    pub(crate) fn set_policy(self, policy: PolicySpec) -> Result<()> {
        let settings = Settings { policy, ..self.before.clone() };
        let policies = settings.policies(self.engine.geometry().shards())?;
        self.engine.observer.set_detector(&settings);
        self.engine.table.replace_policies(policies);
        self.put_in_force(settings);
        Ok(())
    }

    pub(crate) async fn resize(self, capacity: u64) -> Result<()> {
        let (table, throttle) = (&self.engine.table, &self.engine.writeback.throttle);
        let shards = Some(table.geometry.shards());
        let settings = Settings { capacity, shards, ..self.before.clone() };
        settings.check()?;
        let frames = settings.frames() as usize;
        if !table.can_hold(frames) {
            return Err(Error::Setting(
                "the cache cannot grow that far within this process's address space; restart it \
                 with the new size"
                    .into(),
            ));
        }

        if settings.is_preallocated {
            table.populate(frames);
        }
        table.set_capacity(frames);
        while table.trim() {
            if let Err(error) = throttle.wait_for_cleaning().await {
                table.set_capacity(self.before.frames() as usize);
                return Err(error);
            }
        }

        table.dirty.set_limits(settings.dirty_limits());
        throttle.tick();
        for _ in (0..PAUSES).take_while(|_| !table.compact(frames)) {
            clock::sleep(PAUSE);
        }
        table.release_memory();
        self.put_in_force(settings);
        Ok(())
    }

    fn put_in_force(self, settings: Settings) {
        if let Some(curve) = self.engine.observer.curve() {
            let stats = self.engine.stats();
            curve.restart(&settings.policy, settings.frames(), stats.hits + stats.misses);
        }
        tracing::debug!(policy = %settings.policy, blocks = settings.frames(), "now in force");
        *self.engine.settings.lock() = settings;
    }
}
